"""The ``Channel`` of a network that has only reports and long-term gains."""

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.reports import Feedback
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.observation.channel import Channel, Views


def reported_channel(
    inputs: Inputs, network: Network, views: Views, sent: ComplexArray | None
) -> Channel:
    """Links without a report, such as those to other clusters, are white at their long-term gain.

    A point may send the rank that was reported for it, and a retransmission that of its block. The
    arguments are those of ``measure``.
    """
    feedback = inputs.csi
    assert isinstance(feedback, Feedback)
    users, layers, antennas = len(views.points), views.layers, inputs.antennas
    reported = feedback.point.reshape(users, 1, -1)
    is_about = (reported == views.points[..., None]) & (reported >= 0)
    rank = (is_about * feedback.rank.reshape(users, 1, -1)).sum(axis=-1)
    bs, gain = views.points[views.user], feedback.gain.reshape(users, -1)[views.user]
    local = np.take_along_axis(gain, bs, axis=1) * (bs >= 0)
    noise = inputs.noise.reshape(-1, 1)[views.user].repeat(len(network.size), axis=-1)
    fixed = _fixed_share(views, is_about, rank, feedback.shape[2])
    if sent is not None:
        power = np.einsum("...ii->...", sent.real)[views.user // inputs.noise.shape[1]]
        heard = gain * ~views.inside[views.user]
        np.add.at(heard, (np.arange(len(bs))[:, None], bs), fixed * local)
        noise += (heard[:, None] @ power)[:, 0]

    scale = (network.density[bs] * (bs >= 0) * (1 - fixed))[:, None] / noise[..., None]
    white = local[:, None] * scale
    covariance = np.empty((len(bs), layers, *scale.shape[1:], antennas**2))
    identity = port_identity(feedback.ports, antennas)[bs][:, None, None]
    np.multiply(white[:, None, ..., None], identity, out=covariance)

    repeat = (inputs.retransmit_rank * (inputs.retransmit_size > 0)).reshape(-1, 1)
    rank = np.maximum(rank, repeat * (rank > 0))

    view, q, report = np.nonzero(is_about[views.user])
    user = views.user[view]
    serving = (views.focus[view] == q) | inputs.single_antenna
    reports = (*np.divmod(user, inputs.noise.shape[1]), report)
    known = feedback.layer_covariances(
        reports, inputs.noise, inputs.trust, serving[:, None], rank[user, q, None], layers
    )
    covariance[view, :, :, q] = (known * scale[view, :, q, None, None]).swapaxes(1, 2)
    return Channel(
        views,
        covariance.reshape(-1, *covariance.shape[2:]),
        noise.repeat(layers, axis=0),
        np.minimum(rank[:, : views.stream.shape[1]], layers),
    )


def _fixed_share(views: Views, is_about: BoolArray, rank: IntArray, receivers: int) -> FloatArray:
    """The share of each point's interference that counts as noise, ``[view, point]``.

    A terminal with several spare antennas already rejects much of the interference that its CQI
    covers. That CQI therefore rises far less than the long-term gains suggest if a point turns its
    beams away. With four antennas, coordination would otherwise lose 5% to ``uncoordinated``.
    A report does not cover the points of the user's earlier reports.
    """
    order = np.where(is_about.any(axis=-1), is_about.argmax(axis=-1), is_about.shape[-1])
    focus = views.user, views.focus
    spare = np.maximum(receivers - rank[focus], 1)
    return (order[views.user] > order[focus][:, None]) * (1 - 1 / spare[:, None])


def port_identity(ports: IntArray, antennas: int) -> FloatArray:
    """The identity on the antennas that each point really has, ``[num_bs, flat]``."""
    real = np.arange(antennas) < ports[:, None]
    return (real[:, None] * np.eye(antennas)).reshape(len(real), -1)
