"""Each user's serving cell, which all schemes share: the strongest, or that of event A3."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Serving:
    """The serving cells in one TTI, in the terms of the scheduler's keywords.

    Attributes:
        cell: The serving point, ``[num_ut]``.
        rsrp: Long-term received power as the network knows it, W, ``[num_ut, num_bs]``. With the
            bias, the serving cell is the strongest of the candidates.
        candidates: The points that may serve the user, ``[num_ut, num_bs]``.
        interrupted: The user is changing its cell and can receive nothing, ``[num_ut]``.
    """

    cell: IntArray
    rsrp: FloatArray
    candidates: BoolArray
    interrupted: BoolArray


def ideal_serving(rsrp: FloatArray, bias_db: FloatArray) -> Serving:
    """The strongest point serves, at once and without an interruption."""
    cell = (rsrp * 10 ** (bias_db / 10)).argmax(axis=1)
    return Serving(cell, rsrp, np.ones(rsrp.shape, bool), np.zeros(len(rsrp), bool))


def cell_identities(settings: Handover, cluster: IntArray) -> IntArray:
    """Each point's identity, ``[num_bs]``. Only a change of identity is a handover."""
    return cluster if settings.shared_cell_id else np.arange(len(cluster))


class _State(NamedTuple):
    """From the sample in ``tti`` to the next. A user's latest handover is from ``source`` to
    ``target``, and interrupts it from TTI ``start`` to just before ``end``.
    """

    tti: int
    level_db: FloatArray
    source: IntArray
    target: IntArray
    start: IntArray
    end: IntArray

    def cell(self, tti: int) -> IntArray:
        return np.where(tti >= self.start, self.target, self.source)


class EventA3:
    """Handover once a neighbour has led by an offset for the time to trigger (TS 36.331, 5.5.4.4).

    It depends on long-term powers alone, so it starts some seconds before the drop.

    Args:
        rsrp_at: The true long-term received power in a TTI, W, ``[num_ut, num_bs]``.
        bias_db: Each point's cell individual offset, ``[num_bs]``.
        cluster: ``[num_bs]``.
        speed: At which the slowest user travels, m/s.
    """

    def __init__(
        self,
        settings: Handover,
        carrier: Carrier,
        rsrp_at: Callable[[int], FloatArray],
        bias_db: FloatArray,
        cluster: IntArray,
        seed: int,
        speed: float = 0.0,
    ) -> None:
        self._settings, self._ttis, self._rsrp_at = settings, carrier.ttis, rsrp_at
        self._bias_db, self._cluster, self._seed = bias_db, cluster, [seed, *b"handover"]
        self._period = carrier.ttis(SAMPLE_MS)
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
        cell = state.cell(tti)
        candidates = self._cluster == self._cluster[cell, None]
        # The scheduler takes the strongest candidate for the serving cell, so that is put on top.
        level_db = state.level_db.copy()
        top_db = level_db.max(axis=1, where=candidates, initial=-np.inf)
        level_db[np.arange(len(cell)), cell] = top_db + 1e-3
        rsrp = 10 ** ((level_db - self._bias_db) / 10)
        return Serving(cell, rsrp, candidates, (state.start <= tti) & (tti < state.end))

    def _states(self) -> Iterator[_State]:
        rng = np.random.default_rng(self._seed)
        offset_db, trigger_ms, _ = self._settings.event
        identity = cell_identities(self._settings, self._cluster)
        first = self._first
        level_db = self._true_level_db(first)
        # Where a user came from is unknown, so any cell that A3 would not leave may serve it.
        kept = level_db >= level_db.max(axis=1, keepdims=True) - max(offset_db, 0)
        cell = (kept * (1 + rng.random(kept.shape))).argmax(axis=1)
        users, long_ago = np.arange(len(cell)), np.full(len(cell), first)
        state = _State(first, level_db, cell, cell, long_ago, long_ago)
        since = np.full(level_db.shape, _NEVER)

        for tti, level_db in self._measurements(first, rng):
            cell = state.cell(tti)
            leads = level_db > level_db[users, cell, None] + offset_db
            leads[users, cell] = False
            leads[tti < state.end] = False
            since = np.where(leads, np.minimum(since, tti), _NEVER)
            reported = since + self._ttis(trigger_ms)
            due = reported < tti + self._period
            target = np.where(due, level_db, -np.inf).argmax(axis=1)
            start = reported[users, target] + self._ttis(PREPARATION_MS)
            pause = self._ttis(self._settings.interruption_ms)
            end = start + pause * (identity[target] != identity[cell])
            latest = np.where(due.any(axis=1), (cell, target, start, end), state[2:])
            state = _State(tti, level_db, *latest)
            yield state

    def _measurements(
        self, first: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, FloatArray]]:
        """The TTI of each sample, and the levels after both filters, ``[num_ut, num_bs]``."""
        # The weight is that of 200 ms; the filter keeps its time constant at a faster rate.
        weight = 1 - (1 - 2 ** (-self._settings.event[2] / 4)) ** (1 / LAYER_1_SAMPLES)
        sample_error_db = self._settings.error_db * LAYER_1_SAMPLES**0.5
        filtered = self._true_level_db(first)
        samples = deque([filtered] * LAYER_1_SAMPLES, LAYER_1_SAMPLES)
        for tti in count(first, self._period):
            samples.append(rng.normal(self._true_level_db(tti), sample_error_db))
            filtered = filtered + weight * (np.mean(samples, axis=0) - filtered)
            yield tti, filtered

    def _true_level_db(self, tti: int) -> FloatArray:
        """With the bias."""
        rsrp = self._rsrp_at(tti)
        floor = np.maximum(_MEASURABLE_RANGE * rsrp.max(axis=1, keepdims=True), 1e-30)
        return np.asarray(10 * np.log10(np.maximum(rsrp, floor)) + self._bias_db)
