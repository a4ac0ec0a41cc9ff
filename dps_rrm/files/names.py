"""Finding a variable, a piece or a series of variables by what the user typed."""

import re

from dps_rrm.errors import InputError
from dps_rrm.files.pieces import join, ranked, with_pieces
from dps_rrm.files.source import OpenFile
from dps_rrm.files.variable import Numeric, Variable


def find(file: OpenFile, name: str) -> Numeric:
    """The array ``H``, the piece ``H{2}``, or the series ``H*`` or ``macro,pico`` joined."""
    # Of two variables with one name, MATLAB and NumPy both load the later.
    known = {item.name: item for item in with_pieces(file.variables)}
    paths = {_path(item.name): item for item in known.values()}

    def one(word: str) -> Variable | None:
        # MATLAB reaches the second cell of a list as H{2}, H{1,2} or H{2,1}.
        linear = re.sub(r"(?<=[{(])1,(?=\d+[})])|(?<=\d),1(?=[})])", "", _path(word))
        return known.get(word) or paths.get(_path(word)) or paths.get(linear)

    if not (match := one(name) or _series(paths, name)):
        pieces: dict[tuple[int, ...], Variable] = {}
        for place, word in enumerate(re.split(r",(?![^{(]*[})])", name)):
            if (piece := one(word.strip())) is None:
                raise InputError(f"{file.label} has no variable {word!r}. {file.listing}")
            pieces[(place,)] = piece
        match = join(name, (len(pieces),), pieces) if len(pieces) > 1 else pieces[(0,)]
    if not isinstance(match, Numeric):
        raise InputError(f"{file.subject(match)} is not an array of numbers: {match.description}.")
    return match


def _series(paths: dict[str, Variable], name: str) -> Variable | None:
    """Each ``*``, or ``:`` as an index, stands for a number and becomes an axis."""
    texts = re.split(r"\*|(?<=[{(,]):(?=[}),])", _path(name))
    pattern = re.compile("([0-9]+)(?![0-9])".join(map(re.escape, texts)))
    matches = [match for path in paths if (match := pattern.fullmatch(path))]
    grid, places = ranked([tuple(map(int, match.groups())) for match in matches])
    pieces = {place: paths[match[0]] for place, match in zip(places, matches, strict=True)}
    if len(pieces) < len(matches):
        raise InputError(f"{name!r} matches variables with equal numbers. List the ones to join.")
    return join(name, grid, pieces) if pieces else None


def _path(name: str) -> str:
    return re.sub(r"(?<=[{(,]) +| +(?=[}),])", "", name).replace(".", "/").lstrip("/")
