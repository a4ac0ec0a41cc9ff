"""What a scheduler remembers between TTIs. Its size does not grow with their number."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.observation.channel import Views
from dps_rrm.scheduler.observation.explicit import Measurement, measure
from dps_rrm.scheduler.observation.prices import Backhaul
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.receiver.sinr import Beams

if TYPE_CHECKING:
    from dps_rrm.scheduler.policies.sleep.bursts import Bursts

SETTLING_TTIS = 6
"""At first only the latest TTI counts as interference, since the powers are finding their level."""
SPARE_BYTES = 2**24
"""Memory for what merely may be needed: a measurement to reuse, or the interference of old TTIs."""


class State:
    """For one shape of ``h_freq``.

    Attributes:
        served: New bits scheduled within the fairness window, ``[batch, num_ut]``.
        gain: Long-term gain, ``[batch, num_ut, num_bs]``.
        point: Where each user was last served most, or -1, ``[batch, num_ut]``.
        rank: The streams of its last block, ``[batch, num_ut]``.
        last_serving: The last decision's ``serving``, ``[batch, subband, num_ut]``; -1 at first.
        sent: The points' mean transmit covariances before each of the last TTIs, the newest first,
            each ``[batch, num_bs, subband, ant, ant]``. It is empty where nobody needs them.
        backhaul: The prices that clusters have told each other.
        memory: What the policy keeps for the next TTI, by name.
        sleep: The state of the energy objective.
        copies: A caller's policy, and the copy of it that each batch entry uses.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        batch, num_ut, _, num_bs, *_ = self.shape = shape
        self.ttis = 0
        self.served = np.zeros((batch, num_ut))
        self.gain: FloatArray = np.zeros((batch, num_ut, num_bs))
        self.point = np.full((batch, num_ut), -1)
        self.rank = np.ones((batch, num_ut), np.int64)
        self.last_serving = np.full((batch, 0, num_ut), -1)
        self.sent: list[ComplexArray] = []
        self.longest_age = 0
        self.backhaul = Backhaul()
        self.memory: dict[str, NDArray[Any]] = {}
        self.sleep: Bursts | None = None
        self.copies: list[Any] = []
        self._measured: tuple[tuple[Any, ...], FloatArray, Measurement] | None = None

    def prepare(self, options: Options, network: Network) -> None:
        """Start or end the records that only some options need."""
        if options.objective != "energy" or options.uncoordinated:
            self.sleep = None
        batch, num_ut, receivers, num_bs, antennas, *_ = self.shape
        if not self.last_serving.shape[1]:
            self.last_serving = np.full((batch, len(network.size), num_ut), -1)
        if not self.sent and (len(network.table) > 1 or receivers > 1):
            sent = np.zeros((batch, num_bs, len(network.size), antennas, antennas), np.complex128)
            if options.raising:  # All power will be used, so expect that from the start.
                sent += network.density[:, None, None, None] * np.eye(antennas) / antennas
            self.sent = [sent]

    def reported_sent(self, age: int) -> ComplexArray | None:
        """What the points were expected to send when the CSI was measured."""
        return self.sent[min(age, len(self.sent) - 1)] if self.sent else None

    def measurement(
        self, inputs: Inputs, network: Network, views: Views, sent: ComplexArray | None
    ) -> tuple[Measurement, bool]:
        """Measure explicit CSI, unless that has been done. Also says whether the result is kept."""
        if self._measured is not None:
            source, noise, measurement = self._measured
            same = all(a is b for a, b in zip(source, (inputs.h, network, sent), strict=True))
            if same and measurement.views.same_as(views) and (noise == inputs.noise).all():
                return measurement, True
        self._measured = None
        measurement = measure(inputs, network, views, sent)
        keep = inputs.shared and measurement.measured.covariance.nbytes <= SPARE_BYTES
        if keep:
            self._measured = (inputs.h, network, sent), inputs.noise, measurement
        return measurement, keep

    def usual_bits(self, window: float) -> FloatArray:
        """Each user's mean of new bits in a TTI."""
        return self.served / max(window * (1 - (1 - 1 / window) ** self.ttis), 1)

    def long_term_gain(self, gain: FloatArray, window: float) -> FloatArray:
        """The long-term gain with this TTI counted in."""
        return self.gain + (gain - self.gain) / min(self.ttis + 1, window)

    def update(
        self, options: Options, inputs: Inputs, gain: FloatArray, decision: Decision
    ) -> None:
        """Let the TTI pass. ``gain`` is its ``long_term_gain``."""
        self.gain = gain
        self.ttis += 1
        self.served *= 1 - 1 / options.fairness_window
        self.served += np.minimum(decision.bits, inputs.backlog) * ~decision.retransmission
        sent, serving = decision.size > 0, decision.serving
        self.last_serving = serving.copy()
        if options.selection == "tti" and not options.joint:
            main = serving.max(axis=1)
        else:
            main = (serving[..., None] == np.arange(self.shape[3])).sum(axis=1).argmax(axis=-1)
        self.point = np.where(sent, main, self.point)
        if options.max_streams > 1:
            rank = decision.stream_precoder.any(axis=(1, 4)).sum(axis=-1)
            self.rank = np.where(sent, rank, self.rank)
        if self.sent:
            mean, self.longest_age = self.sent[0], max(self.longest_age, inputs.csi_age)
            now = Beams.of(decision).transmit_covariance(*mean.shape[:3])
            window = min(max(self.ttis - SETTLING_TTIS, 1), options.interference_window)
            spare = min(SPARE_BYTES // 64 // max(mean.nbytes, 1), 64)  # In case the age jumps.
            kept = max(self.longest_age + 1, spare)
            self.sent = [mean + (now - mean) / window, *self.sent[:kept]]
