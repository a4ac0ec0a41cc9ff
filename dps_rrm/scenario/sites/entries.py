"""What each row of a site list says, in metres, degrees and dBm."""

import math
import re
from itertools import chain
from statistics import median
from typing import NamedTuple

from dps_rrm.errors import InputError
from dps_rrm.scenario.sites.columns import DIRECTIONS, Column, unclear
from dps_rrm.scenario.sites.table import Table

MAX_RADIUS_M = 100_000
# Sites that all lie within so many units of each other cannot be in metres.
_LEAST_EXTENT = 50
_FULL_TURN_RAD = 6.3


class Entry(NamedTuple):
    """One row. ``xy`` is metres east + 1j * metres north."""

    line: int
    name: str
    xy: complex
    height_m: float | None
    azimuths_deg: list[float]
    tilt_deg: float | None
    power_dbm: float | None


def read_entries(table: Table) -> tuple[list[Entry], list[str]]:
    """The rows, and sentences on how they were read."""
    names = _names(table)
    places, notes = _places(table, names)
    lines = [row.line for row in table.rows]
    columns = _numbers(table, "height"), _azimuths(table), _tilts(table)
    rows = zip(lines, names, places, *columns, _numbers(table, "power"), strict=True)
    return [Entry(*row) for row in rows], notes


def _disagreement(first: Column, other: Column) -> InputError:
    problem = f'has "{first.name}" and "{other.name}", which disagree on the {first.quantity}'
    return unclear(problem, *(f"{c.quantity}={c.name}" for c in (first, other)))


def _cells(table: Table, quantity: str) -> list[list[float]]:
    """The numbers in each row. Several columns may give them if they agree."""
    columns = table.of(quantity)
    found = [[table.values(column, row) for row in table.rows] for column in columns]
    if quantity in DIRECTIONS and len({re.sub(r"\D", "", c.name) for c in columns} - {""}) > 1:
        # Numbered columns hold an azimuth for each of a site's sectors.
        return [list(chain(*cells)) for cells in zip(*found, strict=True)]
    tolerance = 1e-4 if quantity in ("latitude", "longitude") else 0.2
    for column, other in zip(columns[1:], found[1:], strict=True):
        for a, b in zip(found[0], other, strict=True):
            if len(a) != len(b) or math.dist(a, b) > tolerance:
                raise _disagreement(columns[0], column)
    return found[0] if found else [[] for _ in table.rows]


def _numbers(table: Table, quantity: str) -> list[float | None]:
    return [cell[0] if cell else None for cell in _cells(table, quantity)]


def _names(table: Table) -> list[str]:
    columns = table.of("site")
    found = [[row.cells[column.index] for row in table.rows] for column in columns]
    for column, other in zip(columns[1:], found[1:], strict=True):
        pairs = {pair for pair in zip(found[0], other, strict=True) if all(pair)}
        if not len(pairs) == len(dict(pairs)) == len({name for _, name in pairs}):
            raise _disagreement(columns[0], column)
    return found[0] if found else [""] * len(table.rows)


def _azimuths(table: Table) -> list[list[float]]:
    """Clockwise from north, whichever way the list counts."""
    quantity = "yaw" if table.of("yaw") else "azimuth"
    cells, columns = _cells(table, quantity), table.of(quantity)
    angles = set(chain(*cells))
    is_small = len(angles) > 1 and max(map(abs, angles)) <= _FULL_TURN_RAD
    if is_small and not table.has_unit(columns[0]):
        name = columns[0].name
        problem = f'has no {quantity} over 6.3 in "{name}", so they may be radians'
        raise unclear(problem, f"{quantity}_rad={name}", f"{quantity}_deg={name}")
    return [[90 - yaw for yaw in cell] for cell in cells] if quantity == "yaw" else cells


def _tilts(table: Table) -> list[float | None]:
    """The whole tilt, or the sum of its parts."""
    if table.of("uptilt"):
        return [None if tilt is None else -tilt for tilt in _numbers(table, "uptilt")]
    parts = zip(_numbers(table, "electrical_tilt"), _numbers(table, "mechanical_tilt"), strict=True)
    sums = [None if e is None and m is None else (e or 0) + (m or 0) for e, m in parts]
    tilts = []
    for row, whole, summed in zip(table.rows, _numbers(table, "tilt"), sums, strict=True):
        if whole is not None and summed is not None and abs(whole - summed) > 0.05:
            name = table.of("tilt")[0].name
            problem = f'has a "{name}" in line {row.line} that is not the sum of its two parts'
            raise unclear(problem, *(f"{x}tilt={name}" for x in ("", "electrical_", "mechanical_")))
        tilts.append(summed if whole is None else whole)
    columns = [column for column in table.columns if column.quantity.endswith("tilt")]
    if max(filter(None, tilts), default=0) < 0 and not any(column.stated for column in columns):
        problem = "has only negative tilts, which point at the sky unless they are uptilts"
        raise unclear(problem, f"uptilt={columns[0].name}", f"tilt={columns[0].name}")
    return tilts


def _places(table: Table, names: list[str]) -> tuple[list[complex], list[str]]:
    metres = [complex(*pair) for pair in _pairs(table, names, "x", "y")]
    if not (degrees := _pairs(table, names, "latitude", "longitude")):
        if not metres:
            raise InputError("has no position in any row")
        _check_metres(table, names, metres)
        return _within_reach(table, metres), []
    from pyproj import Proj  # Slow to import.

    # One of the sites, which holds on the date line too, and which a stray row cannot move far.
    north, east = sorted(degrees)[len(degrees) // 2]
    # This projection keeps each place's true distance and direction from that site.
    project = Proj(proj="aeqd", ellps="WGS84", lat_0=north, lon_0=east)
    projected = _within_reach(table, [complex(*project(lon, lat)) for lat, lon in degrees])
    if not metres:
        return projected, [f"Metres count from latitude {north:.6f}, longitude {east:.6f}."]
    for given, derived in zip(metres, projected, strict=True):
        offset = derived - projected[0]
        # A national grid's north is a few degrees off true north.
        if abs(given - metres[0] - offset) > 20 + 0.06 * abs(offset):
            stated = [f"{q}={table.of(q)[0].name}" for q in ("latitude", "longitude", "x", "y")]
            problem = "has positions both in metres and in degrees, and they disagree"
            raise unclear(problem, stated[:2], stated[2:])
    return metres, ["Latitude and longitude agree with x and y, which are used."]


def _pairs(table: Table, names: list[str], first: str, second: str) -> list[tuple[float, float]]:
    """A place for each row, or none at all. Merged cells leave a site's later rows empty."""
    pairs = list(zip(_numbers(table, first), _numbers(table, second), strict=True))
    if not any(None not in pair for pair in pairs):
        return []
    places: list[tuple[float, float]] = []
    for index, (a, b) in enumerate(pairs):
        if a is not None and b is not None:
            places.append((a, b))
        elif index and a is None and b is None and names[index] in ("", *names[:index]):
            names[index] = names[index] or names[index - 1]
            places.append(places[names.index(names[index]) if names[index] else -1])
        else:
            missing = first if a is None else second
            raise InputError(f"has no {missing} in line {table.rows[index].line}")
    return places


def _check_metres(table: Table, names: list[str], places: list[complex]) -> None:
    x, y = table.of("x")[0], table.of("y")[0]
    extent = max(abs(place - places[0]) for place in places)
    is_one_site = len(set(names)) == 1 and names[0]
    if 0 < extent < _LEAST_EXTENT and not is_one_site and not table.has_unit(x):
        units = ("longitude", "latitude"), ("x_km", "y_km"), ("x_m", "y_m")
        problem = f"has all sites within {extent:.2g} of each other, which may be degrees or km"
        raise unclear(problem, *([f"{a}={x.name}", f"{b}={y.name}"] for a, b in units))


def _within_reach(table: Table, places: list[complex]) -> list[complex]:
    centre = complex(median(p.real for p in places), median(p.imag for p in places))
    distance, line = max((abs(p - centre), r.line) for p, r in zip(places, table.rows, strict=True))
    if distance > MAX_RADIUS_M:
        raise InputError(
            f"has a site in line {line} that is {distance / 1000:,.0f} km from the middle of the "
            f"others, and the limit is {MAX_RADIUS_M // 1000} km. Check its position"
        )
    return places
