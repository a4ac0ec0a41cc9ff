"""What the network knows of the channel: late, periodic and noisy reports."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.radio.noise import add_noise
from dps_rrm.scenario.sections.base import PERFECT_ESTIMATE_DB
from dps_rrm.scenario.sections.csi import Csi
from dps_rrm.scheduler import Feedback, Scheme
from dps_rrm.scheduler.inputs import Estimate
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.sounding import sounding_error
from dps_rrm.simulation.terminals import Terminals


@dataclass(frozen=True)
class Report:
    """The newest report.

    Attributes:
        csi: The estimate, which the next report overwrites, or codebook reports on it.
        correlation: Between the channel when it was measured and now, whatever their
            common phase, ``[1, num_ut, num_bs]``.
        error: Variance of the estimation error over each link's mean gain: one number, or with
            sounding ``[num_ut, num_bs]``.
        age: TTIs since it was measured.
    """

    csi: Estimate | Feedback
    correlation: FloatArray
    error: FloatArray | float
    age: int

    def bits(self, scheme: object) -> float:
        """Of the reports that a scheme needs: a lone cell asks only for those about itself."""
        if not isinstance(self.csi, Feedback):
            return np.nan
        is_alone = isinstance(scheme, Scheme) and scheme.transmission == "uncoordinated"
        return float(self.csi.bits[..., : 1 if is_alone else None].sum())


class Reports:
    """All users measure together every period; a report is usable after the delay.

    ``terminals`` turns their estimate into what they send; by default that is the estimate itself.
    """

    def __init__(
        self, csi: Csi, deployment: Deployment, seed: int, terminals: Terminals | None = None
    ) -> None:
        self._csi, self._deployment, self._terminals = csi, deployment, terminals
        self._delay = deployment.carrier.ttis(csi.delay_ms)
        self._period = deployment.carrier.ttis(csi.period_ms)
        self._rng = np.random.default_rng(seed)
        self._measured: int | None = None
        self._sent: Estimate | Feedback
        self._error: FloatArray | float = 0.0
        self._variance: FloatArray | float = np.nan
        self._noisy: ComplexArray | None = None

    def at(self, tti: int, h_freq: ComplexArray) -> Report:
        """The report in force in ``tti``, whose true channel is ``h_freq``."""
        self.catch_up(tti)
        measured = self._measured_for(tti)
        if measured != self._measured:
            self._measure(tti, h_freq)
        correlation = self._deployment.channel.correlation(tti - measured, tti)
        links = 1, h_freq.shape[1], h_freq.shape[3]
        return Report(self._sent, np.broadcast_to(correlation, links), self._error, tti - measured)

    def catch_up(self, tti: int) -> None:
        """Make the report for ``tti``, if it is about an earlier TTI.

        Called before the channel of ``tti`` is made, this lets both channels use the same memory.
        """
        measured = self._measured_for(tti)
        if measured not in (tti, self._measured):
            self._measure(measured, self._deployment.channel.at(measured))

    def _measured_for(self, tti: int) -> int:
        return (tti - self._delay) // self._period * self._period

    def _measure(self, tti: int, h_freq: ComplexArray) -> None:
        self._measured, self._error = tti, self._error_at(tti)
        estimate = self._with_error(h_freq, self._error * self._deployment.gain_at(tti))
        self._sent = self._terminals(estimate, tti) if self._terminals else Estimate.of(estimate)

    def _error_at(self, tti: int) -> FloatArray | float:
        csi, deployment = self._csi, self._deployment
        error = 10 ** (csi.error_db / 10) if csi.error_db > PERFECT_ESTIMATE_DB else 0.0
        if csi.feedback != "srs":
            return error
        cells = deployment.serving_at(tti).cell, deployment.points["cluster"].to_numpy()
        return error + sounding_error(csi, deployment.carrier, deployment.gain_at(tti), *cells)

    def _with_error(self, h_freq: ComplexArray, variance: FloatArray) -> ComplexArray:
        if not variance.any():
            return h_freq
        if self._noisy is None:
            self._noisy = np.empty(h_freq.shape, np.complex64)
        # A faint link stands still, so it keeps its estimate for as long as its error is the same.
        links = ~self._deployment.channel.faint | (variance != self._variance)
        add_noise(h_freq, variance, self._rng, links, self._noisy)
        self._variance = variance
        return self._noisy
