"""The memory that one thread solves in, and the copying of an instance into and out of a lane."""

from typing import Annotated, NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import inlined
from dps_rrm.numerics.lanes import LANES, RealLanes, aligned_zeros, prefetch
from dps_rrm.numerics.threads import per_thread
from dps_rrm.solver.kernel.workspace import Answers, Instances
from dps_rrm.solver.solution import Status

ANTENNAS = 4
"""Smaller arrays are padded with antennas that nobody hears."""

_MOST_LINKS = 128  # Larger instances fill the lanes by themselves.
_COLD_START = 4.0  # Multiple of the interference-free powers.

Vectors = Annotated[FloatArray, ANTENNAS, 2 * LANES]


@bundle
class Lanes(NamedTuple):
    """``LANES`` instances with unit noise. Every array has a last axis of lanes."""

    item: IntArray  # the instance in each lane, or -1
    steps: IntArray
    setbacks: IntArray  # steps whose beams could not serve everyone
    h: Vectors  # [point, user]
    allowed: RealLanes  # [point, user] 1 for a candidate, else 0
    weight: RealLanes  # [point] w
    target: RealLanes  # [user] γ
    alone: RealLanes  # [user] T(0)
    uplink: RealLanes  # [user] λ
    needed: RealLanes  # [user] T(λ)
    lower: Annotated[FloatArray, 6, 2 * LANES]  # [point] minus L of Σ = L D Lᴴ, by rows
    inverse: Annotated[FloatArray, ANTENNAS, LANES]  # [point] 1 / D
    serving: RealLanes  # [user] the best point
    beam: Vectors  # [user] of any length
    coupling: RealLanes  # [user, user] Gᵀ of (24), then its LU factors, with inverted pivots
    length: RealLanes  # [user] squared norm of the beam
    stepped: RealLanes  # [user] the λ that these beams need
    power: RealLanes  # [user] downlink, for the beam as it is
    proof: RealLanes  # [user] a dual-feasible λ
    bound: RealLanes  # its sum
    cost: RealLanes  # of the beams; inf if they cannot serve everyone


def suits(users: int, points: int, rank: int, antennas: int) -> bool:
    """The size alone decides, so that no answer depends on the rest of its batch."""
    return rank == 1 and antennas <= ANTENNAS and users * max(points, users / 4) <= _MOST_LINKS


@per_thread
def thread_lanes(users: int, points: int, _antennas: int) -> Lanes:
    """This thread's memory. Each number of antennas has its own, so that the padding stays zero."""

    def real(*shape: int) -> FloatArray:
        return aligned_zeros((*shape, LANES))

    def complex_(*shape: int) -> FloatArray:
        return aligned_zeros((*shape, 2 * LANES))

    return Lanes(
        item=np.zeros(LANES, np.int64),
        steps=np.zeros(LANES, np.int64),
        setbacks=np.zeros(LANES, np.int64),
        h=complex_(points, users, ANTENNAS),
        allowed=real(points, users),
        weight=real(points),
        target=real(users),
        alone=real(users),
        uplink=real(users),
        needed=real(users),
        lower=complex_(points, 6),
        inverse=real(points, ANTENNAS),
        serving=real(users),
        beam=complex_(users, ANTENNAS),
        coupling=real(users, users),
        length=real(users),
        stepped=real(users),
        power=real(users),
        proof=real(users),
        bound=real(),
        cost=real(),
    )


@inlined
def load_lane(work: Lanes, lane: int, given: Instances, item: int) -> None:
    """Copy one instance in."""
    _, users, points, _, _ = given.h.shape
    work.item[lane], work.steps[lane], work.setbacks[lane] = item, 0, 0
    for point in range(points):
        work.weight[point, lane] = given.weights[item, point]
    for user in range(users):
        scale, best = 1 / np.sqrt(given.noise_power[item, user]), 0.0
        for point in range(points):
            prefetch(given.h, (item + 2, user, point))
            gain = _load_link(work.h[point, user], lane, given.h[item, user, point, 0], scale)
            work.allowed[point, user, lane] = allowed = given.candidates[item, user, point]
            best = max(best, gain * allowed / given.weights[item, point])
        work.target[user, lane] = given.sinr_target[item, user]
        work.alone[user, lane] = alone = given.sinr_target[item, user] / best
        start = given.warm_start[item, user]
        work.uplink[user, lane] = max(start, alone) if start > 0 else _COLD_START * alone


@inlined
def _load_link(into: FloatArray, lane: int, h: ComplexArray, scale: float) -> float:
    """Return the link's squared norm."""
    real_part = imag_part = 0.0
    for antenna in range(ANTENNAS):
        if antenna < len(h):
            into[antenna, np.uintp(lane)] = real = scale * h[antenna].real
            into[antenna, np.uintp(lane + LANES)] = imag = scale * h[antenna].imag
            real_part, imag_part = real_part + real * real, imag_part + imag * imag
    return real_part + imag_part


@inlined
def is_in_use(work: Lanes, lane: int, point: int) -> bool:
    """Whether the point is anybody's candidate."""
    for user in range(len(work.target)):  # noqa: SIM110 (Numba has no generator expressions)
        if work.allowed[point, user, lane]:
            return True
    return False


@inlined
def store_lane(work: Lanes, lane: int, answers: Answers, item: int) -> None:
    """Write a proved optimum."""
    answers.status[item], answers.tight[item] = Status.OPTIMAL.value, True
    answers.objective[item], answers.lower_bound[item] = work.cost[lane], work.bound[lane]
    for point in range(len(work.weight)):
        answers.bs_price[item, point] = work.weight[point, lane] * is_in_use(work, lane, point)
    for user in range(len(work.target)):
        serving = answers.serving[item, user] = np.uintp(work.serving[user, lane])
        answers.uplink_power[item, user] = work.proof[user, lane]
        answers.bs_power[item, serving] += work.power[user, lane] * work.length[user, lane]
        scale = np.sqrt(work.power[user, lane])
        for antenna in range(answers.precoder.shape[2]):
            real, imag = work.beam[user, antenna, lane], work.beam[user, antenna, lane + LANES]
            answers.precoder[item, user, antenna] = complex(scale * real, scale * imag)
