"""One TTI's problem, in the form that the compiled steps and NumPy both read.

``user`` runs over all batch entries' users, and ``cluster`` over all their clusters. ``point`` is a
place in the user's own cluster. Powers are in units of the point's cap spread evenly over the band,
and noise with the interference of other clusters is 1. Hermitian matrices are held ``flat``, as
``dps_rrm.numerics.linalg`` describes.

Level ``n + 1`` is row ``n`` of the rate table. Level 0 is the lowest MCS again, with only as much
of the outer loop's offset as the user can reach. Without it such a user would never be scheduled,
would get no feedback, and its offset would never fall.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import inlined

ROUNDING = 1e-9
"""Relative differences below this are rounding errors."""
NOWHERE, ANYWHERE = -1, -2
"""What ``Problem.named`` holds in place of a point."""


@bundle
class Problem(NamedTuple):
    """A user's utility for ``b`` bits is ``weight × log(1 + curvature × b) / curvature``.

    A curvature of zero gives the weighted sum rate.
    """

    users: IntArray  # Those that have bits to send, sorted by cluster.
    first: IntArray  # [cluster + 1]: where each cluster starts in ``users``
    home: IntArray  # [user]: its cluster
    size: IntArray  # [subband]: subcarriers; only the last subband may be short
    width: FloatArray  # [subband]: share of the band
    covariance: FloatArray  # [stream, subband, point, flat]: beam w delivers wᴴ R w
    stream: IntArray  # [user, point]: the first layer's stream if that point serves the user
    outside: FloatArray  # [cluster, subband, point, flat]: the price of harm there; may be empty
    max_rank: IntArray  # [user, point]: 0 for a point that is no candidate
    named: IntArray  # [user, subband]: the point that a caller's policy has named
    one_point: bool  # A user has the same point on all its subbands.
    max_layers: int  # Of a point on a subband.
    sinr: FloatArray  # [level]: times a user's offset, the SINR needed
    bits: FloatArray  # [level]: times a user's elements, what a subcarrier of a layer carries
    offset: FloatArray  # [user]
    least: FloatArray  # [user]: the SINR of level 0
    elements: FloatArray  # [user]
    top: IntArray  # [user]: the highest level that is of use
    backlog: FloatArray  # [user]: bits, but no more than one block can hold
    weight: FloatArray  # [user]
    curvature: FloatArray  # [user]
    repeat: IntArray  # [user]: subcarriers × layers of a retransmission, or 0
    repeat_rank: IntArray  # [user]
    error: FloatArray = np.zeros((0, 0, 0))  # [stream, point, flat], or empty: see ``error_leak``
    noise: FloatArray = np.zeros((0, 0))  # [stream, subband]: the unit of ``error``

    @property
    def counts(self) -> IntArray:
        """The users of each cluster that have bits to send."""
        return self.first[1:] - self.first[:-1]

    def sum_users(self, values: FloatArray | IntArray | BoolArray) -> FloatArray:
        """Sum ``[user]`` to ``[cluster]``, over the users that have bits to send."""
        total = np.bincount(self.home[self.users], values[self.users], len(self.first) - 1)
        return np.asarray(total, float)

    def thresholds(self, level: IntArray) -> FloatArray:
        """The SINR that each user needs at its level."""
        return np.where(level > 0, self.offset * self.sinr[level], self.least)

    def level_below(self, sinr: FloatArray) -> IntArray:
        """The highest useful level that each user's SINR reaches, or 0."""
        return np.minimum(np.searchsorted(self.sinr[1:], sinr / self.offset, "right"), self.top)

    def level_for(self, size: IntArray) -> IntArray:
        """The first level from 1 on that carries each user's backlog, or one past the last."""
        needed = self.backlog / (self.elements * np.maximum(size, ROUNDING))
        return 1 + np.searchsorted(self.bits[1:], needed * (1 - 1e-12))

    def carried_bits(self, level: IntArray, size: IntArray) -> FloatArray:
        """``carried`` for all users at once."""
        worth = np.where(level > 0, 1, self.least / (self.offset * self.sinr[0]))
        return worth * np.minimum(self.elements * self.bits[level] * size, self.backlog)


@inlined
def threshold(problem: Problem, user: int, level: int) -> float:
    """The SINR that the user needs at a level."""
    return problem.offset[user] * problem.sinr[level] if level else problem.least[user]


@inlined
def carried(problem: Problem, user: int, level: int, size: int) -> float:
    """Bits of the backlog in a block. Level 0 holds as many as level 1, but they count for less."""
    bits = min(problem.elements[user] * problem.bits[level] * size, problem.backlog[user])
    return bits if level else bits * problem.least[user] / threshold(problem, user, 1)


@inlined
def utility(problem: Problem, user: int, bits: float) -> float:
    """The user's utility. Borchardt's formula is faster than the logarithm, and close up to 3."""
    x = problem.curvature[user] * bits
    if x > 3:
        return problem.weight[user] * bits * (18 / 13 + np.log((1 + x) / 4)) / x
    return problem.weight[user] * bits * 6 / (2 + x + 4 * np.sqrt(1 + x))


@inlined
def error_leak(problem: Problem, stream: int, s: int, q: int, outer: FloatArray) -> float:
    """The part of a beam's gain that stands for the CSI's age and error.

    It does not count between a user's own layers. The receiver knows their true channels from the
    reference signals, and separates them however poor the precoder is.
    """
    if not problem.error.size:
        return 0.0
    return linalg.dot(problem.error[stream, q], outer) / problem.noise[stream, s]


@inlined
def may_serve(problem: Problem, user: int, s: int, q: int) -> bool:
    """Whether point ``q`` may serve the user on subband ``s``."""
    named = problem.named[user, s]
    return problem.max_rank[user, q] > 0 and (named in (ANYWHERE, q))
