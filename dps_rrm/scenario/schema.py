"""What a scenario may say: every key with its unit, range and default."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.fields import FieldInfo

from dps_rrm.scenario.consistency import faults

__all__ = ["Scenario", "scenario_keys"]

SECTORS_PER_SITE = 3
MAX_POINTS = 1_000
PERFECT_ESTIMATE_DB = -100.0
SHORTEST_TTI_MS = 0.125


def _fold_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _refuse_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


AnyCase = BeforeValidator(_fold_case)
Number = BeforeValidator(_refuse_truth_value)
Int = Annotated[int, Number]
Float = Annotated[float, Number]
Scheme = Annotated[
    Literal[
        "dps", "cscb-location", "cscb-channel", "cscb-rsrp", "uncoordinated", "single-user", "jt"
    ],
    AnyCase,
]
EarthRow = Annotated[Literal["macro", "rrh", "micro", "pico", "femto"], AnyCase]


def key(default: Any, meaning: str, unit: str = "", **limits: Any) -> Any:
    """Declare a key; its description ends with the unit."""
    description = f"{meaning} ({unit})" if unit else meaning
    extra: dict[str, Any] = {"meaning": meaning, "unit": unit}
    return Field(default, description=description, json_schema_extra=extra, **limits)


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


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

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        if self.model == "earth" and self.full_load_w is not None:
            raise ValueError('full_load_w would be ignored; set model = "tr38864"')
        return self


class Network(Section):
    """Three-sector macro sites on a hexagonal grid with wrap-around."""

    sites: Annotated[Literal[1, 7, 19], Number] = key(7, "Sites, of three sectors each")
    site_distance_m: Float | None = key(
        None, "Distance between sites; left out, UMa 500, UMi 200, RMa 1732", "m", ge=100, le=5000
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
    vertical_spacing: Float = key(
        0.5, "Between elements above each other", "wavelengths", ge=0.1, le=4
    )
    cross_polarized: bool = key(False, "Antennas of all points and users are crossed pairs")
    power_model: EarthRow = key("macro", "Row of the EARTH power model")
    energy: Energy = key(Energy(), "Power model of a sector")


class Nodes(Section):
    """Low-power nodes under the macro cells."""

    per_sector: Int = key(0, "Low-power nodes in each sector", ge=0, le=10)
    power_dbm: Float = key(30.0, "Cap of a node over the whole band", "dBm", ge=-30, le=70)
    antennas: Int = key(2, "Antennas of a node", ge=1, le=64)
    bias_db: Float = key(0.0, "Range expansion in association by RSRP", "dB", ge=0, le=30)
    power_model: EarthRow = key("micro", "Row of the EARTH power model")
    energy: Energy = key(Energy(), "Power model of a node")


class Users(Section):
    """Terminals and where they are."""

    per_sector: Int = key(5, "Users in each sector", ge=1, le=100)
    antennas: Annotated[Literal[1, 2, 4], Number] = key(1, "Antennas of the MMSE-IRC receiver")
    max_streams: Int = key(1, "Most streams of a user; each needs an antenna", ge=1, le=4)
    speed_kmh: Float = key(3.0, "Speed, which sets the fading rate", "km/h", ge=0, le=120)
    outdoor_speed_kmh: Float | None = key(
        None, "Speed of outdoor users; left out, `speed_kmh`", "km/h", ge=0, le=120
    )
    cars: bool = key(False, "Outdoor users are in cars, which costs 9 dB on average")
    indoor_fraction: Float = key(0.8, "Share of users indoors", ge=0, le=1)
    high_loss_fraction: Float = key(0.0, "Share of those in high-loss buildings", ge=0, le=1)
    floors: bool = key(False, "Indoor users are on any of 4 to 8 floors, not only the lowest")
    hotspot_fraction: Float = key(0.0, "Share of users dropped around nodes", ge=0, le=1)
    hotspot_radius_m: Float = key(40.0, "Radius of a hotspot", "m", ge=15, le=100)
    noise_figure_db: Float = key(9.0, "Noise figure", "dB", ge=0, le=30)


class Carrier(Section):
    """An LTE or NR carrier. A TTI is a slot of 14 symbols."""

    frequency_ghz: Float = key(2.0, "Carrier frequency", "GHz", ge=0.5, le=30)
    subcarrier_spacing_khz: Annotated[Literal[15, 30, 60, 120], Number] = key(
        15, "Sets the TTI: 1 ms at 15 kHz, 0.5 ms at 30", "kHz"
    )
    prbs: Int = key(50, "Resource blocks; 50 fill 10 MHz at 15 kHz", "PRBs", ge=1, le=275)
    bandwidth_mhz: Float | None = key(
        None, "For spectral efficiency; left out, the PRBs fill 90%", "MHz", ge=0.18, le=400
    )
    subband_prbs: Int = key(6, "Resource blocks that share a beam", "PRBs", ge=1, le=275)
    control_symbols: Int = key(2, "Symbols of a TTI spent on control", "symbols", ge=0, le=4)
    reference_res: Int = key(
        24, "Reference signals outside the control symbols", "REs per PRB", ge=0, le=60
    )

    @property
    def tti_ms(self) -> float:
        return 15 / self.subcarrier_spacing_khz

    @property
    def tti_s(self) -> float:
        return self.tti_ms * 1e-3

    @property
    def prb_hz(self) -> float:
        return 12e3 * self.subcarrier_spacing_khz

    def ttis(self, ms: float) -> int:
        """The TTIs in the value of an ``_ms`` key, which a scenario holds to a whole number."""
        return round(ms / self.tti_ms)


class Channel(Section):
    """A TR 38.901 model, or a file to replay."""

    model: Annotated[Literal["uma", "umi", "rma", "file"], AnyCase] = key(
        "uma", "Model of the macro links, or `file`; nodes use UMi"
    )
    file: str = key("", "Channel file to replay, path loss included")
    variable: str = key("", "Array in the file; empty takes the only one that fits")
    imag_variable: str = key("", "Array of the imaginary parts, if they are stored apart")
    axes: str = key("time,ut,bs,ant", "Order of the file's axes, as for `dps-rrm solve`")
    conjugate: bool = key(False, "The file follows the hᴴw convention")
    nan: Annotated[Literal["refuse", "missing"], AnyCase] = key(
        "refuse", "Refuse NaN, fill values and empty cells, or take them for missing links"
    )
    step_ms: Float = key(
        1, "Time for which each of the file's samples holds", "ms", ge=SHORTEST_TTI_MS, le=10**6
    )


class Csi(Section):
    """What the network knows of the channel."""

    feedback: Annotated[Literal["explicit", "codebook"], AnyCase] = key(
        "explicit", "The channel itself, or LTE's rank, precoder index and CQI"
    )
    points: Int = key(3, "Points on which a user sends codebook reports", ge=1, le=3)
    delay_ms: Float = key(0, "Age of a report when it is first used", "ms", ge=0, le=100)
    period_ms: Float = key(1, "Time between reports", "ms", ge=SHORTEST_TTI_MS, le=160)
    error_db: Float = key(
        PERFECT_ESTIMATE_DB,
        "Estimation error over each link's mean gain; -100 is none",
        "dB",
        ge=PERFECT_ESTIMATE_DB,
        le=10,
    )


class Traffic(Section):
    """What the users ask for."""

    model: Annotated[Literal["constant_rate", "full_buffer", "ftp"], AnyCase] = key(
        "constant_rate", "Traffic model; `ftp` is FTP model 1"
    )
    rate_mbps: Float = key(1.0, "Constant rate of each user", "Mbit/s", ge=0.001, le=1000)
    deadline_ms: Float = key(
        30,
        "Bits may be held so long; at a constant rate they are then dropped",
        "ms",
        ge=SHORTEST_TTI_MS,
        le=1000,
    )
    file_mb: Float = key(0.5, "Size of an FTP file", "MB", ge=0.001, le=100)
    files_per_s: Float = key(1.5, "FTP arrivals in each sector", "1/s", ge=0.001, le=1000)
    busy_sector_factor: Float = key(
        1.0, "FTP load of each site's first sector over another's; the sum stays", ge=1, le=1000
    )
    counted_share: Float = key(
        1.0, "First part of the measured TTIs, whose FTP files count", ge=0.01, le=1
    )
    outage_mbps: Float = key(
        0.1, "Full-buffer and FTP users below this rate are in outage", "Mbit/s", ge=0, le=1000
    )


class Link(Section):
    """Link adaptation and HARQ."""

    sinr_target_db: Float = key(
        5.0, "SINR of the highest MCS that constant-rate traffic uses", "dB", ge=-5, le=25
    )
    max_qam: Annotated[Literal[64, 256], Number] = key(
        64, "Highest modulation: NR's MCS table 1 or 2"
    )
    bler_target: Float = key(0.1, "Target for first transmissions", ge=0.001, le=0.5)
    step_db: Float | None = key(
        None, "Outer loop's rise after a failure; left out, it adapts", "dB", ge=0.001, le=3
    )
    max_transmissions: Int = key(4, "Transmissions of a block; 1 turns HARQ off", ge=1, le=8)
    round_trip_ms: Float = key(
        8, "Time from a transmission to its repeat", "ms", ge=SHORTEST_TTI_MS, le=32
    )


class Coordination(Section):
    """Which points work together, and to what end."""

    clusters: Annotated[Literal["sector", "site", "sites", "network", "list"], AnyCase] = key(
        "site", "Points solved together; `sites` groups three neighbours"
    )
    cluster_list: tuple[tuple[Int, ...], ...] = key((), "Point indices of each cluster, for `list`")
    candidates: Int = key(3, "Strongest points that may serve a user", ge=1, le=MAX_POINTS)
    candidate_window_db: Float = key(
        20.0, "Candidates lie within this of the strongest point", "dB", ge=0, le=200
    )
    selection: Annotated[Literal["tti", "subband"], AnyCase] = key(
        "tti", "A user has one point in each"
    )
    hysteresis_db: Float = key(0.0, "Advantage needed to change point", "dB", ge=0, le=30)
    exchange: Annotated[Literal["none", "prices"], AnyCase] = key(
        "none", "With `prices`, clusters pay for the interference that they cause in each other"
    )
    backhaul_ms: Float = key(
        1, "Age of other clusters' prices at their first use", "ms", ge=SHORTEST_TTI_MS, le=1000
    )
    objective: Annotated[Literal["power", "margin", "energy"], AnyCase] = key(
        "power", "Minimise the sum power, the largest share of a cap, or the consumed energy"
    )


class Scenario(Section):
    """One study. Keys left out take their defaults."""

    format_version: Annotated[Literal[1], Number] = key(1, "Version of this format")
    name: str = key("scenario", "Title in reports", min_length=1, max_length=200)
    description: str = key("", "A line about the study", max_length=2000)
    seed: Int = key(1, "Source of every random number", ge=0, le=2**63 - 1)
    drops: Int = key(1, "Independent placements of the users", ge=1, le=100_000)
    ttis: Int = key(200, "Measured length of a drop", "TTIs", ge=1, le=10_000_000)
    warmup_ttis: Int = key(50, "Simulated before measuring starts", "TTIs", ge=0, le=100_000)
    schemes: tuple[Scheme, ...] = key(
        ("dps", "cscb-location", "cscb-channel", "cscb-rsrp"), "Schemes to compare", min_length=1
    )
    traces: bool = key(False, "Also store a row for each scheme and TTI")
    sweep: dict[str, list[Any]] = key({}, "Dotted key to its values; every combination runs")
    network: Network = key(Network(), "Macro sites")
    nodes: Nodes = key(Nodes(), "Low-power nodes")
    users: Users = key(Users(), "Terminals")
    carrier: Carrier = key(Carrier(), "Time-frequency grid")
    channel: Channel = key(Channel(), "Propagation")
    csi: Csi = key(Csi(), "Channel knowledge")
    traffic: Traffic = key(Traffic(), "Demand")
    link: Link = key(Link(), "Link adaptation and HARQ")
    coordination: Coordination = key(Coordination(), "Clusters, candidates and objective")

    @property
    def num_sectors(self) -> int:
        return SECTORS_PER_SITE * self.network.sites

    @property
    def num_bs(self) -> int:
        """Sectors, then nodes. A replayed file has its own count."""
        return self.num_sectors * (1 + self.nodes.per_sector)

    @property
    def num_ut(self) -> int:
        """A replayed file has its own count."""
        return self.num_sectors * self.users.per_sector

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        for fault in faults(self, scenario_keys()):
            raise ValueError(fault)
        return self


def scenario_keys(section: type[Section] = Scenario) -> dict[str, FieldInfo]:
    """Every key by its dotted name; ``json_schema_extra`` holds its ``meaning`` and ``unit``."""
    keys: dict[str, FieldInfo] = {}
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            inner = scenario_keys(type(field.default))
            keys |= {f"{name}.{child}": info for child, info in inner.items()}
        else:
            keys[name] = field
    return keys
