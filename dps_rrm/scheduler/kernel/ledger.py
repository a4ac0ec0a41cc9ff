"""What user selection is given, and the accounts that it keeps."""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.jit.bundle import bundle


@bundle
class Cluster(NamedTuple):
    """What is known of one cluster."""

    covariance: FloatArray  # [subband, user, point, flat]
    design: FloatArray  # the same, or what the scheme shapes its beams on
    appeal: FloatArray  # [subband, user, point]: scales a point's merit; 0 forbids it
    favour: FloatArray  # [user]: scales the score
    ladder: FloatArray  # [user, rung]: SINR
    bits: FloatArray  # [user, rung]: for each subcarrier
    backlog: FloatArray  # [user]
    served: FloatArray  # [user]: bits in the fairness window
    retransmit: IntArray  # [user]: subcarriers to fill exactly, or 0
    least: FloatArray
    most: FloatArray
    boost: BoolArray


@bundle
class Rules(NamedTuple):
    size: IntArray  # [subband]
    band: int  # subcarriers in all
    one_point: bool  # a user keeps its first point on all subbands
    full_power: bool
    most_beams: int  # at one point in one subband
    tolerated: float  # extra power that a newcomer may cost the others and keep its turn
    patience: int  # failed trials after which a point takes no more users in a subband


@bundle
class Ledger(NamedTuple):
    score: FloatArray  # [subband, user]; 0 once out of the running
    best: IntArray  # [subband]: the user with the top score
    scored_at: IntArray  # [subband, user]
    subband_changed: IntArray  # [subband]
    user_changed: IntArray  # [user]
    offer_point: IntArray  # [subband, user]
    offer_power: FloatArray  # [subband, user]
    nuisance: FloatArray  # [subband, user]: divides the score
    tried: BoolArray  # [subband, user]
    failures: IntArray  # [subband, point]
    inverse: FloatArray  # [subband, point, flat]: of Σ
    reach: FloatArray  # [point]: tr(R Σ⁻¹) of the user being scored
    reserved: FloatArray  # [subband + 1, point]: share of the cap that the least SINRs take
    spent: FloatArray  # [point]: the same over all subbands
    burden: FloatArray  # [user]: see select._burden
    carried: FloatArray  # [user]: bits
    filled: IntArray  # [user]: subcarriers
    pinned: IntArray  # [user]: its point, or -1


def new_ledgers(clusters: int, subbands: int, users: int, points: int, flat: int) -> Ledger:
    """Each array has a leading axis of clusters."""
    return Ledger(
        score=np.full((clusters, subbands, users), np.inf),
        best=np.zeros((clusters, subbands), np.int64),
        scored_at=np.full((clusters, subbands, users), -1),
        subband_changed=np.zeros((clusters, subbands), np.int64),
        user_changed=np.zeros((clusters, users), np.int64),
        offer_point=np.zeros((clusters, subbands, users), np.int64),
        offer_power=np.zeros((clusters, subbands, users)),
        nuisance=np.ones((clusters, subbands, users)),
        tried=np.zeros((clusters, subbands, users), np.bool_),
        failures=np.zeros((clusters, subbands, points), np.int64),
        inverse=np.zeros((clusters, subbands, points, flat)),
        reach=np.zeros((clusters, points)),
        reserved=np.zeros((clusters, subbands + 1, points)),
        spent=np.zeros((clusters, points)),
        burden=np.zeros((clusters, users)),
        carried=np.zeros((clusters, users)),
        filled=np.zeros((clusters, users), np.int64),
        pinned=np.full((clusters, users), -1),
    )
