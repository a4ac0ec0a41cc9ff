"""What each row of a site list says, in metres, degrees and dBm."""

import math
import re
from itertools import chain
from statistics import median
from typing import NamedTuple

from dps_rrm.errors import InputError
from dps_rrm.scenario.sites.columns import DIRECTIONS, Column
from dps_rrm.scenario.sites.table import Table

MAX_RADIUS_M = 100_000
# Sites that all lie within so many units of each other cannot be in metres.
_LEAST_EXTENT = 50
_FULL_TURN_RAD = 6.3

Place = tuple[float, float]


class Entry(NamedTuple):
    line: int
    name: str
    xy: Place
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


def _of(table: Table, quantity: str) -> list[Column]:
    return [column for column in table.columns if column.quantity == quantity]


def _say_which(quantity: str, columns: list[Column]) -> InputError:
    return InputError(
        f'has the columns "{columns[0].name}" and "{columns[-1].name}", which disagree on the '
        f'{quantity}. Say which holds: network.sites_columns = ["{quantity}={columns[0].name}"]'
    )


def _cells(table: Table, quantity: str) -> list[list[float]]:
    """The numbers in each row. Several columns may give them if they agree."""
    columns = _of(table, quantity)
    found = [[table.values(column, row) for row in table.rows] for column in columns]
    if quantity in DIRECTIONS and len({re.sub(r"\D", "", c.name) for c in columns} - {""}) > 1:
        # Numbered columns hold an azimuth for each of a site's sectors.
        return [list(chain(*cells)) for cells in zip(*found, strict=True)]
    tolerance = 1e-4 if quantity in ("latitude", "longitude") else 0.2
    for column, other in zip(columns[1:], found[1:], strict=True):
        for a, b in zip(found[0], other, strict=True):
            if len(a) != len(b) or math.dist(a, b) > tolerance:
                raise _say_which(quantity, [columns[0], column])
    return found[0] if found else [[] for _ in table.rows]


def _numbers(table: Table, quantity: str) -> list[float | None]:
    return [cell[0] if cell else None for cell in _cells(table, quantity)]


def _names(table: Table) -> list[str]:
    columns = _of(table, "site")
    found = [[row.cells[column.index] for row in table.rows] for column in columns]
    for column, other in zip(columns[1:], found[1:], strict=True):
        pairs = {pair for pair in zip(found[0], other, strict=True) if all(pair)}
        if not len(pairs) == len(dict(pairs)) == len({name for _, name in pairs}):
            raise _say_which("site", [columns[0], column])
    return found[0] if found else [""] * len(table.rows)


def _azimuths(table: Table) -> list[list[float]]:
    """Clockwise from north, whichever way the list counts."""
    quantity = "yaw" if _of(table, "yaw") else "azimuth"
    cells, columns = _cells(table, quantity), _of(table, quantity)
    angles = set(chain(*cells))
    is_small = len(angles) > 1 and max(map(abs, angles)) <= _FULL_TURN_RAD
    if is_small and not table.has_unit(columns[0]):
        name = columns[0].name
        raise InputError(
            f'has no {quantity} over 6.3 in "{name}", so they may be radians. Set '
            f'network.sites_columns = ["{quantity}_rad={name}"] or ["{quantity}_deg={name}"]'
        )
    return [[90 - yaw for yaw in cell] for cell in cells] if quantity == "yaw" else cells


def _tilts(table: Table) -> list[float | None]:
    """The whole tilt, or the sum of its parts."""
    if _of(table, "uptilt"):
        return [None if tilt is None else -tilt for tilt in _numbers(table, "uptilt")]
    parts = zip(_numbers(table, "electrical_tilt"), _numbers(table, "mechanical_tilt"), strict=True)
    sums = [None if e is None and m is None else (e or 0) + (m or 0) for e, m in parts]
    tilts = []
    for row, whole, summed in zip(table.rows, _numbers(table, "tilt"), sums, strict=True):
        if whole is not None and summed is not None and abs(whole - summed) > 0.05:
            name = _of(table, "tilt")[0].name
            raise InputError(
                f'has a "{name}" in line {row.line} that is not the sum of the electrical and the '
                f'mechanical tilt. Say what it is: network.sites_columns = ["tilt={name}"], '
                f'["electrical_tilt={name}"] or ["mechanical_tilt={name}"]'
            )
        tilts.append(summed if whole is None else whole)
    columns = [column for column in table.columns if column.quantity.endswith("tilt")]
    if max(filter(None, tilts), default=0) < 0 and not any(column.stated for column in columns):
        name = columns[0].name
        raise InputError(
            "has only negative tilts, which would point every antenna at the sky. If negative "
            f'means down, set network.sites_columns = ["uptilt={name}"]; if not, ["tilt={name}"]'
        )
    return tilts


def _places(table: Table, names: list[str]) -> tuple[list[Place], list[str]]:
    metres = _pairs(table, names, "x", "y")
    degrees = _pairs(table, names, "latitude", "longitude")
    if not degrees:
        if not metres:
            raise InputError("has no position in any row")
        _check_metres(table, names, metres)
        return _within_reach(table, metres), []
    # One of the sites, which holds on the date line too, and which a stray row cannot move far.
    centre = sorted(degrees)[len(degrees) // 2]
    projected = _within_reach(table, _east_and_north(degrees, centre))
    if not metres:
        return projected, [
            f"Metres count from latitude {centre[0]:.6f}, longitude {centre[1]:.6f}."
        ]
    for given, derived in zip(metres, projected, strict=True):
        moved = [
            (p[0] - first[0], p[1] - first[1])
            for p, first in ((given, metres[0]), (derived, projected[0]))
        ]
        # A national grid's north is a few degrees off true north.
        if math.dist(*moved) > 20 + 0.06 * math.hypot(*moved[1]):
            x, y, lat, lon = (_of(table, q)[0].name for q in ("x", "y", "latitude", "longitude"))
            raise InputError(
                "has positions both in metres and in degrees, and they disagree. Set "
                f'network.sites_columns = ["latitude={lat}", "longitude={lon}"] '
                f'or ["x={x}", "y={y}"]'
            )
    return metres, ["Latitude and longitude agree with x and y, which are used."]


def _pairs(table: Table, names: list[str], first: str, second: str) -> list[Place]:
    """A place for each row, or none at all. Merged cells leave a site's later rows empty."""
    pairs = list(zip(_numbers(table, first), _numbers(table, second), strict=True))
    if not any(None not in pair for pair in pairs):
        return []
    places: list[Place] = []
    for index, (a, b) in enumerate(pairs):
        if a is not None and b is not None:
            places.append((a, b))
        elif index and a is None and b is None and names[index] in ("", *names[:index]):
            names[index] = names[index] or names[index - 1]
            places.append(places[names.index(names[index]) if names[index] else -1])
        else:
            missing = first if a is None else second
            raise InputError(
                f"has no {missing} in line {table.rows[index].line}. Give it, or remove the row"
            )
    return places


def _check_metres(table: Table, names: list[str], places: list[Place]) -> None:
    x, y = _of(table, "x")[0], _of(table, "y")[0]
    extent = max(math.dist(place, places[0]) for place in places)
    is_one_site = len(set(names)) == 1 and names[0]
    if 0 < extent < _LEAST_EXTENT and not is_one_site and not table.has_unit(x):
        raise InputError(
            f'has all sites within {extent:.2g} of each other in "{x.name}" and "{y.name}", which '
            f'may be degrees or km. Set network.sites_columns = ["longitude={x.name}", '
            f'"latitude={y.name}"], ["x_km={x.name}", "y_km={y.name}"] or ["x_m={x.name}"]'
        )


def _within_reach(table: Table, places: list[Place]) -> list[Place]:
    centre = [median(axis) for axis in zip(*places, strict=True)]
    distance, line = max(
        (math.dist(p, centre), r.line) for p, r in zip(places, table.rows, strict=True)
    )
    if distance > MAX_RADIUS_M:
        raise InputError(
            f"has a site in line {line} that is {distance / 1000:,.0f} km from the middle of the "
            f"others, and the limit is {MAX_RADIUS_M // 1000} km. Check its position"
        )
    return places


def _east_and_north(places: list[Place], centre: Place) -> list[Place]:
    """Metres that keep each place's true distance and direction from ``centre``."""
    from pyproj import Proj  # Slow to import.

    project = Proj(proj="aeqd", ellps="WGS84", lat_0=centre[0], lon_0=centre[1])
    return [project(longitude, latitude) for latitude, longitude in places]
