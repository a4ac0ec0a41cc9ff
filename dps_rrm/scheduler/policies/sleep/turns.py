"""Neighbours take turns, so that a burst meets little interference."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray

CLASH = 0.3
"""Interference over signal, both ways together, from which a point waits for its neighbours."""


def take_turns(
    must: BoolArray, may: BoolArray, work: FloatArray, rsrp: FloatArray, cluster: IntArray
) -> BoolArray:
    """The points that send: those that ``must``, then the fullest that ``may`` and do not clash.

    Args:
        must: ``[batch, num_bs]``.
        may: ``[batch, num_bs]``.
        work: TTIs that each user's backlog takes at its own point, ``[batch, num_ut, num_bs]``.
        rsrp: The same shape.
        cluster: Of each point. A point does not know what other clusters are about to do.
    """
    sends, may, fill = must.copy(), may & ~must, work.sum(axis=1)
    if not may.any():
        return sends
    signal = (rsrp * (work > 0)).sum(axis=-1, keepdims=True)
    heard = np.minimum(rsrp, signal) / np.where(signal > 0, signal, 1)
    suffers = work.mT @ heard / np.where(fill > 0, fill, 1)[..., None]
    clash = (suffers + suffers.mT) * (cluster[:, None] == cluster)
    order = np.argsort(np.where(may, -fill, np.inf), axis=-1, kind="stable")
    batch = np.arange(len(may))
    for point in order.T[: may.sum(axis=-1).max()]:
        sends[batch, point] |= may[batch, point] & (np.vecdot(clash[batch, point], sends) < CLASH)
    return sends
