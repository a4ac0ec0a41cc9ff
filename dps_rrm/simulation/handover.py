"""Each user's serving cell, which all schemes share: the strongest, or that of event A3."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.handover import Handover

SAMPLE_MS = 40
LAYER_1_SAMPLES = 5  # A measurement is the mean of the last 200 ms.
PREPARATION_MS = 50
# Settling lasts until the slowest user has come so far that its first cell is forgotten.
SETTLING_M, SETTLING_LIMITS_S = 100.0, (3.0, 10.0)
# A blocked link would be minus infinity in dB, which no filter forgets.
_MEASURABLE_RANGE = 1e-8
# Enough samples to look back as far as the oldest CSI report without starting again.
_SAMPLES_KEPT = 9
_NEVER = np.iinfo(np.int64).max // 2


class Cells(NamedTuple):
    """What a choice of serving cells depends on.

    Attributes:
        gain_at: The true long-term gain in a TTI, ``[num_ut, num_bs]``.
        power_w: Each point's full output, ``[num_bs]``.
        bias_db: Each point's cell individual offset, ``[num_bs]``.
        cluster: ``[num_bs]``.
        noise_w: Over the whole band.
    """

    gain_at: Callable[[int], FloatArray]
    power_w: FloatArray
    bias_db: FloatArray
    cluster: IntArray
    noise_w: float

    def rsrp_at(self, tti: int) -> FloatArray:
        return self.gain_at(tti) * self.power_w


@dataclass(frozen=True)
class Serving:
    """The serving cells in one TTI, in the terms of the scheduler's keywords.

    Attributes:
        cell: The serving point, ``[num_ut]``.
        rsrp: Long-term received power as the network knows it, W, ``[num_ut, num_bs]``.
        candidates: The points of the serving cell's cluster, ``[num_ut, num_bs]``.
        interrupted: The user can receive nothing, because it changes its cell or cannot hear its
            control channel, ``[num_ut]``.
        failures: Each user's lost links and failed handovers so far, ``[2, num_ut]``.
    """

    cell: IntArray
    rsrp: FloatArray
    candidates: BoolArray
    interrupted: BoolArray
    failures: IntArray


def cell_identities(settings: Handover, cluster: IntArray) -> IntArray:
    """Each point's identity, ``[num_bs]``. Only a change of identity is a handover."""
    return cluster if settings.shared_cell_id else np.arange(len(cluster))


def _any_within(margin_db: float, level: FloatArray, seed: list[int]) -> IntArray:
    """For each user, a random one of the cells within a margin of the strongest."""
    if margin_db <= 0:
        return np.asarray(level.argmax(axis=1))
    within = level >= level.max(axis=1, keepdims=True) * 10 ** (-margin_db / 10)
    return np.asarray((within * (1 + np.random.default_rng(seed).random(level.shape))).argmax(1))


class StrongestCell:
    """The strongest cell serves, or one within the handover margin, with no interruption."""

    def __init__(self, settings: Handover, cells: Cells, seed: int) -> None:
        self._margin_db, self._cells, self._seed = settings.margin_db, cells, [seed, *b"margin"]
        self._gain: FloatArray | None = None

    def at(self, tti: int) -> Serving:
        """The serving cells of any TTI. They are one object for as long as the gains are."""
        if (gain := self._cells.gain_at(tti)) is not self._gain:
            _, power_w, bias_db, cluster, _ = self._cells
            self._gain, rsrp, none = gain, gain * power_w, np.zeros((2, len(gain)), np.int64)
            cell = _any_within(self._margin_db, rsrp * 10 ** (bias_db / 10), self._seed)
            self._serving = Serving(cell, rsrp, cluster == cluster[cell, None], none[0] > 0, none)
        return self._serving


@dataclass(frozen=True)
class _State:
    """From the sample in ``tti`` to the next. The arrays have a row for each user.

    Attributes:
        level_db: The filtered measurements with the bias, ``[num_ut, num_bs]``.
        source: The cell until TTI ``start``.
        target: The cell from then on. The change interrupts the user until just before ``end``.
        unheard: The control channel of each of these two is under Qout, ``[2, num_ut]``.
        t310: The TTI in which that timer started, if it runs.
        stranded: The user has missed a handover's command, and has not heard its cell since.
        failures: As in ``Serving``.
    """

    tti: int
    level_db: FloatArray
    source: IntArray
    target: IntArray
    start: IntArray
    end: IntArray
    unheard: BoolArray
    t310: IntArray
    stranded: BoolArray
    failures: IntArray

    def cell(self, tti: int) -> IntArray:
        return np.where(tti >= self.start, self.target, self.source)

    def changing(
        self, users: BoolArray, target: IntArray, start: IntArray | int, pause: IntArray | int
    ) -> "_State":
        """With these users on their way to ``target``, in place of any earlier plan."""
        new = np.broadcast_arrays(self.cell(self.tti), target, start, start + pause)
        old = self.source, self.target, self.start, self.end
        source, target, start, end = np.where(users, new, old)
        return replace(self, source=source, target=target, start=start, end=end)


class EventA3:
    """Handover once a neighbour has led by an offset for the time to trigger (TS 36.331, 5.5.4.4).

    Radio links are monitored as in TR 36.839. All of it depends on long-term powers alone, so it
    starts some seconds before the drop.

    Args:
        speed: At which the slowest user travels, m/s.
    """

    def __init__(
        self, settings: Handover, carrier: Carrier, cells: Cells, seed: int, speed: float = 0.0
    ) -> None:
        self._settings, self._ttis, self._cells = settings, carrier.ttis, cells
        self._identity = cell_identities(settings, cells.cluster)
        self._seed, self._period = [seed, *b"handover"], carrier.ttis(SAMPLE_MS)
        settling_s = np.clip(SETTLING_M / speed if speed else np.inf, *SETTLING_LIMITS_S)
        self._first = -self._period * round(1e3 * settling_s / SAMPLE_MS)
        self._recent: deque[_State] = deque(maxlen=_SAMPLES_KEPT)

    def at(self, tti: int) -> Serving:
        """The serving cells of any TTI since settling began. Rising TTIs are cheap."""
        if not self._recent or tti < self._recent[0].tti:
            self._coming = self._states()
            self._recent.clear()
        while not self._recent or tti >= self._recent[-1].tti + self._period:
            self._recent.append(next(self._coming))
        state = self._recent[max(tti - self._recent[0].tti, 0) // self._period]
        cell, cluster = state.cell(tti), self._cells.cluster
        silent = np.where(tti < state.start, state.unheard[0], state.unheard[1] | (tti < state.end))
        rsrp = 10 ** ((state.level_db - self._cells.bias_db) / 10)
        return Serving(cell, rsrp, cluster == cluster[cell, None], silent, state.failures)

    def _states(self) -> Iterator[_State]:
        settings, first = self._settings, self._first
        level_db = self._level_db(self._cells.rsrp_at(first))
        # Where a user came from is unknown, so any cell that A3 would not leave may serve it.
        cell = _any_within(settings.event[0], 10 ** (level_db / 10), [*self._seed, 1])
        past, none = np.full(len(cell), first), np.zeros((2, len(cell)), np.int64)
        never = np.full(len(cell), _NEVER)
        state = _State(first, level_db, cell, cell, past, past, none > 0, never, none[0] > 0, none)
        since = np.full(level_db.shape, _NEVER)

        for tti, rsrp, level_db in self._measurements():
            state = replace(state, tti=tti, level_db=level_db)
            since = np.where(self._leads(state), np.minimum(since, tti), _NEVER)
            state = self._monitored(self._triggered(state, since), rsrp)
            sinr_db = [self._control_sinr_db(rsrp, cell) for cell in (state.source, state.target)]
            yield replace(state, unheard=np.less(sinr_db, settings.qout_db))

    def _leads(self, state: _State) -> BoolArray:
        """The neighbours that meet A3's condition, for users who are free to report them."""
        own = np.arange(len(state.source)), state.cell(state.tti)
        leads = state.level_db > state.level_db[own][:, None] + self._settings.event[0]
        leads[own] = False
        leads[(state.tti < state.end) | state.stranded] = False
        return leads

    def _triggered(self, state: _State, since: IntArray) -> _State:
        """Prepare a handover where a neighbour has led ``since`` the time to trigger."""
        reported = since + self._ttis(self._settings.event[1])
        due = reported < state.tti + self._period
        target = np.where(due, state.level_db, -np.inf).argmax(axis=1)
        start = reported[np.arange(len(target)), target] + self._ttis(PREPARATION_MS)
        is_handover = self._identity[target] != self._identity[state.cell(state.tti)]
        pause = self._ttis(self._settings.interruption_ms) * is_handover
        return state.changing(due.sum(axis=1) > 0, target, start, pause)

    def _monitored(self, state: _State, rsrp: FloatArray) -> _State:
        """Fail the handovers whose command is not heard, and re-establish lost links."""
        settings, tti = self._settings, state.tti
        cell = state.cell(tti - 1)
        sinr_db = self._control_sinr_db(rsrp, cell)
        unheard, connecting = sinr_db < settings.qout_db, (state.start < tti) & (tti < state.end)
        t310 = np.where(unheard, np.minimum(state.t310, tti), state.t310)
        t310[(sinr_db > settings.qin_db) | connecting] = _NEVER
        lost = tti - t310 >= self._ttis(settings.t310_ms)

        pending = self._identity[state.target] != self._identity[cell]
        commanded = pending & (state.start < tti + self._period)
        failed = (commanded & unheard) | (pending & lost)
        # Choosing a cell after a lost link knows no range expansion.
        best = (state.level_db - self._cells.bias_db).argmax(axis=1)
        pause = self._ttis(settings.reestablishment_ms) * lost
        return replace(
            state.changing(failed | lost, np.where(lost, best, cell), tti, pause),
            t310=np.where(lost | (commanded & ~unheard), _NEVER, t310),
            stranded=(state.stranded | failed) & unheard & ~lost,
            failures=state.failures + np.array([lost, failed]),
        )

    def _control_sinr_db(self, rsrp: FloatArray, cell: IntArray) -> FloatArray:
        """With all cells at full load. The points of one identity send the same control signals."""
        own = self._identity == self._identity[cell, None]
        sinr = rsrp.sum(axis=1, where=own) / (rsrp.sum(axis=1, where=~own) + self._cells.noise_w)
        return np.asarray(10 * np.log10(np.maximum(sinr, _MEASURABLE_RANGE)))

    def _measurements(self) -> Iterator[tuple[int, FloatArray, FloatArray]]:
        """The TTI of each sample, the true powers, and the levels after both filters."""
        rng = np.random.default_rng(self._seed)
        # The weight is that of 200 ms; the filter keeps its time constant at a faster rate.
        weight = 1 - (1 - 2 ** (-self._settings.event[2] / 4)) ** (1 / LAYER_1_SAMPLES)
        sample_error_db = self._settings.error_db * LAYER_1_SAMPLES**0.5
        filtered = self._level_db(self._cells.rsrp_at(self._first))
        samples = deque([filtered] * LAYER_1_SAMPLES, LAYER_1_SAMPLES)
        for tti in count(self._first, self._period):
            rsrp = self._cells.rsrp_at(tti)
            samples.append(rng.normal(self._level_db(rsrp), sample_error_db))
            filtered = filtered + weight * (np.mean(samples, axis=0) - filtered)
            yield tti, rsrp, filtered

    def _level_db(self, rsrp: FloatArray) -> FloatArray:
        """With the bias."""
        floor = np.maximum(_MEASURABLE_RANGE * rsrp.max(axis=1, keepdims=True), 1e-30)
        return np.asarray(10 * np.log10(np.maximum(rsrp, floor)) + self._cells.bias_db)
