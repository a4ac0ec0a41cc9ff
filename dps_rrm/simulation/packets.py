"""What became of the packets that count: their delays, their losses and a list of them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.link.queues import NONE, Pieces, Queues
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.traffic import Sources

MAX_LISTED = 50_000
"""The table of a drop lists this many packets for each scheme, and after them only the files."""
LEAST_RUN_ON_MS = 2000


class Ages:
    """A histogram of ages in TTIs for each of several groups."""

    def __init__(self, groups: int) -> None:
        self._counts = np.zeros((groups, 64), np.int64)

    def add(self, group: IntArray, age: IntArray, count: ArrayLike) -> None:
        if len(age) and (oldest := age.max()) >= self._counts.shape[1]:
            self._counts = np.pad(self._counts, [(0, 0), (0, oldest)])
        np.add.at(self._counts, (group, age), count)

    def quantile(self, share: float) -> FloatArray:
        """The age that this share of each group does not exceed; NaN for an empty group."""
        below = self._counts.cumsum(axis=1)
        total = below[:, -1]
        return np.where(total > 0, (below < share * total[:, None]).sum(axis=1), np.nan)


class Packets:
    """The packets that arrive in the measured TTIs, and whose deadline, if any, is in them too.

    Those left from the warm-up are the slow ones, so counting them would bias the sample. A packet
    that is decoded in the TTI of its arrival has a delay of one TTI.

    Attributes:
        count: The packets of each user, ``[scheme, num_ut]``.
        lost: Those of them that were not decoded whole and in time.
        ages: Their delays by scheme and class. A lost one counts with the time that it had.
    """

    def __init__(self, scenario: Scenario, sources: Sources) -> None:
        self._scenario, self._sources = scenario, sources
        self._classes, self._start = len(scenario.traffic.groups), scenario.warmup_ttis
        self.count, self.lost = np.zeros((2, len(scenario.schemes), len(sources.budget)), np.int64)
        self.ages = Ages(len(scenario.schemes) * self._classes)
        counted_ttis = np.where(
            sources.has_files,
            sources.of_users("counted_share") * scenario.ttis,
            scenario.ttis - sources.budget + 1,
        )
        self._counted_before = self._start + counted_ttis * sources.counted
        run_on_ms = scenario.traffic.run_on_ms
        if run_on_ms is None:
            run_on_ms = max(scenario.ttis * scenario.carrier.tti_ms, LEAST_RUN_ON_MS)
        self._limit = self._start + scenario.ttis + scenario.carrier.ttis(run_on_ms)
        self._first_unlisted = MAX_LISTED
        self._rows = [np.zeros((7, 0), np.int64)]

    def add(self, tti: int, arrived: int, ended: Pieces, lost: BoolArray) -> None:
        """Count the packets that have ended in this TTI, in which so many others arrived."""
        self._first_unlisted += arrived * (tti < self._start)
        self._count(tti, ended, lost, missing=0)

    def go_on(self, tti: int, queues: Queues) -> BoolArray:
        """Which schemes still have files to finish after the window, ``[scheme]``.

        At the limit none has, and the files that remain count with their bits and time so far.
        """
        pieces = queues.pieces
        is_open = self._counts(pieces) & (pieces.packet != NONE)
        if tti + 1 < self._limit:
            return np.asarray(queues.total(pieces.queue, is_open).any(axis=1))
        columns = queues.columns[:, is_open]
        _, first, file = np.unique(columns[:2], True, True, axis=1)
        missing = np.bincount(file.ravel(), pieces.bits[is_open]).astype(np.int64)
        self._count(tti, Pieces(*columns[:, first]), np.zeros(len(first), bool), missing)
        return np.zeros(len(self.count), bool)

    def tables(self) -> dict[str, pd.DataFrame]:
        """``packets`` unless all buffers are full, and ``files`` if there is FTP traffic."""
        rows, sources = np.concatenate(self._rows, axis=1), self._sources
        scheme, _, user, arrival, bits, delay, missing = rows[:, np.lexsort(rows[1::-1])]
        delay_ms = np.where(delay > 0, delay * self._scenario.carrier.tti_ms, np.nan)
        table = pd.DataFrame(
            {
                "scheme": np.array(self._scenario.schemes)[scheme],
                "user": user,
                "arrival_tti": arrival - self._start,
            }
        )
        tables = {}
        if (sources.has_files | sources.has_deadline).any():
            tables["packets"] = table.assign(
                traffic_class=sources.of_users("name")[user],
                bits=bits,
                delay_ms=np.where(missing, np.nan, delay_ms),
            )
        if sources.has_files.any():
            files = table.assign(
                finished=missing == 0,
                transfer_ms=delay_ms,
                delivered_bits=bits - missing,
                perceived_mbps=(bits - missing) / delay_ms / 1e3,
            )
            tables["files"] = files[sources.has_files[user]].reset_index(drop=True)
        return tables

    def _counts(self, pieces: Pieces) -> BoolArray:
        before = self._counted_before.take(pieces.queue, mode="wrap")
        return (self._start <= pieces.arrival) & (pieces.arrival < before)

    def _count(self, tti: int, ended: Pieces, lost: BoolArray, missing: IntArray | int) -> None:
        """``missing`` are the bits of each that have not been delivered when the drop ends."""
        if not len(lost) or not (counts := self._counts(ended)).any():
            return
        scheme, user = np.divmod(ended.queue, self.count.shape[1])
        np.add.at(self.count.ravel(), ended.queue, counts)
        np.add.at(self.lost.ravel(), ended.queue, counts & (lost | (missing > 0)))
        age = np.where(lost, ended.deadline, tti) + 1 - ended.arrival
        self.ages.add(scheme * self._classes + self._sources.traffic_class[user], age, counts)
        listed = counts & ((ended.packet < self._first_unlisted) | self._sources.has_files[user])
        if listed.any():
            row = scheme, ended.packet, user, ended.arrival, ended.packet_bits, age * ~lost
            self._rows.append(np.array([*row, missing + 0 * age])[:, listed])
