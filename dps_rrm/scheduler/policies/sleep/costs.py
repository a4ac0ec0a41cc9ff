"""What a bit costs on each link, estimated from mean gains before any beam is designed."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.power_model import Hardware
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.options import Options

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


def bit_costs(
    options: Options,
    inputs: Inputs,
    hardware: Hardware,
    antennas: IntArray,
    cluster: IntArray,
    linked: BoolArray,
    gain: FloatArray,
    mean_power: FloatArray,
) -> BitCosts:
    """Price the ``linked`` pairs, under the interference of ``mean_power``, ``[batch, num_bs]``."""
    link = batch, ut, bs = np.nonzero(linked)
    subcarriers, receivers = inputs.csi.shape[-1], inputs.csi.shape[2]
    cap, antennas = np.broadcast_to(options.cap, antennas.shape)[bs], antennas[bs]
    array_gain = gain[link] * antennas
    heard, noise = gain * mean_power[:, None], inputs.noise[batch, ut] * subcarriers
    by_cluster = heard @ (cluster[:, None] == np.arange(cluster.max() + 1))
    inside = by_cluster[batch, ut, cluster[bs]]
    outside = by_cluster.sum(axis=-1)[batch, ut] - inside
    disturbance = noise + outside + UNAVOIDED * (inside - heard[link])
    disturbance *= inputs.offset[batch, ut]
    sinr = np.maximum(cap * array_gain * receivers / disturbance, 1e-30)
    threshold, bits = _rates(options, inputs, batch, ut)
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

    streams = np.minimum(options.max_streams, antennas)
    time, radiated, energy = cheapest(np.maximum(antennas / ANTENNAS_A_LAYER, streams))
    dense = np.zeros((4, *linked.shape))
    dense[:, batch, ut, bs] = time, cheapest(streams)[0], radiated, energy
    dense[3, ~linked] = np.inf
    return BitCosts(*dense)


def _rates(
    options: Options, inputs: Inputs, batch: IntArray, ut: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The SINR of each MCS that these users may have, and a layer's bits on the whole band."""
    target = np.broadcast_to(options.target, inputs.noise.shape)[batch, ut, None]
    elements = (options.resource_elements or inputs.symbols) * inputs.csi.shape[-1]
    if (table := options.rate_table) is None:
        return target, elements * np.log1p(target) / np.log(2)
    needed = 10 ** (table.sinr_db / 10)
    limit = np.inf if options.raising else target * (1 + 1e-9)
    row = np.minimum(np.arange(len(needed)), np.searchsorted(needed, limit, "right").clip(1) - 1)
    return needed[row], elements * table.bits_per_re[row]
