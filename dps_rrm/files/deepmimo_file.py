"""DeepMIMO's datasets in a MATLAB file: their layouts, and the scaling that must be undone."""

import re
import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from dps_rrm.errors import InputError
from dps_rrm.files.pieces import with_pieces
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


def with_polarisations(arrays: dict[str, np.ndarray], ant_axis: int) -> np.ndarray:
    """Join ``VV`` to ``HH``, the point's letter first; vertical antennas precede the others."""
    if len(arrays) == 1:
        return next(iter(arrays.values()))
    rows = [np.concatenate([arrays[bs + ut] for bs in "VH"], ant_axis) for ut in "VH"]
    return np.concatenate(rows, ant_axis - 1)


class _Place(NamedTuple):
    """Where an array belongs; ``outer`` counts scenes, if there are any, and points."""

    outer: tuple[int, ...]
    polarisation: str
    user: int | None


@dataclass(frozen=True)
class Dataset:
    """The users' channels under one variable, ``root{scene}{point}.user{user}.channel``."""

    file: OpenFile
    root: str
    arrays: dict[_Place, Numeric]

    @classmethod
    def among(cls, file: OpenFile, variables: list[Variable], name: str = "") -> Self | None:
        """The only dataset in these variables, or the part of it that ``name`` picks."""
        start = name.removesuffix(".user.channel")
        picked = re.compile(re.escape(start) + r"[{(.]" * bool(start))
        roots: dict[str, dict[_Place, Numeric]] = {}
        for item in with_pieces(variables):
            match = picked.match(item.name) and _CHANNEL.fullmatch(item.name)
            if match and isinstance(item, Numeric) and not item.pieces:
                outer = tuple(map(int, re.findall(r"\d+", match["outer"])))
                user = int(match["user"][1:-1]) if match["user"] else None
                place = _Place(outer or (1,), re.sub("[^VH]", "", match["field"]), user)
                roots.setdefault(match["root"], {})[place] = item
        return cls(file, *roots.popitem()) if len(roots) == 1 else None

    @property
    def has_points(self) -> bool:
        """Whether there are several, and so an axis of points before that of the users."""
        return len({place.outer[-1] for place in self.arrays}) > 1

    @property
    def axes(self) -> tuple[str, ...]:
        """Those of ``joined``. Scenes follow each other in time."""
        outer = ("time", "bs")[-len(next(iter(self.arrays)).outer) :]
        return (*outer, "ut", *self._link_axes)

    def joined(self) -> Numeric:
        """One array with all polarisations, in which smaller antenna arrays are padded."""
        axes = self._link_axes
        ant = axes.index("ant") - len(axes)
        points: dict[tuple[int, ...], dict[str, list[Numeric]]] = {}
        for place, array in self.arrays.items():
            points.setdefault(place.outer, {}).setdefault(place.polarisation, []).append(array)
        shapes = {outer: self._shape(point, ant) for outer, point in points.items()}
        counts = [sorted(set(numbers)) for numbers in zip(*points, strict=False)]
        grid, others = tuple(map(len, counts)), {(*s[:ant], *s[ant + 1 :]) for s in shapes.values()}
        if len(others) > 1 or len(points) != np.prod(grid):
            raise self._refusal("has points or scenes that differ in their users or subcarriers")
        shape = grid + max(shapes.values())
        dtype = complex_type(*{array.dtype for array in self.arrays.values()})

        def load() -> np.ndarray:
            h = np.zeros(shape, dtype)
            for outer, point in points.items():
                parts = {
                    name: np.reshape([x.load() for x in arrays], self._stacked(arrays))
                    for name, arrays in point.items()
                }
                place = h[tuple(map(list.index, counts, outer))]
                place[tuple(map(slice, shapes[outer]))] = with_polarisations(parts, ant)
            return h

        pieces = tuple(self.arrays.values())
        return Numeric(self.root, shape, dtype, load, matlab=True, pieces=pieces)

    def fft_size(self, given: int | None) -> int:
        """The number by which the generator divided each power gain."""
        if self._has(r"user\.ToA") or 0 in self._settings(_FREQUENCY_DOMAIN):
            raise self._refusal("holds paths, not subcarriers. Generate it with OFDM channels")
        if given or "time" in self._link_axes:  # The 5G NR generator divides by nothing.
            return given or 1
        sizes = self._settings(_FFT_SIZE)
        if len(sizes) == 1 and (size := sizes.pop()) >= 1 and size.is_integer():
            return int(size)
        problem = "whose gains are divided by an FFT size that the file does not tell"
        if "deepmimo" in self.root.casefold() or self._has(_USER_FIELDS):
            raise InputError(f"{self._subject} is a DeepMIMO dataset, {problem}. {_ASK}")
        warnings.warn(f"{self._subject} may be a DeepMIMO dataset, {problem}. {_ASK}", stacklevel=1)
        return 1

    @cached_property
    def _link_axes(self) -> tuple[str, ...]:
        """Of one user's array. Its rank alone cannot tell, since MATLAB drops trailing axes."""
        if next(iter(self.arrays)).user is None:
            return "ut_ant", "ant", "freq"
        rank = max(len(array.shape) for array in self.arrays.values())
        if rank > 3 or self._has(r"user\.path_params\.travel_dir"):
            return "time", "ut_ant", "ant", "freq"
        is_later = rank == 3 or self._has(r"(loc|user\.rotation|user\.path_params\..*)")
        return ("ut_ant", "ant", "freq") if is_later else ("ant", "freq")

    def _stacked(self, arrays: list[Numeric]) -> tuple[int, ...]:
        """The shape of one point's arrays of one polarisation, with the users in front."""
        users = () if next(iter(self.arrays)).user is None else (len(arrays),)
        shape, rank = users + arrays[0].shape, 1 + len(self._link_axes)
        if len({array.shape for array in arrays}) > 1 or len(shape) > rank:
            raise self._refusal(f"has arrays that are not all {','.join(self._link_axes)} alike")
        return shape + (1,) * (rank - len(shape))

    def _shape(self, point: dict[str, list[Numeric]], ant: int) -> tuple[int, ...]:
        first, *others = map(self._stacked, point.values())
        if others and (point.keys() != set(POLARISATIONS) or set(others) != {first}):
            raise self._refusal(f"needs one polarisation, or all of {POLARISATIONS} in one size")
        doubled = (ant - 1, ant) if others else ()
        return tuple(size * (1 + (i in doubled)) for i, size in enumerate(first, -len(first)))

    def _has(self, field: str) -> bool:
        pattern = re.escape(re.sub(_INDEX, "", self.root)) + r"\." + field
        return any(re.fullmatch(pattern, item.name) for item in self.file.variables)

    def _settings(self, name: str) -> set[float]:
        """The values of a parameter of the generator, in whichever struct it was saved."""
        named = (x for x in self.file.variables if re.fullmatch(rf"(.*\.)?{name}", x.name))
        scalars = (x for x in with_pieces(named) if isinstance(x, Numeric) and x.size == 1)
        return {float(self.file.load(scalar).real.item()) for scalar in scalars}

    @property
    def _subject(self) -> str:
        return f"{self.root[:200]!r} in {self.file.label}"

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"The DeepMIMO dataset {self._subject} {problem}.")


def is_beside_dataset(file: OpenFile, array: Numeric) -> bool:
    """Whether an array is another field of a dataset, such as the channels between points."""
    if "." not in array.name or Dataset.among(file, [array]):
        return False
    dataset = Dataset.among(file, file.unpacked.variables)
    return dataset is not None and array.name.startswith(f"{dataset.root}.")
