"""Finding a variable, a piece or a series of variables by what the user typed."""

import re
from collections import Counter

from dps_rrm.errors import InputError
from dps_rrm.files.pieces import join, with_pieces
from dps_rrm.files.source import OpenFile
from dps_rrm.files.variable import Numeric, Variable
from dps_rrm.text import did_you_mean

_MAX_LISTED = 30


def find(file: OpenFile, name: str) -> Numeric:
    """The array ``H``, the piece ``H{2}``, or the series ``H*`` or ``macro,pico`` joined."""
    known = list(with_pieces(file.variables))
    match = _one(known, name) or _series(known, name) or _listed(file, known, name)
    if not isinstance(match, Numeric):
        raise InputError(f"{file.subject(match)} is not an array of numbers: {match.description}.")
    return match


def listing(file: OpenFile) -> str:
    """What a file holds, to end a message."""
    lines = [f"\n  {entry(item)}" for item in file.variables[:_MAX_LISTED]]
    if len(file.variables) > _MAX_LISTED:
        lines.append(f"\n  and {len(file.variables) - _MAX_LISTED:,} more")
    arrays = (item for item in file.variables if isinstance(item, Numeric) and item.size > 1)
    for pattern, count in Counter(re.sub("[0-9]+", "*", a.name) for a in arrays).most_common(1):
        if count > 1:
            lines.append(f"\nThe variable {pattern[:200]!r} joins {count} along a new first axis.")
    return " It holds:" + "".join(lines) if lines else " It holds no variables."


def entry(item: Variable) -> str:
    return f"{item.name[:200]!r}: {item.description}" if item.name else item.description


def _one(known: list[Variable], name: str) -> Variable | None:
    # MATLAB reaches the second cell of a list as H{2}, H{1,2} or H{2,1}.
    linear = re.sub(r"(?<=[{(])1,(?=\d+[})])|(?<=\d),1(?=[})])", "", _path(name))
    matches = (
        [item for item in known if item.name == name]
        or [item for item in known if _path(item.name) == _path(name)]
        or [item for item in known if _path(item.name) == linear]
    )
    # Of two variables with one name, MATLAB and NumPy both load the later.
    return matches[-1] if matches else None


def _series(known: list[Variable], name: str) -> Variable | None:
    """Each ``*``, or ``:`` as an index, stands for a number and becomes an axis."""
    texts = re.split(r"\*|(?<=[{(,]):(?=[}),])", _path(name))
    pattern = re.compile("([0-9]+)(?![0-9])".join(map(re.escape, texts)))
    matches = [(pattern.fullmatch(_path(item.name)), item) for item in known]
    found = [(tuple(map(int, match.groups())), item) for match, item in matches if match]
    if not found:
        return None
    ranks = [
        {number: rank for rank, number in enumerate(sorted(set(numbers)))}
        for numbers in zip(*(numbers for numbers, _ in found), strict=True)
    ]
    pieces = {tuple(map(dict.__getitem__, ranks, numbers)): item for numbers, item in found}
    if len(pieces) < len(found):
        raise InputError(f"{name!r} matches variables with equal numbers. List the ones to join.")
    return join(name, tuple(map(len, ranks)), pieces)


def _listed(file: OpenFile, known: list[Variable], name: str) -> Variable:
    pieces: dict[tuple[int, ...], Variable] = {}
    for place, word in enumerate(re.split(r",(?![^{(]*[})])", name)):
        if (piece := _one(known, word.strip())) is None:
            hint = did_you_mean(word, (item.name for item in known[:10_000]))
            raise InputError(f"{file.label} has no variable {word!r}.{hint}{listing(file)}")
        pieces[(place,)] = piece
    return join(name, (len(pieces),), pieces) if len(pieces) > 1 else pieces[(0,)]


def _path(name: str) -> str:
    return re.sub(r"(?<=[{(,]) +| +(?=[}),])", "", name).replace(".", "/").lstrip("/")
