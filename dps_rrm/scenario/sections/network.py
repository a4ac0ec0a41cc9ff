"""The points: macro sites, low-power nodes and what they draw."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dps_rrm.scenario.sections.base import (
    SECTORS_PER_SITE,
    AnyCase,
    Float,
    Int,
    Number,
    Section,
    key,
)
from dps_rrm.scenario.sites import SiteList, read_sites
from dps_rrm.scenario.sites.site_list import Sector, Site

EarthRow = Annotated[Literal["macro", "rrh", "micro", "pico", "femto"], AnyCase]
OFFICE_M, OFFICE_SPACING_M, OFFICE_POWER_DBM = (120.0, 50.0), 20.0, 24.0
_Side = Annotated[Float, Field(ge=5, le=1000)]
_POWER_MODEL = "Row of the EARTH power model; left out, the one that fits the cap"


class Energy(Section):
    """What a point draws, with all its antennas. Numbers that are given replace the model's."""

    model: Annotated[Literal["earth", "tr38864"], AnyCase] = key(
        "earth", "The row of `power_model`, or TR 38.864 with light and deep sleep"
    )
    category: Annotated[Literal[1, 2], Number] = key(1, "TR 38.864's category of hardware")
    reference_set: Annotated[Literal[1, 2, 3], Number] = key(2, "TR 38.864's reference set")
    full_load_w: Float | None = key(
        None, "TR 38.864's draw at the cap; left out, the EARTH row's", "W", ge=0.001, le=10**6
    )
    awake_w: Float | None = key(None, "Own draw when sending, before output", "W", ge=0, le=10**6)
    slope: Float | None = key(None, "Own draw for each watt sent", ge=0.001, le=10**6)
    sleep_w: Float | None = key(None, "Own draw in a TTI without data", "W", ge=0, le=10**6)
    sleep_states: tuple[tuple[Float, ...], ...] | None = key(
        None, "Own deeper states, each `[W, transition in ms, transition in J]`"
    )
    sync_ms: Float | None = key(
        None, "Period of the synchronisation signal; left out, 20", "ms", ge=1, le=10**9
    )

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if self.model == "earth" and self.full_load_w is not None:
            raise ValueError('full_load_w would be ignored; set model = "tr38864"')
        return self


class Network(Section):
    """Three-sector macro sites on a grid with wrap-around, points on a ceiling, or a list."""

    sites: Annotated[Literal[1, 7, 19], Number] = key(7, "Sites, of three sectors each")
    sites_file: str = key("", "CSV list of sites or sectors, in place of the grid")
    sites_columns: tuple[str, ...] = key(
        (), 'What its columns mean, where that is unclear: `["power_w=TX"]`'
    )
    sites_decimal: Annotated[Literal["auto", "point", "comma"], AnyCase] = key(
        "auto", "Its decimal mark, where that is unclear"
    )
    counted_sites: Annotated[Literal["inner", "all"], AnyCase] = key(
        "inner", "Its sites whose users count in the KPIs; all, if none is inner"
    )
    hall_m: tuple[_Side, _Side] | None = key(
        None, "Indoors, length and width; left out, 120 by 50, or around the list's points", "m"
    )
    ceiling_rows: Int | None = key(None, "Indoors, rows of points; left out, 2", ge=1, le=20)
    site_distance_m: Float | None = key(
        None, "Between sites; left out, UMa 500, UMi 200, RMa 1732, indoors 20", "m", ge=5, le=5000
    )
    min_distance_m: Float | None = key(
        None, "Least from a site to a user; left out, UMi 10, indoors 0, else 35", "m", ge=0, le=100
    )
    height_m: Float | None = key(
        None, "Antenna height; left out, UMa 25, UMi 10, RMa 35, indoors 3", "m", ge=2, le=150
    )
    downtilt_deg: Float | None = key(
        None, "Downtilt; left out, towards the sector's centre", "degrees", ge=0, le=45
    )
    power_dbm: Float = key(
        46.0, "Cap of a sector over the whole band; left out indoors, 24", "dBm", ge=-30, le=70
    )
    antennas: Int = key(4, "Antennas of a sector", ge=1, le=64)
    antenna_rows: Int = key(1, "Rows in which they stand; over 1, a planar array", ge=1, le=16)
    elements_per_antenna: Int = key(
        1, "Vertical elements behind an antenna: 1 gives 8 dBi, 10 give 18 dBi", ge=1, le=16
    )
    columns_per_antenna: Int = key(
        1, "Such columns side by side behind an antenna; 2 add 3 dB straight ahead", ge=1, le=8
    )
    vertical_spacing: Float = key(
        0.5, "Between elements above each other", "wavelengths", ge=0.1, le=4
    )
    cross_polarized: bool = key(False, "Antennas of all points and users are crossed pairs")
    power_model: EarthRow | None = key(None, _POWER_MODEL)
    energy: Energy = key(Energy(), "Power model of a sector")

    @cached_property
    def site_list(self) -> SiteList | None:
        """The content of ``sites_file``, or a ceiling's rows. It travels with the scenario."""
        rows = self.ceiling_rows
        if self.sites_file:
            return read_sites(self.sites_file, self.sites_columns, self.sites_decimal, bool(rows))
        if not rows:
            return None
        apart = self.site_distance_m or OFFICE_SPACING_M
        columns = max(1, int((self.hall_m or OFFICE_M)[0] / apart))
        x, y = ([apart * (k - (n - 1) / 2) for k in range(n)] for n in (columns, rows))
        sites = tuple(
            Site(str(k), x[k % columns], y[k // columns], None) for k in range(rows * columns)
        )
        return SiteList(
            sites, tuple(Sector(k, math.nan, None, None) for k in range(len(sites))), ""
        )

    def indoors(self) -> "Network":
        """With the defaults of TR 38.901's office for the keys that were left out."""
        network = self.model_copy()
        vars(network).pop("site_list", None)
        vars(network)["ceiling_rows"] = self.ceiling_rows or 2
        network._derive(power_dbm=OFFICE_POWER_DBM)
        return network

    @property
    def num_sectors(self) -> int:
        return len(self.site_list.sectors) if self.site_list else SECTORS_PER_SITE * self.sites


class Nodes(Section):
    """Low-power nodes under the macro cells."""

    per_sector: Int = key(0, "Low-power nodes in each sector", ge=0, le=10)
    power_dbm: Float = key(30.0, "Cap of a node over the whole band", "dBm", ge=-30, le=70)
    antennas: Int = key(2, "Antennas of a node", ge=1, le=64)
    bias_db: Float = key(0.0, "Range expansion in association by RSRP", "dB", ge=0, le=30)
    power_model: EarthRow | None = key(None, _POWER_MODEL)
    energy: Energy = key(Energy(), "Power model of a node")
