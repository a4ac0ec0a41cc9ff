"""The ``Channel`` of a network that has only reports and long-term gains."""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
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
    noise = inputs.noise[..., None].repeat(len(network.size), axis=-1)
    if sent is not None:
        outside = feedback.gain * ~views.inside.reshape(feedback.gain.shape)
        noise += outside @ np.einsum("...ii->...", sent.real)
    noise = noise.reshape(users, -1)[views.user]

    bs = views.points[views.user]
    scale = (network.density[bs] * (bs >= 0))[:, None] / noise[..., None]
    white = feedback.gain.reshape(users, -1)[views.user[:, None], bs][:, None] * scale
    covariance = np.empty((len(bs), layers, *scale.shape[1:], antennas**2))
    identity = port_identity(feedback.ports, antennas)[bs][:, None, None]
    np.multiply(white[:, None, ..., None], identity, out=covariance)

    reported = feedback.point.reshape(users, 1, -1)
    is_about = (reported == views.points[..., None]) & (reported >= 0)
    rank = (is_about * feedback.rank.reshape(users, 1, -1)).sum(axis=-1)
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


def port_identity(ports: IntArray, antennas: int) -> FloatArray:
    """The identity on the antennas that each point really has, ``[num_bs, flat]``."""
    real = np.arange(antennas) < ports[:, None]
    return (real[:, None] * np.eye(antennas)).reshape(len(real), -1)
