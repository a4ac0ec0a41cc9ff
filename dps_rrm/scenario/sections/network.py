"""The points: macro sites, low-power nodes and what they draw."""

from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import model_validator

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

EarthRow = Annotated[Literal["macro", "rrh", "micro", "pico", "femto"], AnyCase]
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
    """Three-sector macro sites on a hexagonal grid with wrap-around, or those of a list."""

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
    site_distance_m: Float | None = key(
        None, "Distance between sites; left out, UMa 500, UMi 200, RMa 1732", "m", ge=100, le=5000
    )
    min_distance_m: Float | None = key(
        None, "Least distance from a site to a user; left out, UMi 10, else 35", "m", ge=10, le=100
    )
    height_m: Float | None = key(
        None, "Antenna height; left out, UMa 25, UMi 10, RMa 35", "m", ge=10, le=150
    )
    downtilt_deg: Float | None = key(
        None, "Downtilt; left out, towards the sector's centre", "degrees", ge=0, le=45
    )
    power_dbm: Float = key(46.0, "Cap of a sector over the whole band", "dBm", ge=-30, le=70)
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
        """The content of ``sites_file``. It is read once, and travels with the scenario."""
        if not self.sites_file:
            return None
        return read_sites(self.sites_file, self.sites_columns, self.sites_decimal)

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
