"""What the searches know of one cluster.

Powers are in units of the point's cap spread evenly over the band, and all noise is 1. A user's
layer ``l`` is stream ``user × layers + l``.
"""

from typing import NamedTuple

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import inlined

ROUNDING = 1e-9


@bundle
class Cluster(NamedTuple):
    covariance: FloatArray  # [subband, stream, point, flat]
    power_price: FloatArray  # [subband, point, flat]: beam w costs wᴴ W w
    least_price: FloatArray  # [point]: no unit beam costs less
    threshold: FloatArray  # [user, level]: SINR
    bits: FloatArray  # [user, level]: for each subcarrier and layer
    top: IntArray  # [user]: the highest level of use
    backlog: FloatArray  # [user]
    rate_weight: FloatArray  # [user]: utility of the first bit
    bend: FloatArray  # [user]: utility is weight × log(1 + bend × bits) / bend
    repeat: IntArray  # [user]: subcarriers × layers to fill exactly, or 0
    repeat_rank: IntArray  # [user]


@bundle
class Band(NamedTuple):
    """What all clusters share."""

    size: IntArray  # [subband]: subcarriers; only the last may be short
    width: FloatArray  # [subband]: share of the band
    layers: int
    one_point: bool  # a user has one point on all its subbands


@inlined
def utility_gain(weight: float, bend: float, before: float, after: float) -> float:
    """The change in a user's utility between two numbers of bits, to second order."""
    return weight * (after - before) / (1 + bend * (after + before) / 2)
