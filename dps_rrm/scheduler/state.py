"""What a scheduler knows of earlier TTIs, whatever its policy. Its size does not grow with time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.receiver.sinr import Beams

SETTLING_TTIS = 6
"""At first only the latest TTI counts as interference, since the powers are finding their level."""
SPARE_BYTES = 2**18
"""Memory for the transmissions of older TTIs than any CSI so far, in case ``csi_age`` jumps."""
PRICE_WINDOW = 10
"""TTIs over which prices are averaged. That keeps clusters from chasing each other."""


@dataclass(frozen=True, eq=False)
class State:
    """The history before one TTI. The next TTI gets a new one.

    Attributes:
        shape: Of ``h_freq``.
        served: New bits scheduled within the fairness window, ``[batch, num_ut]``.
        gain: Long-term gain, ``[batch, num_ut, num_bs]``.
        point: Where each user was last served most, or -1, ``[batch, num_ut]``.
        rank: The streams of its last block, ``[batch, num_ut]``.
        last_serving: The last decision's ``serving``, ``[batch, subband, num_ut]``; -1 at first.
        ttis: How many have passed.
        sent: The points' mean transmit covariances before each of the last TTIs, the newest first,
            each ``[batch, num_bs, subband, ant, ant]``. It is empty where nobody needs them.
        longest_age: The greatest ``csi_age`` so far.
        prices: The users' mean prices of a watt of interference, on their way to the other
            clusters: those after each of the last TTIs, the newest first, ``[user, subband]``.
    """

    shape: tuple[int, ...]
    served: FloatArray
    gain: FloatArray
    point: IntArray
    rank: IntArray
    last_serving: IntArray
    ttis: int = 0
    sent: tuple[ComplexArray, ...] = ()
    longest_age: int = 0
    prices: tuple[FloatArray, ...] = ()

    @classmethod
    def first(cls, shape: tuple[int, ...], subband_size: int) -> "State":
        batch, num_ut, _, num_bs, *_ = shape
        return cls(
            shape,
            served=np.zeros((batch, num_ut)),
            gain=np.zeros((batch, num_ut, num_bs)),
            point=np.full((batch, num_ut), -1),
            rank=np.ones((batch, num_ut), np.int64),
            last_serving=np.full((batch, -(-shape[-1] // subband_size), num_ut), -1),
        )

    def with_transmissions(self, options: Options, network: Network, inputs: Inputs) -> "State":
        """Start the record of what points send, unless one design covers all interference."""
        designed = inputs.explicit and inputs.single_antenna and not options.full_power
        if self.sent or (designed and len(network.table) == 1):
            return self
        # Where all power will be used, expect that from the start.
        power = options.raising * network.density / inputs.ports
        real = np.arange(inputs.antennas) < inputs.ports[..., None]
        white: Any = (power[..., None] * real)[..., None] * np.eye(
            inputs.antennas, dtype=np.complex128
        )
        return replace(self, sent=(white[:, :, None].repeat(len(network.size), axis=2),))

    def reported_sent(self, age: int) -> ComplexArray | None:
        """What the points were expected to send when the CSI was measured."""
        return self.sent[min(age, len(self.sent) - 1)] if self.sent else None

    def arrived_prices(self, delay: int) -> FloatArray | None:
        """The prices of ``delay`` TTIs ago, if there were any."""
        arrived = len(self.prices) >= delay and self.prices[delay - 1].any()
        return self.prices[delay - 1] if arrived else None

    def usual_bits(self, window: float) -> FloatArray:
        """Each user's mean of new bits in a TTI."""
        return self.served / max(window * (1 - (1 - 1 / window) ** self.ttis), 1)

    def long_term_gain(self, gain: FloatArray, window: float) -> FloatArray:
        """The long-term gain with this TTI counted in."""
        return self.gain + (gain - self.gain) / min(self.ttis + 1, window)

    def after(
        self,
        options: Options,
        inputs: Inputs,
        gain: FloatArray,
        decision: Decision,
        price: FloatArray | None,
    ) -> "State":
        """The next TTI's, from this one's ``long_term_gain``, its decision and any new prices."""
        sends, serving, rank, prices = decision.size > 0, decision.serving, self.rank, self.prices
        new_bits = np.minimum(decision.new_bits, inputs.backlog)
        if options.selection == "tti" and not options.joint:
            main = serving.max(axis=1)
        else:
            main = (serving[..., None] == np.arange(self.shape[3])).sum(axis=1).argmax(axis=-1)
        if options.max_streams > 1:
            streams = decision.stream_precoder.any(axis=(1, 4)) & ~decision.second_streams
            rank = np.where(sends, streams.sum(axis=-1), rank)
        if price is not None:
            mean = prices[0] if prices else 0.0
            prices = mean + (price - mean) / PRICE_WINDOW, *prices[: options.backhaul_ttis - 1]
        longest_age = max(self.longest_age, inputs.csi_age)
        return replace(
            self,
            served=self.served * (1 - 1 / options.fairness_window) + new_bits,
            gain=gain,
            point=np.where(sends, main, self.point),
            rank=rank,
            last_serving=serving.copy(),
            ttis=self.ttis + 1,
            sent=self.sent and self._sent_after(decision, options.interference_window, longest_age),
            longest_age=longest_age,
            prices=prices,
        )

    def _sent_after(self, decision: Decision, window: float, age: int) -> tuple[ComplexArray, ...]:
        mean = self.sent[0]
        now = Beams.of(decision).transmit_covariance(*mean.shape[:3])
        window = min(max(self.ttis + 1 - SETTLING_TTIS, 1), window)
        kept = max(age + 1, min(SPARE_BYTES // max(mean.nbytes, 1), 64))
        return mean + (now - mean) / window, *self.sent[:kept]
