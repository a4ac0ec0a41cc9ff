"""The utility of a block, made continuous so that the search sees which way to go."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.problem import Problem, threshold, utility

CELL_BITS, LOWEST_OCTAVE, OCTAVES = 7, -30, 70
"""The grid of ``Rules.curve``. It follows the bits of a float, so a look-up needs no logarithm.
A cell is under 0.04 dB wide, so that an SINR just below an MCS does not pass for one above it."""


@bundle
class Rules(NamedTuple):
    """What the search adds to the ``Problem``. ``MostUtility`` describes the scalars."""

    curve: FloatArray  # The table's bits over the SINR, interpolated.
    penalty: FloatArray  # [user, point]: bits of each subcarrier that do not count there
    priority: FloatArray  # [user]: extra utility of each subcarrier, for a block that must be sent
    marginal: FloatArray  # [cluster, point]: the greatest d utility / d log(power) of any user
    moving: BoolArray  # [user]: it tries its moves, and seeks more subbands, in this TTI
    fixed_targets: bool
    spare_value: float
    spare_sinr: float
    peak_power: float
    rivals: int
    balances: int
    power_step: float
    price_step: float
    least_price: float


@bundle
class Blocks(NamedTuple):
    """Each user's block so far. Its MCS follows the harmonic mean of its streams' SINRs."""

    point: IntArray  # [user, subband]; -1 where it is not served
    rank: IntArray  # [user]
    size: IntArray  # [user]: subcarriers × layers
    inverse: FloatArray  # [user, subband]: Σ subcarriers / SINR over the layers
    total: FloatArray  # [user]: the sum of those
    lost: FloatArray  # [user]: bits that its penalties take
    value: FloatArray  # [user]
    limit: FloatArray  # [user]: the ``total`` up to which the block only loses spare SINR
    spare_slope: FloatArray  # [user]: -d value / d total below that limit
    slope: FloatArray  # [user]: the same above it


def new_blocks(problem: Problem) -> Blocks:
    users, subbands = problem.named.shape
    fields: list[np.ndarray] = [
        np.full((users, subbands), -1),
        *np.zeros((2, users), np.int64),
        np.zeros((users, subbands)),
        *np.zeros((6, users)),
    ]
    return Blocks(*fields)


def rate_curve(problem: Problem) -> FloatArray:
    """``Rules.curve``."""
    return _interpolated_rates(problem.sinr.tobytes(), problem.bits.tobytes())


@lru_cache(maxsize=16)
def _interpolated_rates(sinr_bytes: bytes, bits_bytes: bytes) -> FloatArray:
    sinr, bits = np.frombuffer(sinr_bytes)[1:], np.frombuffer(bits_bytes)[1:]
    octave, cell = np.divmod(np.arange((OCTAVES << CELL_BITS) + 1), 1 << CELL_BITS)
    grid = 2.0 ** (LOWEST_OCTAVE + octave) * (1 + cell / (1 << CELL_BITS))
    return np.interp(np.log(grid), np.log(sinr), bits) * np.minimum(grid / sinr[0], 1)


@inlined
def block_bits(problem: Problem, rules: Rules, user: int, size: int, sinr: float) -> float:
    """What a block could hold at an SINR."""
    level = min(max(sinr / problem.offset[user], 2.0**LOWEST_OCTAVE), 2.0 ** (LOWEST_OCTAVE + 69))
    place = np.float64(level).view(np.int64) - ((1023 + LOWEST_OCTAVE) << 52)
    cell, along = place >> 52 - CELL_BITS, place & (1 << 52 - CELL_BITS) - 1
    rate = rules.curve[cell]
    rate += (rules.curve[cell + 1] - rate) * along * 2.0 ** (CELL_BITS - 52)
    return min(rate, problem.bits[problem.top[user]]) * problem.elements[user] * size


@inlined
def block_value(
    problem: Problem, rules: Rules, user: int, size: int, rank: int, sinr: float, lost: float
) -> float:
    """It falls steeply below the user's least SINR. SINR or bits to spare add a little."""
    bits, backlog = block_bits(problem, rules, user, size, sinr), problem.backlog[user]
    value = utility(problem, user, max(min(bits, backlog) - lost, 0.0))
    enough = threshold(problem, user, problem.top[user])
    if sinr > enough or bits > backlog:
        used = min(sinr, enough) * min(bits, backlog) / (sinr * bits)
        value *= 1 + rules.spare_value * (1 - used)
    value += _priority_value(problem, rules, user, size, rank, lost)
    return value if sinr >= problem.least[user] else value * (sinr / problem.least[user]) ** 3


@inlined
def _priority_value(
    problem: Problem, rules: Rules, user: int, size: int, rank: int, lost: float
) -> float:
    """The extra value of a block that must be sent. It sways neither the rank nor the power."""
    if problem.repeat[user]:  # A penalty keeps it from a point, unless no other can send it.
        return rules.priority[user] * size * max(1 - lost / problem.backlog[user], 0.5)
    return rules.priority[user] * size / rank


@bare
def revalue(problem: Problem, rules: Rules, blocks: Blocks, user: int) -> None:
    """Sum a user's block up again."""
    size, total, lost = 0, 0.0, 0.0
    for s in range(len(problem.size)):
        q = blocks.point[user, s]
        if q >= 0:
            size += problem.size[s] * blocks.rank[user]
            total += blocks.inverse[user, s]
            lost += problem.size[s] * blocks.rank[user] * rules.penalty[user, q]
    blocks.size[user], blocks.total[user], blocks.lost[user] = size, total, lost
    if not size:
        blocks.value[user] = 0.0
        return
    sinr, rank = size / total, blocks.rank[user]
    blocks.value[user] = value = block_value(problem, rules, user, size, rank, sinr, lost)
    enough = min(sinr, threshold(problem, user, problem.top[user]))
    enough /= max(block_bits(problem, rules, user, size, sinr) / problem.backlog[user], 1.0)
    enough = max(enough, min(sinr, problem.least[user]))
    blocks.limit[user] = size / enough
    elastic = max(value - _priority_value(problem, rules, user, size, rank, lost), 0.0)
    blocks.spare_slope[user] = rules.spare_value * elastic / blocks.limit[user]
    # The secant over 2 dB smooths an uneven table.
    fall = value - block_value(problem, rules, user, size, rank, enough / 1.6, lost)
    blocks.slope[user] = max(fall, 0.0) / (0.6 * blocks.limit[user])
