"""Running sums over the measured TTIs. Only traces and FTP's list of files grow with them."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.radio.link import Transmission
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.delays import Delays
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.energy import Meter, point_models
from dps_rrm.simulation.harq import Blocks
from dps_rrm.simulation.tracks import Tracks
from dps_rrm.simulation.traffic import Flow, file_bits
from dps_rrm.simulation.transfers import Transfers
from dps_rrm.simulation.transmitters import Grants

BIN_DB = 0.25
BINS_DB = np.arange(-100, 100 + BIN_DB, BIN_DB)

USER_SUMS = np.dtype(
    [
        ("backlog_bits", np.int64),
        ("backlog_bit_ms", np.float64),
        ("offered_bits", np.int64),
        ("delivered_bits", np.int64),
        ("dropped_bits", np.int64),
        ("queued_bits", np.int64),
        ("held_before_bits", np.int64),
        ("held_bits", np.int64),
        ("waiting_bit_ms", np.float64),
        ("busy_ttis", np.int64),
        ("transmissions", np.int64),
        ("first_transmissions", np.int64),
        ("first_failures", np.int64),
        ("sinr_db", np.float64),
        ("switches", np.int64),
    ]
)
POINT_SUMS = np.dtype([("tx_power_w", np.float64), ("load", np.float64)])
TRACE = np.dtype(
    [
        ("tx_power_w", np.float64),
        ("delivered_bits", np.int64),
        ("queued_bits", np.int64),
        ("scheduled_users", np.int64),
        ("failed_blocks", np.int64),
    ]
)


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
        delays: The age of every bit.
        transfers: The files, if the traffic is FTP.
        traces: ``TRACE``, ``[scheme, tti]``; empty unless the scenario asks for them.
    """

    def __init__(self, scenario: Scenario, deployment: Deployment) -> None:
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
        self.delays = Delays((schemes, num_ut), scenario.warmup_ttis)
        self.traces = np.zeros((schemes, scenario.ttis if scenario.traces else 0), TRACE)
        self._tti_ms = scenario.carrier.tti_ms
        is_ftp = scenario.traffic.model == "ftp"
        self.transfers = (
            Transfers((schemes, num_ut), file_bits(scenario.traffic), self._tti_ms)
            if is_ftp
            else None
        )
        self._warmup_ttis = scenario.warmup_ttis
        self._last_point = np.full((schemes, num_ut), -1)

    def add(
        self,
        tti: int,
        grants: Grants,
        blocks: Blocks,
        outcome: Transmission,
        flow: Flow,
        queued: IntArray,
    ) -> None:
        """Count one TTI; ``queued`` is what remains in queues and HARQ after it."""
        point = _main_point(grants.serving)
        measured = tti - self._warmup_ttis
        self.tracks.add(tti, point)
        self.meter.add(measured, grants.bs_power, grants.bs_sleep)
        self.users["held_before_bits" if measured < 0 else "held_bits"] = queued * grants.held
        if self.transfers:
            self.transfers.add(measured, flow)
        if measured < 0:
            self._carry_over(flow, queued)
        else:
            self._add_bits(flow, queued)
            self._add_blocks(blocks, outcome)
            self._add_power(grants)
            self._add_association(point)
            self.feedback_bits += grants.feedback_bits / self._report_ttis
        if 0 <= measured < self.traces.shape[1]:
            sent = blocks["sent"] > 0
            columns = (grants.bs_power, flow.delivered, queued, sent, sent & ~outcome.ack)
            for name, values in zip(TRACE.names or (), columns, strict=True):
                self.traces[name][:, measured] = values.sum(axis=-1)
        self._last_point = np.where(point >= 0, point, self._last_point)

    def _carry_over(self, flow: Flow, queued: IntArray) -> None:
        """Keep the warm-up's backlog and how long it has waited.

        Bits that leave take their even share of the waiting along. That is exact for one file, and
        keeps the mean delay of a steady queue at Little's value however short the window.
        """
        waited = self.users["backlog_bit_ms"] + (queued + flow.delivered) * self._tti_ms
        staying = queued / np.maximum(queued + flow.delivered + flow.dropped, 1)
        self.users["backlog_bit_ms"] = waited * staying
        self.users["backlog_bits"] = queued

    def _add_bits(self, flow: Flow, queued: IntArray) -> None:
        present = queued + flow.delivered
        self.users["offered_bits"] += flow.offered
        self.users["delivered_bits"] += flow.delivered
        self.users["dropped_bits"] += flow.dropped
        self.users["queued_bits"] = queued
        self.users["waiting_bit_ms"] += present * self._tti_ms
        self.users["busy_ttis"] += present > 0

    def _add_blocks(self, blocks: Blocks, outcome: Transmission) -> None:
        sent, first = blocks["sent"] > 0, blocks["sent"] == 1
        sinr_db = _decibels(outcome.sinr - blocks["sinr"])
        self.users["transmissions"] += sent
        self.users["first_transmissions"] += first
        self.users["first_failures"] += first & ~outcome.ack
        self.users["sinr_db"] += sinr_db * sent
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
        np.add.at(self.histograms[quantity], (np.nonzero(counted)[0], bins), 1)


def _decibels(linear: FloatArray) -> FloatArray:
    return 10 * np.log10(np.clip(linear, 10 ** (BINS_DB[0] / 10), 10 ** (BINS_DB[-1] / 10)))


def _main_point(serving: IntArray) -> IntArray:
    """The point that sends most of a user's subbands, ``[scheme, num_ut]``; -1 if none does."""
    votes = (serving[:, :, None] == serving[:, None]).sum(axis=1) * (serving >= 0)
    return np.take_along_axis(serving, votes.argmax(axis=1, keepdims=True), axis=1)[:, 0]
