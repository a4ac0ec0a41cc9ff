"""What clusters tell each other about the harm that interference does to their users.

A user's price says what a watt of interference on a subband costs its own cluster. Other clusters
add ``Σ price × R`` over such users to their points' ``Σ_q``, as in the paper's section V-C.
"""

import numpy as np
from scipy import sparse

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.observation.association import Clusters
from dps_rrm.scheduler.observation.channel import Channel

STEERED_POINTS = 8
"""So many of the loudest outside points know a user's direction. For the rest its link is white."""


def loudest_outside(inputs: Inputs, network: Network, inside: BoolArray) -> IntArray:
    """Each user's strongest points in other clusters, padded with -1, ``[user, point]``."""
    received = (inputs.gain * network.cap).reshape(inside.shape) * ~inside
    count = min(STEERED_POINTS, int((~inside).sum(axis=-1).max()))
    points = np.argsort(-received, axis=-1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(received, points, axis=-1) > 0, points, -1)


def outside_prices(
    price: FloatArray, inputs: Inputs, network: Network, clusters: Clusters, channel: Channel
) -> FloatArray:
    """``Problem.outside``, from each user's ``price`` of a watt, ``[user, subband]``."""
    views, (batch, num_ut, num_bs) = channel.views, inputs.gain.shape
    price, own = price * clusters.active[:, None], clusters.bs.shape[1]
    user, extra = np.nonzero((views.points[:, own:] >= 0) & clusters.active[:, None])
    bs, stream = views.points[user, own + extra], views.main[user]

    white = (inputs.gain * network.density).reshape(-1, num_bs) * ~views.inside
    white[user, bs] = 0
    total = white.reshape(batch, num_ut, num_bs).mT @ price.reshape(batch, num_ut, -1)
    total = total[..., None] * np.eye(inputs.antennas).ravel()
    if len(user):
        harm = channel.covariance[stream, :, own + extra]
        harm *= (price[user] * channel.noise[stream])[..., None]
        entries = np.ones(len(user)), (user // num_ut * num_bs + bs, np.arange(len(user)))
        by_point = sparse.csr_array(entries, shape=(batch * num_bs, len(user)))
        total += (by_point @ harm.reshape(len(user), -1)).reshape(total.shape)
    return np.ascontiguousarray(total[clusters.batch[:, None], clusters.bs].swapaxes(1, 2))
