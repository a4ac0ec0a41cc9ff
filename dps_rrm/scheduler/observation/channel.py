"""The channel as the design sees it: one covariance for each stream, subband and point.

A terminal with several antennas listens to each layer through a combiner, which faces one point.
So a user has a *view* of the network for each point that is likely to serve it, and each view has a
*stream* for each layer. Stream number ``view × layers + layer`` is a row of the covariances.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from dps_rrm.scheduler.observation.explicit import Measurement


@dataclass(frozen=True)
class Views:
    """The views to measure, and the points to measure in each.

    Attributes:
        user: Whose view it is, in rising order, ``[view]``.
        focus: The place of the point that it faces, ``[view]``.
        stream: The first stream of the view that holds if a point serves, ``[user, point]``.
        main: The first stream of the view that faces the anchor, ``[user]``.
        points: The user's cluster, and then any further points, padded with -1, ``[user, point]``.
        inside: Whether a point is in the user's cluster, ``[user, num_bs]``.
        layers: Streams of each view.
    """

    user: IntArray
    focus: IntArray
    stream: IntArray
    main: IntArray
    points: IntArray
    inside: BoolArray
    layers: int

    @classmethod
    def of(
        cls, faced: BoolArray, anchor: IntArray, points: IntArray, inside: BoolArray, layers: int
    ) -> "Views":
        """From the points that get a view, ``[user, point]``. Any other shares the anchor's."""
        user, focus = np.nonzero(faced)
        stream = np.zeros(faced.shape, np.int64)
        stream[user, focus] = np.arange(0, len(user) * layers, layers)
        main = stream[np.arange(len(anchor)), anchor]
        stream = np.where(faced, stream, main[:, None])
        return cls(user.copy(), focus.copy(), stream, main, points, inside, layers)

    def same_as(self, other: "Views") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Channel:
    """In the units of ``Problem``.

    Attributes:
        views: What the rows and the points stand for.
        covariance: ``[stream, subband, point, flat]``; beam ``w`` delivers ``wᴴ R w``.
        noise: The unit of noise, W, ``[stream, subband]``.
        max_rank: The layers that each point of the cluster could send, ``[user, point]``.
        measurement: From explicit CSI, what the covariances were made of.
        error: From explicit CSI, the part of each covariance that stands for the CSI's age and
            error, before it was scaled, ``[stream, point, flat]``.
    """

    views: Views
    covariance: FloatArray
    noise: FloatArray
    max_rank: IntArray
    measurement: "Measurement | None" = None
    error: FloatArray | None = None
