"""From a table's rows to sites and their sectors."""

import csv
import hashlib
import logging
import math
from collections import Counter
from collections.abc import Iterator, Sized
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from dps_rrm.errors import InputError
from dps_rrm.scenario.decoding import read_text
from dps_rrm.scenario.sections.base import MAX_POINTS
from dps_rrm.scenario.sites.columns import QUANTITIES, spelt, unclear
from dps_rrm.scenario.sites.entries import Entry, read_entries
from dps_rrm.scenario.sites.table import Table
from dps_rrm.text import printable

MAX_BYTES = 5_000_000
DEFAULT_AZIMUTHS_DEG = (30.0, 270.0, 150.0)  # Those of the hexagonal grid, in its order.
SAME_MAST_M = 5.0
WIDEST_SITE_M = 100.0
SAME_DIRECTION_DEG = 15.0


class Site(NamedTuple):
    """``x_m`` is east and ``y_m`` north."""

    name: str
    x_m: float
    y_m: float
    height_m: float | None


class Sector(NamedTuple):
    """``site`` is an index, the azimuth is clockwise from north, and the tilt is downwards."""

    site: int
    azimuth_deg: float
    tilt_deg: float | None
    power_dbm: float | None


@dataclass(frozen=True)
class SiteList:
    """The sectors in the order of the rows, their sites, and in words how the file was read."""

    sites: tuple[Site, ...]
    sectors: tuple[Sector, ...]
    understood: str

    @property
    def digest(self) -> str:
        """Of the network alone: it stays when the file is moved or saved in another way."""
        places = [site[1:] for site in self.sites]
        numbers = [
            [n if n is None else round(n, 3) + 0.0 for n in r] for r in (*places, *self.sectors)
        ]
        return hashlib.sha256(repr(numbers).encode()).hexdigest()


def read_sites(
    file: str, columns: tuple[str, ...] = (), decimal: str = "auto", ceiling: bool = False
) -> SiteList:
    """Read a CSV file, given the values of ``network.sites_columns`` and ``sites_decimal``.

    On a ``ceiling``, a row without azimuths is one omnidirectional point, whose azimuth is NaN.
    """
    try:
        text, _ = read_text(Path(file).expanduser(), MAX_BYTES, "a CSV file")
        listed = _parse(text, columns, decimal, ceiling)
    except (InputError, csv.Error) as error:
        reason = f"is not valid CSV: {error}" if isinstance(error, csv.Error) else str(error)
        raise InputError(f"network.sites_file {file} {reason.removesuffix('.')}") from None
    logging.getLogger(__name__).info("%s", printable(f"Read {file}: {listed.understood}"))
    return listed


@lru_cache(maxsize=8)  # Every case of a sweep reads the file.
def _parse(text: str, columns: tuple[str, ...], decimal: str, ceiling: bool) -> SiteList:
    table = Table(text, columns, decimal)
    _check_size(len(table.rows), "rows")
    entries, notes = read_entries(table)
    masts = _masts(entries)
    site_of = {entry.line: site for site, mast in enumerate(masts) for entry in mast}
    sectors = tuple(
        Sector(site_of[entry.line], azimuth % 360, entry.tilt_deg, entry.power_dbm)
        for entry in entries
        for azimuth in entry.azimuths_deg or ((math.nan,) if ceiling else DEFAULT_AZIMUTHS_DEG)
    )
    _check_size(len(sectors), "sectors")
    sites = tuple(_site(number, mast) for number, mast in enumerate(masts))
    width, depth = (max(axis) - min(axis) for axis in zip(*(s[1:3] for s in sites), strict=True))
    size = f"{_counted(sectors, 'sector')} on {_counted(sites, 'site')}"
    size += f", over {width:.0f} m by {depth:.0f} m." if len(sites) > 1 else "."
    assumed = Counter(what for mast in masts for what in _assumptions(mast, ceiling))
    notes += [f"Sites {what}: {count}." for what, count in assumed.items()]
    return SiteList(sites, sectors, " ".join([size, *_columns(table), *notes]))


def _counted(things: Sized, noun: str) -> str:
    return f"{len(things)} {noun}{'s' * (len(things) != 1)}"


def _check_size(count: int, what: str) -> None:
    if count > MAX_POINTS:
        raise InputError(f"has {count:,} {what} and the limit is {MAX_POINTS:,} sectors")


def _masts(entries: list[Entry]) -> list[list[Entry]]:
    """The rows of each site: those with one name, and those at one place whatever their names."""
    masts: list[list[Entry]] = []
    named: dict[str, list[Entry]] = {}
    for entry in entries:
        near = (mast for mast in masts if abs(mast[0].xy - entry.xy) <= SAME_MAST_M)
        mast = named.get(entry.name.casefold()) or next(near, [])
        if not mast:
            masts.append(mast)
        for other in mast:
            _check_pair(other, entry)
        mast.append(entry)
        if entry.name:
            named[entry.name.casefold()] = mast
    return masts


def _check_pair(first: Entry, second: Entry) -> None:
    lines = f"lines {first.line} and {second.line}"
    if (distance := abs(first.xy - second.xy)) > WIDEST_SITE_M:
        problem = f'puts site "{second.name}" at places {distance:.0f} m apart, in {lines}'
        raise unclear(f"{problem}. Give each site its own name, or go by position", "site=")
    if not (first.azimuths_deg and second.azimuths_deg):
        raise unclear(f"has one site in {lines}, but not an azimuth in both", "azimuth=COLUMN")
    if {a % 360 for a in first.azimuths_deg} & {a % 360 for a in second.azimuths_deg}:
        raise InputError(f"has the same sector twice, in {lines}. Keep the rows of one band")


def _site(number: int, mast: list[Entry]) -> Site:
    x, y = fmean(entry.xy.real for entry in mast), fmean(entry.xy.imag for entry in mast)
    heights = [entry.height_m for entry in mast if entry.height_m is not None]
    return Site(mast[0].name or str(number), x, y, fmean(heights) if heights else None)


def _columns(table: Table) -> Iterator[str]:
    used = []
    for column in table.columns:
        kind = QUANTITIES[column.quantity]
        unit = spelt(column.unit or ("" if table.has_unit(column) else kind.unit))
        words = f'{column.quantity} from "{column.name}"', unit and f"in {unit}", kind.sense
        used.append(" ".join(filter(None, words)))
    yield f"Took {', '.join(used)}."
    if table.left_out:
        yield f"Left out {', '.join(table.left_out.values())}."


def _assumptions(mast: list[Entry], ceiling: bool) -> Iterator[str]:
    """What had to be assumed about a site, or may be wrong with it."""
    azimuths = [azimuth for entry in mast for azimuth in entry.azimuths_deg]
    heights = {entry.height_m for entry in mast if entry.height_m is not None}
    if not azimuths:
        default = "one omnidirectional point" if ceiling else "three sectors"
        yield f"without azimuths, given {default}"
    if not heights:
        yield "without a height, given network.height_m"
    if any(entry.tilt_deg is None for entry in mast) and (azimuths or not ceiling):
        yield "that lack a tilt, given network.downtilt_deg"
    if any(entry.power_dbm is None for entry in mast):
        yield "that lack a power, given network.power_dbm"
    gaps = (abs(math.remainder(a - b, 360)) for a, b in combinations(azimuths, 2))
    if any(gap <= SAME_DIRECTION_DEG for gap in gaps):
        yield "with sectors that face nearly the same way, and may be on different bands"
    if len({entry.name.casefold() for entry in mast}) > 1:
        yield "joined from several names at one place"
    if len({entry.xy for entry in mast}) > 1 or len(heights) > 1:
        yield "whose sectors differ in place or height, given the mean"
    if not ceiling and not all(10 <= height <= 150 for height in heights):
        yield "outside TR 38.901's heights of 10 to 150 m"
