"""How far above its MCS's threshold a block is sent, where throughput is the aim and power is free.

A block at the top MCS, or one that empties its queue, needs less than the cap. At just its
threshold it would fail whenever the prediction errs, and a short file ends before the outer loop
has settled.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.linalg import traces
from dps_rrm.scheduler.observation.explicit import error_shares
from dps_rrm.scheduler.observation.tti import Tti

MOST = 10.0
"""With explicit CSI. In FTP traffic's throughput, 6 dB gain 7%, and more gains nothing."""
ON_REPORTS = 1000.0
"""A CQI holds at full power. At less, its top value says nothing of the weakest layer, which can
lie 20 dB below the prediction. Short files on Type I reports lose 65% of their blocks without a
margin, 36% with 6 dB and 9% with 12 dB."""


def sinr_margin(tti: Tti) -> FloatArray:
    """The factor by which each user's SINR may fall short of the prediction, ``[user]``.

    If a share ``d`` of the signal is unknown, two standard deviations leave ``(1 - √(2d))²`` of it.
    The CSI's age and error count in ``d``, and so does the channel's spread within a subband. Other
    clusters may also start to send at full power. With exact CSI of a flat channel in a lone
    cluster, the factor is 1.
    """
    inputs, channel, anchor = tti.inputs, tti.channel, tti.choices.anchor
    if not inputs.explicit:
        return np.full(len(anchor), ON_REPORTS)
    margin, users = np.ones(len(anchor)), tti.problem.users
    stream, point = channel.views.main[users], anchor[users]
    own = channel.covariance[stream, :, point]
    directed = np.sqrt(np.vecdot(own, own)).sum(axis=-1) / (traces(own).sum(axis=-1) + 1e-300)
    known = np.minimum(directed, error_shares(inputs, tti.clusters.points, 1)[0, users, point])
    signal = np.maximum(1 - np.sqrt(2 * (1 - 1e-9 - known).clip(0)), 1 / MOST) ** 2
    outside = (tti.long_term_gain.reshape(tti.inside.shape) * ~tti.inside) @ tti.network.density
    rise = (inputs.noise.ravel() + outside)[users] / channel.noise[stream].mean(axis=-1)
    margin[users] = np.minimum(np.maximum(rise, 1) / signal, MOST)
    return margin
