"""The ways in which each user could be served, and the SINR that each would give."""

from itertools import product
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.scheduler.options import Options

STATES = 4
"""Of an offer's two neighbours. Bit ``n`` of a state is set if neighbour ``n`` is silent."""


@bundle
class Offers(NamedTuple):
    """An offer is one block from one point, or under ``ncjt`` a block from each of two points.

    A user's neighbours are other candidates, whose silence the network can value. ``error`` is the
    mean square error after an MMSE receiver, ``1 / (1 + SINR)``, so it is 1 where nothing arrives.
    """

    user: IntArray  # [offer]: along batch × num_ut
    point: IntArray  # [offer, block]: -1 without a second block
    rank: IntArray  # [offer, block]: 0 without a second block
    neighbour: IntArray  # [offer, 2]: points, or -1
    error: FloatArray  # [offer, state, block, subband]
    for_new_data: BoolArray  # [offer, state]: otherwise only a retransmission may take it
    beams: IntArray  # [offer, state, block]: the row of the table of beams


def ranks_of(options: Options, antennas: int) -> list[tuple[int, int]]:
    """The ranks that a user's two blocks may have. As in NR, two blocks differ by at most one."""
    ranks = range(1, min(options.max_streams, antennas, options.max_layers or antennas) + 1)
    alone = [(rank, 0) for rank in ranks]
    if options.rule.transmission != "non-coherent":
        return alone
    pairs = product(ranks, ranks)
    return alone + [(a, b) for a, b in pairs if a + b <= options.max_streams and abs(a - b) <= 1]


def joined(parts: list[Offers]) -> Offers:
    """All offers, sorted by user. Those of one user keep their order."""
    offers = Offers(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.argsort(offers.user, kind="stable")
    return Offers._make(field[order] for field in offers)


def both(first: np.ndarray | int, second: np.ndarray | int, axis: int = -1) -> np.ndarray:
    """Stack the values of the two blocks."""
    return np.stack(np.broadcast_arrays(first, second), axis=axis)
