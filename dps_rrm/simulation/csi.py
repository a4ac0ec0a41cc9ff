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
from dps_rrm.simulation.terminals import Terminals


@dataclass(frozen=True)
class Report:
    """The newest report.

    Attributes:
        csi: The estimate, which the next report overwrites, or codebook reports on it.
        correlation: Between the channel when it was measured and now, whatever their
            common phase, ``[1, num_ut, num_bs]``.
        error: Variance of the estimation error over each link's mean gain.
        age: TTIs since it was measured.
    """

    csi: Estimate | Feedback
    correlation: FloatArray
    error: float
    age: int

    def bits(self, scheme: Scheme) -> float:
        """Of the reports that a scheme needs: a lone cell asks only for those about itself."""
        if not isinstance(self.csi, Feedback):
            return np.nan
        used = 1 if scheme.transmission == "uncoordinated" else None
        return float(self.csi.bits[..., :used].sum())


class Reports:
    """All users measure together every period; a report is usable after the delay.

    ``terminals`` turns their estimate into what they send; by default that is the estimate itself.
    """

    def __init__(
        self, csi: Csi, deployment: Deployment, seed: int, terminals: Terminals | None = None
    ) -> None:
        self._terminals = terminals
        self._delay = deployment.carrier.ttis(csi.delay_ms)
        self._period = deployment.carrier.ttis(csi.period_ms)
        self._deployment = deployment
        self._rng = np.random.default_rng(seed)
        self._error = 10 ** (csi.error_db / 10) if csi.error_db > PERFECT_ESTIMATE_DB else 0.0
        self._measured: int | None = None
        self._sent: Estimate | Feedback
        self._noisy: ComplexArray | None = None

    def at(self, tti: int, h_freq: ComplexArray) -> Report:
        """The report in force in ``tti``, whose true channel is ``h_freq``."""
        measured = (tti - self._delay) // self._period * self._period
        if measured != self._measured:
            then = h_freq if measured == tti else self._deployment.channel.at(measured)
            estimate = self._with_error(then)
            self._sent = (self._terminals or Estimate.of)(estimate)
            self._measured = measured
        links = 1, *self._deployment.channel.gain.shape
        correlation = np.broadcast_to(self._deployment.correlation(tti - measured), links)
        return Report(self._sent, correlation, self._error, tti - measured)

    def _with_error(self, h_freq: ComplexArray) -> ComplexArray:
        if not self._error:
            return h_freq
        channel = self._deployment.channel
        links = ~channel.faint  # Those that stand still keep their first estimate.
        if self._noisy is None:
            self._noisy, links = np.empty(h_freq.shape, np.complex64), np.ones_like(links)
        add_noise(h_freq, self._error * channel.gain, self._rng, links, self._noisy)
        return self._noisy
