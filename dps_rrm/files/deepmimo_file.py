"""DeepMIMO's datasets in a MATLAB file: their layouts, and the scaling that must be undone."""

import math
import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dps_rrm.errors import InputError
from dps_rrm.files.pieces import ranked, with_pieces
from dps_rrm.files.source import OpenFile
from dps_rrm.files.variable import Numeric, Variable, complex_type

POLARISATIONS = ("VV", "VH", "HV", "HH")

_INDEX = r"[{(]\d+[})]"
_CHANNEL = re.compile(
    rf"(?P<root>.*?)(?P<outer>({_INDEX}){{0,2}})\.user(?P<user>{_INDEX})?"
    r"\.(?P<field>channel(_[VH]{2})?|[VH]{2}\.channel)"
)
_FFT_SIZE = r"(num_OFDM|OFDM\.subcarriers)"
_FREQUENCY_DOMAIN = r"(generate_OFDM_channels|activate_FD_channels|OFDM_channels)"
_USER_FIELDS = r"user\.(loc|location|pathloss|LoS|LoS_status|path_params\..*)"
_ASK = "Give fft_size (--fft-size), its number of subcarriers; 1 leaves the numbers as they are."


class Place(NamedTuple):
    """Where an array belongs in a dataset.

    ``outer`` counts scenes, if there are any, and points. ``user`` is empty if the array holds all
    users. The first letter of ``polarisation`` is the point's.
    """

    outer: tuple[int, ...]
    user: tuple[int, ...]
    polarisation: str


def join_links(name: str, arrays: dict[Place, Numeric], axes: tuple[str, ...]) -> Numeric:
    """One array with the axes of the places, followed by ``axes``, which are those of ``arrays``.

    Smaller antenna arrays are padded. With four polarisations, vertical antennas come first.
    """
    ant, first = axes.index("ant"), next(iter(arrays))
    shapes = {place: x.shape + (1,) * (len(axes) - len(x.shape)) for place, x in arrays.items()}
    grid, indices = ranked([place.outer + place.user for place in arrays])
    antennas: dict[int, int] = {}
    for place, shape in shapes.items():
        expected = list(shapes[first][: len(axes)])
        expected[ant] = antennas.setdefault(place.outer[-1], shape[ant])
        if list(shape) != expected or len(place.outer + place.user) != len(grid):
            raise InputError(
                f"{arrays[place].name!r} is {list(shape)}, but {','.join(axes)} is {expected} "
                "elsewhere. Only the antennas of different points may differ."
            )
    polarisations = {place.polarisation for place in arrays}
    doubled = (ant, ant - 1) if polarisations == set(POLARISATIONS) else ()
    is_mixed = len(polarisations) > 1 and not doubled
    if is_mixed or len(arrays) != math.prod(grid) * len(polarisations):
        raise InputError(
            f"The points or scenes of {name!r} differ in their users or polarisations. Each needs "
            f"all users, and one polarisation or all of {', '.join(POLARISATIONS)}."
        )
    link = (size * (1 + (axis in doubled)) for axis, size in enumerate(max(shapes.values())))
    whole, dtype = (*grid, *link), complex_type(*{array.dtype for array in arrays.values()})

    def load() -> np.ndarray:
        h = np.zeros(whole, dtype)
        for index, (place, shape) in zip(indices, shapes.items(), strict=True):
            window = [slice(size) for size in shape]
            for axis, letter in zip(doubled, place.polarisation, strict=False):
                if letter == "H":
                    window[axis] = slice(shape[axis], 2 * shape[axis])
            h[index][tuple(window)] = arrays[place].load().reshape(shape)
        return h

    return Numeric(name, whole, dtype, load, matlab=True, pieces=tuple(arrays.values()))


@dataclass(frozen=True)
class Dataset:
    """The users' channels under one variable, ``root{scene}{point}.user{user}.channel``."""

    file: OpenFile
    root: str
    arrays: dict[Place, Numeric]

    @classmethod
    def among(cls, file: OpenFile, variables: list[Variable], name: str = "") -> Self | None:
        """The only dataset in these variables, or the part of it that ``name`` picks."""
        start = name.removesuffix(".user.channel")
        picked = re.compile(re.escape(start) + r"[{(.]" * bool(start))
        roots: dict[str, dict[Place, Numeric]] = {}
        for item in with_pieces(variables):
            match = picked.match(item.name) and _CHANNEL.fullmatch(item.name)
            if match and isinstance(item, Numeric) and not item.pieces:
                outer, user = (_numbers(match[name] or "") for name in ("outer", "user"))
                place = Place(outer or (1,), user, re.sub("[^VH]", "", match["field"]))
                roots.setdefault(match["root"], {})[place] = item
        return cls(file, *roots.popitem()) if len(roots) == 1 else None

    @property
    def axes(self) -> tuple[str, ...]:
        """Those of ``joined``. Scenes follow each other in time."""
        place = next(iter(self.arrays))
        return ("time", "bs")[-len(place.outer) :] + ("ut",) * len(place.user) + self._link_axes

    def joined(self) -> Numeric:
        return join_links(self.root, self.arrays, self._link_axes)

    def fft_size(self, given: int | None) -> int:
        """The number by which the generator divided each power gain."""
        subject = f"{self.root[:200]!r} in {self.file.label}"
        if self._has(r"user\.ToA") or 0 in self._settings(_FREQUENCY_DOMAIN):
            raise InputError(f"{subject} holds paths, not subcarriers. Generate OFDM channels.")
        if given or "time" in self._link_axes:  # The 5G NR generator divides by nothing.
            return given or 1
        sizes = self._settings(_FFT_SIZE)
        if len(sizes) == 1 and (size := sizes.pop()) >= 1 and size.is_integer():
            return int(size)
        problem = "whose gains are divided by an FFT size that the file does not tell"
        if "deepmimo" in self.root.casefold() or self._has(_USER_FIELDS):
            raise InputError(f"{subject} is a DeepMIMO dataset, {problem}. {_ASK}")
        warnings.warn(f"{subject} may be a DeepMIMO dataset, {problem}. {_ASK}", stacklevel=1)
        return 1

    @cached_property
    def _link_axes(self) -> tuple[str, ...]:
        """Of one array. Its rank alone cannot tell, since MATLAB drops trailing axes."""
        place = next(iter(self.arrays))
        if not place.user:
            return "ut", "ut_ant", "ant", "freq"
        rank = max(len(array.shape) for array in self.arrays.values())
        if rank > 3 or self._has(r"user\.path_params\.travel_dir"):
            return "time", "ut_ant", "ant", "freq"
        is_later = rank == 3 or self._has(r"(loc|user\.rotation|user\.path_params\..*)")
        return ("ut_ant", "ant", "freq") if is_later or place.polarisation else ("ant", "freq")

    def _has(self, field: str) -> bool:
        pattern = re.escape(re.sub(_INDEX, "", self.root)) + r"\." + field
        return any(re.fullmatch(pattern, item.name) for item in self.file.variables)

    def _settings(self, name: str) -> set[float]:
        """The values of a parameter of the generator, in whichever struct it was saved."""
        named = (x for x in self.file.variables if re.fullmatch(rf"(.*\.)?{name}", x.name))
        scalars = (x for x in with_pieces(named) if isinstance(x, Numeric) and x.size == 1)
        return {float(self.file.load(scalar).real.item()) for scalar in scalars}


def _numbers(indices: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", indices)))


def is_beside_dataset(file: OpenFile, array: Numeric) -> bool:
    """Whether an array is another field of a dataset, such as the channels between points."""
    if "." not in array.name or Dataset.among(file, [array]):
        return False
    dataset = Dataset.among(file, file.unpacked.variables)
    return dataset is not None and array.name.startswith(f"{dataset.root}.")
