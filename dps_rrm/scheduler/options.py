"""The scheduler's options, checked. They read back in the units in which they were given."""

# ruff: noqa: RUF009 (_option returns a field, not a shared default)

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property, partial
from typing import Any

from dps_rrm import checks
from dps_rrm.arrays import FloatArray
from dps_rrm.errors import InputError
from dps_rrm.power_model import Models, checked_models
from dps_rrm.scheduler.rates import RateTable
from dps_rrm.scheduler.schemes import SCHEMES, Scheme, find_scheme
from dps_rrm.text import did_you_mean

MAX_STREAMS = 4


def _option(default: Any, check: Callable[..., Any], **limits: Any) -> Any:
    """A field that holds ``check(name, value, **limits)``, or ``None`` if that is its default."""
    return field(default=default, metadata={"check": partial(check, **limits)})


def _rate_table(name: str, value: Any) -> RateTable:
    if not isinstance(value, RateTable):
        raise InputError(
            f"{name} is {value!r}; expected a RateTable, such as dps_rrm.sionna.rate_table gives"
        )
    return value


def _clusters(_name: str, value: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(points.tolist()) for points in checks.cluster_lists(value))


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of ``Scheduler``, each also an attribute of it.

    Attributes:
        bs_max_power_dbm: Each point's power cap over the whole band, a scalar or ``[num_bs]``.
        sinr_target_db: The target for the signal to interference and noise ratio (SINR), a scalar
            or ``[batch, num_ut]``. With a rate table it sets the highest modulation and coding
            scheme (MCS) to use, unless ``raise_targets`` is set.
        subband_size: The number of subcarriers that share a precoder. The last subband may be
            shorter.
        scheme: A name in ``SCHEMES``, a ``Scheme``, or a policy of your own: any callable from an
            ``Observation`` to an ``Assignment``.
        clusters: Lists of the points that decide together. ``None`` is one cluster of all.
        objective: What to minimise. ``"power"`` is the total transmit power, and ``"margin"`` the
            greatest share of its cap that any point uses. ``"energy"`` is the electricity that the
            points draw, for which they send in bursts and sleep.
        selection: With ``"tti"`` a user has one point in a TTI, and with ``"subband"`` one on each
            subband.
        max_candidates: Only this many points of its cluster may serve a user: those with the
            greatest long-term received power.
        candidate_window_db: Only points whose long-term received power lies within this of the
            strongest may serve a user.
        bias_db: A range-expansion bias that is added to each point's long-term received power, a
            scalar or ``[num_bs]``.
        switching_penalty_db: How much better another point must be for a user to move.
        rate_table: The MCSs to choose from. Without it, a user gets its SINR target or is deferred.
        raise_targets: Maximise proportionally fair throughput within the caps, in place of saving
            power. It needs a ``rate_table``.
        resource_elements: The number of data resource elements for which one subcarrier of
            ``h_freq`` stands in a TTI. The default is its number of symbols.
        fairness_window: TTIs over which throughput is averaged.
        interference_window: TTIs over which other clusters' transmissions are averaged.
        rsrp_window: TTIs over which the CSI's gain is averaged, where a call gives no ``rsrp``.
        exchange: With ``"prices"`` each cluster pays for the interference that it causes in the
            others; with ``"none"`` it only measures theirs.
        backhaul_ttis: The age of the other clusters' prices when they are first used.
        max_streams: The most streams that a user gets, up to 4 and up to its number of antennas.
        max_layers: The most layers that one point sends on a subband, such as NR's 12.
        power_model: For the energy objective: a ``PowerModel`` or the name of an EARTH row, or one
            of these for each point. ``None`` gives each point the row that fits its power cap.
        tti_ms: The length of a TTI, by which the power model's transition times are counted.
        round_trip_ttis: The time from a transmission to its retransmission. The energy objective
            leaves this much of a deadline for one, and keeps the point ready to send it.
        effort: How many restarts the searches may spend, relative to the default. Their time
            grows about in proportion.
    """

    bs_max_power_dbm: float | FloatArray = _option(46.0, checks.decibels)
    sinr_target_db: float | FloatArray = _option(5.0, checks.decibels)
    subband_size: int = _option(12, checks.count)
    scheme: Scheme | Callable[[Any], Any] = _option("dps", lambda _name, value: find_scheme(value))
    clusters: Sequence[Sequence[int]] | None = _option(None, _clusters)
    _: KW_ONLY
    objective: str = _option("power", checks.choice, options=("power", "margin", "energy"))
    selection: str = _option("tti", checks.choice, options=("tti", "subband"))
    max_candidates: int | None = _option(None, checks.count)
    candidate_window_db: float | None = _option(None, checks.number, low=0, high=checks.MAX_DB)
    bias_db: float | FloatArray = _option(0.0, checks.decibels)
    switching_penalty_db: float = _option(0.0, checks.number, low=0, high=checks.MAX_DB)
    rate_table: RateTable | None = _option(None, _rate_table)
    raise_targets: bool = _option(False, lambda _name, value: bool(value))
    resource_elements: float | None = _option(None, checks.number, low=1e-3, high=1e9)
    fairness_window: float = _option(100, checks.number, low=1, high=1e9)
    interference_window: float = _option(4, checks.number, low=1, high=1e9)
    rsrp_window: float = _option(200, checks.number, low=1, high=1e9)
    exchange: str = _option("none", checks.choice, options=("none", "prices"))
    backhaul_ttis: int = _option(1, checks.count)
    max_streams: int = _option(1, checks.count)
    max_layers: int | None = _option(None, checks.count)
    power_model: Models = _option(None, checked_models)
    tti_ms: float = _option(1.0, checks.number, low=1e-6, high=1e9)
    round_trip_ttis: int = _option(8, checks.count)
    effort: float = _option(1.0, checks.number, low=1e-6, high=1e6)

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None or option.default is not None:
                object.__setattr__(self, option.name, option.metadata["check"](option.name, value))
        if self.max_streams > MAX_STREAMS:
            raise InputError(f"max_streams is {self.max_streams}; expected 1 to {MAX_STREAMS}")
        if self.raise_targets and self.rate_table is None:
            raise InputError(
                "raise_targets needs a rate_table, whose thresholds it raises them to; "
                "dps_rrm.sionna.rate_table makes one"
            )

    @property
    def shapes(self) -> tuple[Any, ...]:
        """What the shapes of a decision depend on. A traced graph cannot follow a change in it."""
        return self.subband_size, self.joint, self.max_streams

    @property
    def rule(self) -> Scheme:
        """The scheme. A caller's own policy chooses among the candidates of DPS."""
        return self.scheme if isinstance(self.scheme, Scheme) else SCHEMES["dps"]

    @property
    def joint(self) -> bool:
        return self.rule.transmission == "joint"

    @property
    def uncoordinated(self) -> bool:
        return self.rule.transmission == "uncoordinated"

    @property
    def full_power(self) -> bool:
        """Whether a point sends at its full power density, on beams that follow no SINR target."""
        return self.rule.single_user

    @property
    def raising(self) -> bool:
        """Whether all power will be used."""
        return self.raise_targets or self.full_power

    @property
    def minimises_margin(self) -> bool:
        return self.objective == "margin" and not self.raising

    @cached_property
    def cap(self) -> FloatArray:
        """W."""
        return checks.from_db("bs_max_power_dbm", self.bs_max_power_dbm) / 1000

    @cached_property
    def target(self) -> FloatArray:
        """Linear."""
        return checks.from_db("sinr_target_db", self.sinr_target_db)

    @cached_property
    def bias(self) -> FloatArray:
        """Linear."""
        return checks.from_db("bias_db", self.bias_db)


OPTIONS = tuple(option.name for option in fields(Options))


def refuse_unknown(owner: object, name: str, base: type) -> None:
    """Refuse what looks like a misspelt option. A subclass of ``base`` may add any attribute."""
    if name.startswith("_") or type(owner) is not base or hasattr(owner, name):
        return
    if hint := did_you_mean(name, OPTIONS, cutoff=0.75):
        raise AttributeError(f"{base.__name__} has no option {name!r}.{hint}")
