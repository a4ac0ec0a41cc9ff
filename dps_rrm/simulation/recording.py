"""Running sums over the measured TTIs. Only traces and the list of packets grow with them."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.link.layer import Transmission
from dps_rrm.link.queues import Departures, Pieces, Queues
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Deferral
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.energy import Meter, point_models
from dps_rrm.simulation.knowledge import Knowledge
from dps_rrm.simulation.packets import Ages, Packets
from dps_rrm.simulation.tracks import Tracks
from dps_rrm.simulation.traffic import Sources
from dps_rrm.simulation.transmitters import Grants
from dps_rrm.simulation.user_traces import UserTraces

BIN_DB = 0.25
BINS_DB = np.arange(-100, 100 + BIN_DB, BIN_DB)
_LEAST, _MOST = 10 ** (BINS_DB[[0, -1]] / 10)

TOTALS = (
    *("backlog_bits", "offered_bits", "delivered_bits", "late_bits", "dropped_bits", "queued_bits"),
    *("first_transmissions", "first_failures", "waiting_bit_ms", "backlog_bit_ms"),
)
"""The users' sums that the table ``schemes`` adds up."""
_OTHER_SUMS = "held_before_bits", "held_bits", "busy_ttis", "transmissions", "sinr_db", "switches"
_TRACED = "tx_power_w", "delivered_bits", "queued_bits", "scheduled_users", "failed_blocks"


def _fields(*names: str) -> np.dtype:
    """Counts are integers, and values with a unit other than the bit are floats."""
    return np.dtype([(x, float if x.endswith(("_ms", "_db", "_w")) else np.int64) for x in names])


USER_SUMS, TRACE = _fields(*TOTALS, *_OTHER_SUMS), _fields(*_TRACED)
POINT_SUMS = np.dtype([("tx_power_w", float), ("load", float)])


class Recorder:
    """Everything that the tables need; the first axis of each array is the scheme.

    Attributes:
        users: ``USER_SUMS``, ``[scheme, num_ut]``.
        points: ``POINT_SUMS``, ``[scheme, num_bs]``.
        meter: What the points draw.
        served: TTIs in which a point was the user's main one, ``[scheme, num_ut, num_bs]``.
        histograms: Counts on ``BINS_DB`` for each quantity, ``[scheme, bin]``.
        feedback_bits: Sent by all users; NaN with explicit CSI, ``[scheme]``.
        tracks: The users' routes, handovers and main points.
        bit_ages: Of the bits when they are delivered or dropped, or when the window ends.
        packets: What became of the packets that count.
        traces: ``TRACE``, ``[scheme, tti]``; empty unless the scenario asks for them.
    """

    def __init__(self, scenario: Scenario, deployment: Deployment, sources: Sources) -> None:
        schemes = len(scenario.schemes)
        num_ut, num_bs = deployment.rsrp.shape
        self.users = np.zeros((schemes, num_ut), USER_SUMS)
        self.points = np.zeros((schemes, num_bs), POINT_SUMS)
        models = point_models(scenario, deployment.is_node, deployment.antennas)
        self.meter = Meter(scenario, models)
        self.served = np.zeros((schemes, num_ut, num_bs), np.int64)
        self.histograms = {
            quantity: np.zeros((schemes, len(BINS_DB)), np.int64)
            for quantity in ("sinr_db", "tx_power_dbm")
        }
        self.feedback_bits = np.zeros(schemes)
        self._report_ttis = scenario.carrier.ttis(scenario.csi.period_ms)
        self.tracks = Tracks(scenario, deployment)
        self.sources, self.bit_ages = sources, Ages(schemes)
        self.packets = Packets(scenario, sources)
        self.user_traces = UserTraces(scenario)
        self.traces = np.zeros((schemes, scenario.ttis if scenario.traces else 0), TRACE)
        self._tti_ms = scenario.carrier.tti_ms
        self._warmup_ttis, self._ttis = scenario.warmup_ttis, scenario.ttis
        self._last_point = np.full((schemes, num_ut), -1)

    def add(self, known: Knowledge, grants: Grants, sent: Transmission) -> None:
        """Count one TTI."""
        tti, left, queued = known.tti, sent.left, sent.queued
        self.packets.add(tti, len(known.demand.arrivals.bits), left.ended, left.lost)
        if (measured := tti - self._warmup_ttis) >= self._ttis:
            return
        point = _main_point(grants.serving)
        self.tracks.add(tti, point)
        self.meter.add(measured, grants.bs_power, grants.bs_sleep)
        held = queued * (grants.deferred[:, 0] == Deferral.HELD.value)
        self.users["held_before_bits" if measured < 0 else "held_bits"] = held
        if measured < 0:
            self._carry_over(left, queued)
        else:
            self._add_bits(sent.offered, left, queued)
            self._add_ages(tti + 1, left.pieces)
            self._add_blocks(sent)
            self._add_power(grants)
            self._add_association(point)
            self.feedback_bits += grants.feedback_bits / self._report_ttis
            self.user_traces.add(known, grants, sent, point)
        if 0 <= measured < self.traces.shape[1]:
            columns = (
                grants.bs_power,
                left.delivered,
                queued,
                grants.size > 0,
                sent.failed.sum(axis=0),
            )
            for name, values in zip(_TRACED, columns, strict=True):
                self.traces[name][:, measured] = values.sum(axis=-1)
        self._last_point = np.where(point >= 0, point, self._last_point)

    def close(self, ready_in: FloatArray, queues: Queues) -> None:
        """End the window. Bits that remain count with their age, so a scheme cannot hide them."""
        self.meter.close(ready_in)
        self._add_ages(self._warmup_ttis + self._ttis, queues.pieces)

    def _carry_over(self, left: Departures, queued: IntArray) -> None:
        """Keep the warm-up's backlog and how long it has waited.

        Bits that leave take their even share of the waiting along. That is exact for one file, and
        keeps the mean delay of a steady queue at Little's value however short the window.
        """
        present = queued + left.delivered + left.dropped
        waited = self.users["backlog_bit_ms"] + present * self._tti_ms
        self.users["backlog_bit_ms"] = waited * (queued / np.maximum(present, 1))
        self.users["backlog_bits"] = queued

    def _add_bits(self, offered: IntArray, left: Departures, queued: IntArray) -> None:
        present = queued + left.delivered + left.dropped
        self.users["offered_bits"] += offered
        self.users["delivered_bits"] += left.delivered
        self.users["dropped_bits"] += left.dropped
        self.users["late_bits"] += left.late
        self.users["queued_bits"] = queued
        self.users["waiting_bit_ms"] += present * self._tti_ms
        self.users["busy_ttis"] += present > 0

    def _add_ages(self, now: int, pieces: Pieces) -> None:
        scheme, user = np.divmod(pieces.queue, self.users.shape[1])
        self.bit_ages.add(scheme, now - pieces.arrival, pieces.bits * self.sources.counted[user])

    def _add_blocks(self, outcome: Transmission) -> None:
        sent, first = outcome.blocks["sent"] > 0, outcome.blocks["sent"] == 1
        sinr_db = _decibels(outcome.sinr)
        self.users["transmissions"] += sent.sum(axis=0)
        self.users["first_transmissions"] += first.sum(axis=0)
        self.users["first_failures"] += (first & outcome.failed).sum(axis=0)
        self.users["sinr_db"] += (sinr_db * sent).sum(axis=0)
        self._count("sinr_db", sinr_db, sent)

    def _add_power(self, grants: Grants) -> None:
        self.points["tx_power_w"] += grants.bs_power
        self.points["load"] += grants.bs_load
        total = grants.bs_power.sum(axis=-1, keepdims=True)
        self._count("tx_power_dbm", _decibels(total * 1e3), total > 0)

    def _add_association(self, point: IntArray) -> None:
        scheme, user = np.nonzero(point >= 0)
        self.served[scheme, user, point[scheme, user]] += 1
        known = (point >= 0) & (self._last_point >= 0)
        self.users["switches"] += known & (point != self._last_point)

    def _count(self, quantity: str, values_db: FloatArray, counted: BoolArray) -> None:
        bins = np.rint((values_db[counted] - BINS_DB[0]) / BIN_DB).astype(int)
        np.add.at(self.histograms[quantity], (np.nonzero(counted)[-2], bins), 1)


def _decibels(linear: FloatArray) -> FloatArray:
    return 10 * np.log10(np.minimum(np.maximum(linear, _LEAST), _MOST))


def _main_point(serving: IntArray) -> IntArray:
    """The point that sends most of a user's subbands, ``[scheme, num_ut]``; -1 if none does."""
    votes = (serving[:, :, None] == serving[:, None]).sum(axis=1) * (serving >= 0)
    return np.take_along_axis(serving, votes.argmax(axis=1, keepdims=True), axis=1)[:, 0]
