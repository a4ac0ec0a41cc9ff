"""The electricity that a point draws, sending and asleep."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.errors import InputError

MOST = 1e9
Times = FloatArray | IntArray | float


class EarthRow(NamedTuple):
    """One transceiver chain of hardware that is built for an output of ``rated_w``."""

    awake_w: float
    slope: float
    sleep_w: float
    rated_w: float


EARTH = {
    "macro": EarthRow(130.0, 4.7, 75.0, 20.0),
    "rrh": EarthRow(84.0, 2.8, 56.0, 20.0),
    "micro": EarthRow(56.0, 2.6, 39.0, 6.3),
    "pico": EarthRow(6.8, 4.0, 4.3, 0.13),
    "femto": EarthRow(4.8, 8.0, 2.9, 0.05),
}
FAR_FROM_RATED_DB = 7.0
"""Half the widest step between two rows is 8.4 dB, so most outputs have a row within this."""
WIDE_AREA_W = 6.31
"""38 dBm. Above it, TS 36.104 knows only wide-area base stations."""


def distances_db(cap_w: float, chains: int) -> dict[str, float]:
    """How far each EARTH row's rated output lies from a point's cap for one antenna."""
    return {name: abs(10 * np.log10(row.rated_w * chains / cap_w)) for name, row in EARTH.items()}


def fitting_row(cap_w: float, chains: int) -> str:
    """The EARTH row that is rated nearest to the cap; for a wide area, the macro's if it fits."""
    distance_db = distances_db(cap_w, chains)
    if cap_w > WIDE_AREA_W and distance_db["macro"] <= FAR_FROM_RATED_DB:
        return "macro"
    return min(distance_db, key=distance_db.__getitem__)


# TR 38.864, clause 5.1, by category, in its relative units: micro sleep and full load for each
# reference set, then light and deep sleep as (power, transition in ms, its energy in units × ms).
_TR38864 = {
    1: ((55, 50, 38), (280, 200, 152), ((25, 6, 90), (1, 50, 1000))),
    2: ((5.5, 5, 3), (32, 26, 17.6), ((2.1, 640, 1088), (1, 10_000, 17_000))),
}
_TR38864_FIXED_SHARE = 0.4


@dataclass(frozen=True)
class PowerModel:
    """What one point draws, with all its antennas.

    Attributes:
        awake_w: In a TTI in which it sends, before its output is counted.
        slope: Watts drawn for each watt sent.
        sleep_w: In a TTI in which it does not send but could: micro sleep.
        sleep_states: Ever deeper states, each ``(power_w, transition_ms, transition_j)``. The
            time is that of falling asleep and waking, half each. The energy is drawn evenly
            over that time, once for each sleep and on top of the state's power.
        sync_ms: The period of the synchronisation signal. In the last TTI of each period the point
            draws ``awake_w``, with or without data. With ``math.inf`` it sends none.
    """

    awake_w: float
    slope: float
    sleep_w: float
    sleep_states: Sequence[Sequence[float]] = ()
    sync_ms: float = 20.0

    def __post_init__(self) -> None:
        for name, least in (("awake_w", 0), ("slope", 1e-6), ("sleep_w", 0)):
            object.__setattr__(self, name, checks.number(name, getattr(self, name), least, MOST))
        object.__setattr__(self, "sync_ms", checks.number("sync_ms", self.sync_ms, 1e-3, np.inf))
        states = checks.numbers("sleep_states", self.sleep_states, 0, MOST)
        if states.size and states.shape[1:] != (3,):
            raise InputError(
                f"sleep_states has shape {states.shape}; "
                "expected (power_w, transition_ms, transition_j) for each state"
            )
        states = states.reshape(-1, 3)
        powers = [self.awake_w, self.sleep_w, *states[:, 0].tolist()]
        if (np.diff(powers) > 0).any():
            raise InputError(
                f"awake_w, sleep_w and sleep_states draw {', '.join(f'{w:g}' for w in powers)} W; "
                "expected each to draw no more than the one before"
            )
        object.__setattr__(self, "sleep_states", tuple(map(tuple, states.tolist())))

    @classmethod
    def earth(cls, row: str = "macro", chains: int = 4) -> Self:
        """A row of the EARTH model (Auer et al., 2011), for a point with so many transceivers."""
        chain = EARTH[checks.choice("the EARTH row", row, tuple(EARTH))]
        chains = checks.count("chains", chains)
        return cls(chains * chain.awake_w, chain.slope, chains * chain.sleep_w)

    @classmethod
    def tr38864(
        cls,
        category: int = 1,
        reference_set: int = 2,
        *,
        max_power_dbm: float = 46.0,
        full_load_w: float | None = None,
    ) -> Self:
        """The model of 3GPP TR 38.864, with all antennas on whenever the point sends.

        Args:
            category: 1, or 2 for hardware whose transitions take seconds.
            reference_set: 1 (TDD, 100 MHz), 2 (FDD, 20 MHz) or 3 (FR2).
            max_power_dbm: The point's output at full load.
            full_load_w: What it draws then. 3GPP gives no watts; by default this is what
                ``PowerModel.earth()`` draws at the same output.
        """
        if (
            checks.count("category", category) > 2
            or checks.count("reference_set", reference_set) > 3
        ):
            raise InputError(
                f"category is {category} and reference_set {reference_set}; "
                "expected 1 or 2, and 1 to 3"
            )
        output_w = 10 ** (checks.number("max_power_dbm", max_power_dbm, -60, 90) / 10 - 3)
        if full_load_w is None:
            full_load_w = float(cls.earth().drawn_w([output_w])[0])
        micros, fulls, states = _TR38864[category]
        micro, full = micros[reference_set - 1], fulls[reference_set - 1]
        unit_w = checks.number("full_load_w", full_load_w, 1e-3, MOST) / full
        return cls(
            awake_w=unit_w * (micro + _TR38864_FIXED_SHARE * (full - micro)),
            slope=unit_w * (1 - _TR38864_FIXED_SHARE) * (full - micro) / output_w,
            sleep_w=unit_w * micro,
            sleep_states=[(unit_w * p, ms, unit_w * energy / 1e3) for p, ms, energy in states],
        )

    def drawn_w(
        self, bs_power: ArrayLike, bs_sleep: ArrayLike = 0, tti_ms: float = 1.0
    ) -> FloatArray:
        """The power drawn in each TTI, from these fields of the decisions, each ``[tti, ...]``.

        The arrays start with the scheduler's first TTI, from which synchronisation is counted. A
        transition's energy is spread over the first and the last TTIs of its sleep. A sleep that
        lasts to the end of the arrays is taken to end as soon after that as it can.
        """
        power = np.atleast_1d(checks.numbers("bs_power", bs_power, 0, MOST))
        depth = checks.integers("bs_sleep", bs_sleep)
        checks.numbers("bs_sleep", depth, 0, len(self.sleep_states))
        if depth.ndim and depth.shape != power.shape:
            raise InputError(f"bs_sleep has shape {depth.shape}; expected {power.shape}")
        power, depth = power[..., None], np.broadcast_to(depth, power.shape)[..., None]
        hardware = Hardware.of([self], checks.number("tti_ms", tti_ms, 1e-6, MOST))
        tti = np.indices(depth.shape)[0]
        begins, ends = (np.diff(depth, axis=0, **{side: -1}) != 0 for side in ("prepend", "append"))
        start = np.maximum.accumulate(tti * begins)
        end = np.minimum.accumulate(np.where(ends, tti + 1, len(tti))[::-1])[::-1]
        earliest = start + hardware.transition_ttis[0, depth]
        end = np.where(end == len(tti), np.maximum(end, earliest), end)
        transition = hardware.transition_between(depth, start, end, tti, tti + 1)
        return np.asarray(sum(hardware.parts(tti, power, depth)) + transition)[..., 0]


Models = str | PowerModel | tuple[str | PowerModel, ...] | None


def checked_models(name: str, value: Any) -> Models:
    """A model or the name of an EARTH row, or one of these for each point."""
    several = isinstance(value, list | tuple | np.ndarray) and np.iterable(value)
    for model in value if several else [value]:
        if not isinstance(model, PowerModel) and not (isinstance(model, str) and model in EARTH):
            raise InputError(
                f"{name} holds {model!r}; expected a PowerModel or one of {', '.join(EARTH)}"
            )
    return tuple(value) if several else value


def for_each_point(models: Models, chains: IntArray, cap_w: FloatArray) -> list[PowerModel]:
    """The points' ``chains`` and caps, each ``[num_bs]``, complete the EARTH rows."""
    each = models if isinstance(models, tuple) else (models,) * len(chains)
    if len(each) != len(chains):
        raise InputError(f"power_model has {len(each)} models, but h_freq has {len(chains)} points")
    return [
        model if isinstance(model, PowerModel) else PowerModel.earth(model or fitting_row(w, n), n)
        for model, n, w in zip(each, chains, cap_w, strict=True)
    ]


@dataclass(frozen=True)
class Hardware:
    """The models of all points, in TTIs. Arrays are ``[num_bs]`` or ``[num_bs, depth]``.

    Depth 0 is micro sleep. A depth that a point lacks has a transition that never ends.
    """

    awake_w: FloatArray
    slope: FloatArray
    sleep_w: FloatArray
    transition_ttis: FloatArray
    transition_w_ttis: FloatArray
    sync_ttis: FloatArray

    @classmethod
    def of(cls, models: Sequence[PowerModel], tti_ms: float) -> Self:
        states = np.zeros((len(models), 1 + max(len(m.sleep_states) for m in models), 3))
        for rows, model in zip(states, models, strict=True):
            rows[:] = model.sleep_w, np.inf, 0
            rows[: 1 + len(model.sleep_states)] = [(model.sleep_w, 0, 0), *model.sleep_states]
        ttis = np.ceil(np.round(states[..., 1] / tti_ms, 6))
        ttis[:, 1:] = ttis[:, 1:].clip(1)
        awake_w, slope, sync_ms = np.array([(m.awake_w, m.slope, m.sync_ms) for m in models]).T
        sync_ttis = np.round(sync_ms / tti_ms).clip(1)
        return cls(awake_w, slope, states[..., 0], ttis, states[..., 2] * 1e3 / tti_ms, sync_ttis)

    def sync_in(self, tti: Times) -> FloatArray:
        """The TTIs from this one until each point's next synchronisation signal."""
        return np.asarray(self.sync_ttis - 1 - tti % self.sync_ttis)

    @cached_property
    def waking_ttis(self) -> FloatArray:
        return np.ceil(self.transition_ttis / 2)

    def parts(
        self, tti: Times, bs_power: FloatArray, depth: IntArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A TTI's watts without data, awake with data, and for the output, ``[..., num_bs]``."""
        asleep, sends = self.sleep_w[np.arange(len(self.slope)), depth], bs_power > 0
        idle = np.where(self.sync_in(tti) == 0, self.awake_w, asleep)
        return idle * ~sends, self.awake_w * sends, self.slope * bs_power

    def transition_between(
        self, depth: IntArray, start: IntArray, end: Times, since: Times, until: Times
    ) -> FloatArray:
        """W × TTIs that the transitions of a sleep take from ``since`` to ``until``.

        The sleep lasts from ``start`` to ``end``, which may be infinite. The point falls asleep in
        its first TTIs and wakes in its last. All arguments broadcast to ``[..., num_bs]``.
        """
        state = np.arange(len(self.slope)), depth
        # A sleep that gives way to a deeper one may be shorter than its own transition.
        ttis = np.minimum(self.transition_ttis[state], end - start).clip(1)
        waking = np.ceil(ttis / 2)
        spent = sum(
            (np.minimum(last, until) - np.maximum(first, since)).clip(0)
            for first, last in ((start, start + ttis - waking), (end - waking, end))
        )
        return np.asarray(self.transition_w_ttis[state] * spent / ttis)

    def idle_w(self, ttis: FloatArray) -> FloatArray:
        """Mean power of a pause of so many TTIs, ``[..., num_bs]``, at each depth."""
        return self.sleep_w + self.transition_w_ttis / np.maximum(ttis, 1)[..., None]

    def cycle_w(self, period: FloatArray, permitted: BoolArray | bool = True) -> FloatArray:
        """Mean power of being awake once in a ``period``, else at the best permitted depth."""
        fits = permitted & (self.transition_ttis <= period[..., None] - 1)
        idle_w = np.where(fits, self.idle_w(period - 1), np.inf).min(axis=-1)
        return np.asarray(idle_w + (self.awake_w - idle_w) / period)
