"""What it costs other clusters if a user moves to a louder point.

Clusters that exchange no prices know only long-term gains of each other's users. So each assumes
that the others are as busy as it has been itself. If its users hold the share ``a`` of the band,
and its points send on the share ``u``, then point ``q`` takes about

    a Σ log2(1 + S_q / (N + u I))

bits from each resource element. The sum runs over the other clusters' users. ``S_q`` is what such a
user receives from ``q``, and ``I`` what it receives from all points outside its own cluster.

A point that has a user with a full buffer sends anyway, so a move to it costs nothing. Any other
point sends for longer with each bit that it is given.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.observation.tti import Tti

WINDOW = 1000
"""TTIs over which a cluster averages how busy it is. That spans several file transfers."""


def extra_loss(tti: Tti, busy: FloatArray) -> FloatArray:
    """The bits that each link takes beyond those of the user's strongest one, ``[user, point]``."""
    clusters, network, candidates = tti.clusters, tti.network, tti.choices.candidates
    strongest = (clusters.links(tti.inputs.gain) * candidates).argmax(axis=-1)
    sending = np.zeros(clusters.bs.shape, np.bool_)
    endless = clusters.users[np.isinf(tti.inputs.backlog.ravel()[clusters.users])]
    sending[clusters.home[endless], strongest[endless]] = True
    counted = candidates & ~sending[clusters.home]
    counted[np.arange(len(strongest)), strongest] = False
    if not counted.any():
        return np.zeros(counted.shape)

    held, used = busy[..., network.cluster]
    outside = ~tti.inside.reshape(tti.inputs.gain.shape)
    snr = outside * tti.long_term_gain * network.density / tti.inputs.noise[..., None]
    ratio = snr / (1 + used[:, None] * snr.sum(axis=-1, keepdims=True))
    taken = held * np.log2(1 + ratio).sum(axis=1)
    loss = taken[clusters.batch[:, None], clusters.bs][clusters.home]
    return counted * (loss - np.take_along_axis(loss, strongest[:, None], axis=1)).clip(0)


def how_busy(tti: Tti, decision: Decision, mean: FloatArray) -> FloatArray:
    """The ``mean`` of each cluster's ``a`` and ``u`` with this TTI counted in."""
    clusters = tti.clusters
    count, points = len(clusters.bs), clusters.bs >= 0
    held = (tti.network.width @ (decision.serving >= 0)).ravel()
    held = np.bincount(clusters.home, held, count) / np.bincount(clusters.home, None, count).clip(1)
    used = decision.bs_load[clusters.batch[:, None], clusters.bs].mean(axis=-1, where=points)
    now = np.stack([held, used]).reshape(2, len(decision.bits), len(tti.network.table))
    return mean + (now - mean) / min(tti.state.ttis + 1, WINDOW)
