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

    The manual's pages "The scheduler" and "Energy" give the meaning and the unit of each.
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
