"""What a scheduler remembers between TTIs. Its size does not grow with their number."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.scheduler.aims import Aim, aim_of
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.exchange import Backhaul
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.sleep import Bursts

SETTLING = 6
"""TTIs in which only the latest counts: the clusters' powers are still finding their level."""


class Memory:
    """For one shape of ``h_freq``.

    Attributes:
        served: New bits scheduled within the fairness window, ``[batch, num_ut]``.
        gain: Long-term gain, ``[batch, num_ut, num_bs]``.
        sent: Mean transmit covariance, ``[batch, num_bs, subband, ant, ant]``.
        point: Where each user was last served most, or -1, ``[batch, num_ut]``.
        rank: The streams of its last block, ``[batch, num_ut]``.
        backhaul: The prices that clusters have told each other.
    """

    def __init__(self, shape: tuple[int, ...], subbands: int, density: FloatArray) -> None:
        """``density``, ``[num_bs]``, is what the points are first assumed to send."""
        batch, num_ut, _, num_bs, antennas, *_ = shape
        self.shape = shape
        self.ttis = 0
        self.served = np.zeros((batch, num_ut))
        self.gain: FloatArray = np.zeros((batch, num_ut, num_bs))
        self.sent = np.zeros((batch, num_bs, subbands, antennas, antennas), np.complex128)
        self.sent += density[:, None, None, None] * np.eye(antennas) / antennas
        self.age = 0
        self._earlier = [self.sent]
        self.point = np.full((batch, num_ut), -1)
        self.rank = np.ones((batch, num_ut), np.int64)
        self.backhaul = Backhaul(batch, num_ut, num_bs, subbands)
        self._aim: Aim | None = None
        self._aim_options: Options | None = None
        self._bursts: Bursts | None = None
        self._hardware: tuple[object, ...] | None = None

    def aim(self, options: Options) -> Aim:
        """The options' aim, with its own memory of the TTIs since they last changed."""
        if self._aim is None or options is not self._aim_options:
            self._aim, self._aim_options = aim_of(options)(), options
        return self._aim

    def bursts(self, options: Options, inputs: Inputs) -> Bursts | None:
        """The energy objective's state. Another objective or power model wakes every point."""
        saving = options.objective == "energy" and not options.uncoordinated
        hardware = (options.power_model, options.tti_ms) if saving else None
        if hardware != self._hardware:
            self._bursts, self._hardware = Bursts(options, inputs) if saving else None, hardware
        return self._bursts

    @property
    def reported_sent(self) -> ComplexArray:
        """``sent`` as it stood when the CSI was measured."""
        return self._earlier[min(self.age, len(self._earlier) - 1)]

    def usual_bits(self, window: float) -> FloatArray:
        """Each user's mean of new bits in a TTI."""
        return self.served / max(window * (1 - (1 - 1 / window) ** self.ttis), 1)

    def long_term(self, gain: FloatArray, window: float) -> FloatArray:
        """The long-term gain with this TTI counted in."""
        return self.gain + (gain - self.gain) / min(self.ttis + 1, window)

    def update(
        self, inputs: Inputs, decision: Decision, sent: ComplexArray, options: Options
    ) -> None:
        self.gain = self.long_term(inputs.gain, options.rsrp_window)
        self.ttis += 1
        if self._bursts is not None:
            self._bursts.update(decision)
        self.served *= 1 - 1 / options.fairness_window
        self.served += np.minimum(decision.bits, inputs.backlog) * ~decision.retransmission
        window = np.clip(self.ttis - SETTLING, 1, options.interference_window)
        self.sent = self.sent + (sent - self.sent) / window
        self._earlier = [self.sent, *self._earlier[: max(self.age + 1, len(self._earlier) - 1)]]
        batch, subband, ut = np.nonzero(decision.serving >= 0)
        subbands = np.zeros(self.gain.shape)
        np.add.at(subbands, (batch, ut, decision.serving[batch, subband, ut]), 1)
        self.point = np.where(decision.size > 0, subbands.argmax(axis=-1), self.point)
        if options.max_streams > 1:
            rank = decision.stream_precoder.any(axis=(1, 4)).sum(axis=-1)
            self.rank = np.where(decision.size > 0, rank, self.rank)
