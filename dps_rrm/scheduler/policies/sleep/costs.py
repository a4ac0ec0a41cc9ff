"""What a bit costs on each link, estimated from mean gains before any beam is designed."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.power_model import Hardware
from dps_rrm.scheduler.observation.tti import Tti

ANTENNAS_A_LAYER = 2
UNAVOIDED = 0.1
"""Share of its own cluster's mean interference that a user still hears, after beams and turns."""


@dataclass(frozen=True)
class BitCosts:
    """At the MCS of least energy. Arrays are ``[batch, num_ut, num_bs]``, and zero off the links.

    Attributes:
        time: Share of the point's TTI, if it has other users to send to in parallel.
        time_alone: The same if it has not.
        radiated: W × TTIs drawn for the output.
        energy: That and the share of being awake; infinite off the links.
    """

    time: FloatArray
    time_alone: FloatArray
    radiated: FloatArray
    energy: FloatArray


def bit_costs(tti: Tti, hardware: Hardware, linked: BoolArray, mean_power: FloatArray) -> BitCosts:
    """Price the ``linked`` pairs, under the interference of ``mean_power``, ``[batch, num_bs]``."""
    inputs, levels, gain, cluster = tti.inputs, tti.levels, tti.long_term_gain, tti.network.cluster
    link = batch, ut, bs = np.nonzero(linked)
    subcarriers, receivers = inputs.csi.shape[-1], inputs.csi.shape[2]
    user, cap, antennas = batch * gain.shape[1] + ut, tti.network.cap[bs], inputs.ports[batch, bs]
    heard, noise = gain * mean_power[:, None], inputs.noise[batch, ut] * subcarriers
    by_cluster = heard @ (cluster[:, None] == np.arange(cluster.max() + 1))
    inside = by_cluster[batch, ut, cluster[bs]]
    outside = by_cluster.sum(axis=-1)[batch, ut] - inside
    disturbance = noise + outside + UNAVOIDED * (inside - heard[link])
    disturbance *= levels.offset[user]
    sinr = np.maximum(cap * gain[link] * antennas * receivers / disturbance, 1e-30)
    level = np.minimum(np.arange(1, len(levels.sinr)), levels.top[user, None])
    threshold = levels.sinr[level]
    bits = levels.bits[level] * (levels.elements[user, None] * subcarriers)
    waking_w = (hardware.awake_w - hardware.sleep_w[:, 0])[bs, None]
    # Other clusters answer power with power. Among equals, that multiplies its cost by this.
    escalation = 1 + outside / noise
    output_w = (hardware.slope[bs] * cap * escalation)[:, None]

    def cheapest(layers: FloatArray) -> list[FloatArray]:
        # Each other layer takes one antenna's worth of the array's gain.
        share = threshold / (sinr * (antennas - layers + 1) / antennas)[:, None]
        time = np.maximum(1 / layers[:, None], share) / bits
        radiated = output_w * share / bits
        energy = waking_w * time + radiated
        best = np.arange(len(energy)), energy.argmin(axis=-1)
        return [time[best], radiated[best], energy[best]]

    streams = np.minimum(tti.options.max_streams, antennas)
    time, radiated, energy = cheapest(np.maximum(antennas / ANTENNAS_A_LAYER, streams))
    dense = np.zeros((4, *linked.shape))
    dense[:, batch, ut, bs] = time, cheapest(streams)[0], radiated, energy
    dense[3, ~linked] = np.inf
    return BitCosts(*dense)
