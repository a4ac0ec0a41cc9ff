"""What the network knows of the channel: late, periodic and noisy reports."""

from dataclasses import dataclass

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.radio.noise import add_noise
from dps_rrm.scenario.sections.base import PERFECT_ESTIMATE_DB
from dps_rrm.scenario.sections.csi import Csi
from dps_rrm.scheduler.inputs import Estimate, mean_gain
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.sounding import sounding_error


@dataclass(frozen=True)
class Report:
    """The newest measurement. ``Terminals`` turns it into what a scheme is told.

    Attributes:
        csi: The estimate of the users that were asked for. The next measurement overwrites it.
        correlation: Between the channel when it was measured and now, whatever their
            common phase, ``[1, num_ut, num_bs]``.
        error: Variance of the estimation error over each link's mean gain: one number, or with
            sounding ``[num_ut, num_bs]``.
        age: TTIs since it was measured.
    """

    csi: Estimate
    correlation: FloatArray
    error: FloatArray | float
    age: int


class Reports:
    """All users measure together every period; a report is usable after the delay.

    A user's estimate is made only when it is first asked for, and does not depend on that time.
    """

    def __init__(self, csi: Csi, deployment: Deployment, seed: int) -> None:
        self._csi, self._deployment, self._seed = csi, deployment, seed
        self._delay = deployment.carrier.ttis(csi.delay_ms)
        self._period = deployment.carrier.ttis(csi.period_ms)
        self._everyone = np.ones(len(deployment.users), bool)
        self._measured: int | None = None
        self._known = ~self._everyone
        self._estimate: Estimate
        self._error: FloatArray | float = 0.0
        self._variance: FloatArray | float = np.nan
        self._noisy: ComplexArray | None = None

    def at(self, tti: int, h_freq: ComplexArray, users: BoolArray | None = None) -> Report:
        """The report in force in ``tti``, of at least ``users``, whose channel is ``h_freq``."""
        self.catch_up(tti, users)
        measured = self._measured_for(tti)
        if measured != self._measured:
            self._measure(tti, h_freq, self._everyone if users is None else users)
        correlation = self._deployment.channel.correlation(tti - measured, tti)
        correlation = np.broadcast_to(correlation, self._estimate.gain.shape)
        return Report(self._estimate, correlation, self._error, tti - measured)

    def catch_up(self, tti: int, users: BoolArray | None = None) -> None:
        """Make the report for ``tti``, if it is the first or is about an earlier TTI.

        Called before the channel of ``tti`` is made, this lets both channels use the same memory.
        """
        measured, is_first = self._measured_for(tti), self._measured is None
        users = self._everyone if users is None or is_first else users
        if measured == self._measured:
            is_due, users = bool((users & ~self._known).any()), users | self._known
        else:
            is_due = is_first or measured != tti
        if is_due:
            self._measure(measured, self._deployment.channel.at(measured, users), users)

    def _measured_for(self, tti: int) -> int:
        return (tti - self._delay) // self._period * self._period

    def _measure(self, tti: int, h_freq: ComplexArray, users: BoolArray) -> None:
        self._error, gain = self._error_at(tti), self._deployment.gain_at(tti)[None].copy()
        h = self._with_error(tti, h_freq, self._error * gain[0], users)
        if users.all():
            self._estimate = Estimate.of(h)
        else:
            gain[:, users] = mean_gain(h[:, users])[0] if users.any() else 0
            self._estimate = Estimate(checks.channel(h), gain, self._estimate.ports)
        self._measured, self._known = tti, users

    def _error_at(self, tti: int) -> FloatArray | float:
        csi, deployment = self._csi, self._deployment
        error = 10 ** (csi.error_db / 10) if csi.error_db > PERFECT_ESTIMATE_DB else 0.0
        if csi.feedback != "srs":
            return error
        cells = deployment.serving_at(tti).cell, deployment.points["cluster"].to_numpy()
        return error + sounding_error(csi, deployment.carrier, deployment.gain_at(tti), *cells)

    def _with_error(
        self, tti: int, h_freq: ComplexArray, variance: FloatArray, users: BoolArray
    ) -> ComplexArray:
        if not variance.any():
            return h_freq
        if self._noisy is None:
            self._noisy = np.empty(h_freq.shape, np.complex64)
        # A faint link stands still, so it keeps its estimate for as long as its error is the same.
        links = (~self._deployment.channel.faint | (variance != self._variance)) & users[:, None]
        rng = np.random.default_rng([self._seed, tti % 2**64])
        add_noise(h_freq, variance, rng, links, self._noisy)
        self._variance = np.where(links, variance, self._variance)
        return self._noisy
