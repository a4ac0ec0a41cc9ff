"""The memory that one thread solves in.

Channels are held twice, so that each step finds ``LANES`` independent items side by side: points
for the uplink receivers, users for the coupling between beams.
"""

from typing import Any, NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import inlined
from dps_rrm.numerics.lanes import LANES, ComplexLanes, RealLanes, aligned_zeros
from dps_rrm.numerics.threads import per_thread

MAX_SQUARINGS = 48
"""Enough for the top eigenvalue to 1e-13, whatever the other eigenvalues."""

_LARGEST_KEPT = 30_000  # Channel entries; about 1.5 MB of workspace.


@bundle
class Instances(NamedTuple):
    """The arrays of a ``Problem``, and where each solve starts."""

    h: ComplexArray
    sinr_target: FloatArray
    noise_power: FloatArray
    candidates: BoolArray
    weights: FloatArray
    max_power: FloatArray
    warm_start: FloatArray


@bundle
class Answers(NamedTuple):
    """The arrays of a ``Solution`` that the kernels fill."""

    status: IntArray
    serving: IntArray
    precoder: ComplexArray
    bs_power: FloatArray
    objective: FloatArray
    lower_bound: FloatArray
    iterations: IntArray
    uplink_power: FloatArray
    bs_price: FloatArray
    conflict: BoolArray
    tight: BoolArray
    nodes: IntArray


class Size(NamedTuple):
    """Dimensions of the loaded instance."""

    users: int
    points: int
    rank: int
    antennas: int


@bundle
class Workspace(NamedTuple):
    """One instance with unit noise, and the state of Newton's method on it."""

    user_index: IntArray  # [user] the caller's number
    point_index: IntArray  # [point] the caller's number
    by_point: ComplexLanes  # [point block, antenna, user × rank + antenna]
    by_user: ComplexLanes  # [point, user block, rank, antenna]
    link_gain: FloatArray  # [user, point] squared norm; zero for a point that may not serve
    choices: IntArray  # [user, n] the points open to each user, ascending
    num_choices: IntArray  # [user]
    listeners: IntArray  # [point block, n] the users with a candidate there
    num_listeners: IntArray  # [point block]
    target: FloatArray  # [user] γ
    weight: FloatArray  # [point] w
    limit: FloatArray  # [user] highest λ worth paying
    alone: FloatArray  # [user] at most T(0), the λ needed without interference
    uplink: FloatArray  # [user] λ
    needed: FloatArray  # [user] T(λ)
    proof: FloatArray  # [user] the best dual-feasible λ so far
    row_power: RealLanes  # [row]
    whitened: ComplexLanes  # as by_point, with orthogonal antenna columns
    inverse_norm: RealLanes  # [point block, antenna]
    gain: FloatArray  # [user, point] v
    queue: IntArray  # [lane, user or point] links that wait for their eigenpair
    queue_rows: ComplexLanes  # [antenna, rank] their part of whitened
    queue_scale: RealLanes  # [antenna] and of inverse_norm
    squares: ComplexLanes  # [2, rank, rank]
    traces: RealLanes  # [squaring]
    mix: ComplexArray  # [user, rank] the rows' share in the top eigenvector
    best_point: IntArray  # [user] at the present λ
    best_gain: FloatArray  # [user] v there
    serving: IntArray  # [user] the beam's point
    beam: ComplexArray  # [user, antenna] of any length
    coupling: FloatArray  # [user, user] I - F, where λ = Fλ + n for these beams
    quiet_power: FloatArray  # [user] what the beam would need without interference, W
    noise_cost: FloatArray  # [user] n, the weighted quiet_power
    reduced: FloatArray  # [user, user] coupling after elimination
    pivot_row: FloatArray  # [user] room for the elimination
    ordered: FloatArray  # [user] a right-hand side, in the order of elimination
    order: IntArray  # [user] order of elimination
    scratch: FloatArray  # [user]
    power: FloatArray  # [user] downlink, W


AnyWorkspace = Any
"""A ``Workspace``, or the ``Joint`` of joint transmission, which names its like fields alike."""


@inlined
def blocks(count: int) -> int:
    """Number of vectors that hold ``count`` items."""
    return (count + LANES - 1) // LANES


@inlined
def is_flat_four(size: Size) -> bool:
    """Whether these are channel vectors of four antennas, the commonest case."""
    return size.rank == 1 and size.antennas == 4


@inlined
def flat_four(size: Size) -> Size:
    """That size with constants, for which the compiler writes an inlined step's loops out."""
    return Size(size.users, size.points, 1, 4)


def thread_workspace(users: int, points: int, rank: int, antennas: int) -> Workspace:
    """This thread's memory for instances up to this size; recent small sizes are reused."""
    small = users * points * rank * antennas <= _LARGEST_KEPT
    return (_kept_workspace if small else _new_workspace)(users, points, rank, antennas)


def _new_workspace(users: int, points: int, rank: int, antennas: int) -> Workspace:
    user_blocks, point_blocks = -(-users // LANES), -(-points // LANES)
    rows = users * rank + antennas
    by_point = (point_blocks, antennas, rows, 2 * LANES)
    matrix = (users, user_blocks * LANES)
    vectors = ["target", "limit", "alone", "uplink", "needed", "proof", "best_gain", "quiet_power"]
    vectors += ["noise_cost", "pivot_row", "ordered", "scratch", "power"]
    return Workspace(
        **dict(zip(vectors, aligned_zeros((len(vectors), user_blocks * LANES)), strict=True)),
        user_index=np.zeros(users, np.int64),
        point_index=np.zeros(points, np.int64),
        by_point=aligned_zeros(by_point),
        by_user=aligned_zeros((points, user_blocks, rank, antennas, 2 * LANES)),
        link_gain=np.zeros((users, point_blocks * LANES)),
        choices=np.zeros((users, points), np.int64),
        num_choices=np.zeros(users, np.int64),
        listeners=np.zeros((point_blocks, users), np.int64),
        num_listeners=np.zeros(point_blocks, np.int64),
        weight=np.ones(point_blocks * LANES),
        row_power=aligned_zeros((rows, LANES)),
        whitened=aligned_zeros(by_point),
        inverse_norm=np.zeros((point_blocks, antennas, LANES)),
        gain=aligned_zeros((users, point_blocks * LANES)),
        queue=np.zeros((LANES, 2), np.int64),
        queue_rows=aligned_zeros((antennas, rank, 2 * LANES)),
        queue_scale=aligned_zeros((antennas, LANES)),
        squares=aligned_zeros((2, rank, rank, 2 * LANES)),
        traces=np.zeros((MAX_SQUARINGS + 1, LANES)),
        mix=np.ones((users, rank), np.complex128),
        best_point=np.zeros(users, np.int64),
        serving=np.zeros(users, np.int64),
        beam=np.zeros((users, antennas), np.complex128),
        coupling=aligned_zeros(matrix),
        reduced=aligned_zeros(matrix),
        order=np.zeros(users, np.int64),
    )


_kept_workspace = per_thread(_new_workspace)


@inlined
def squared_norm(vectors: ComplexArray, row: int) -> float:
    """``sum(abs(vectors[row]) ** 2)``."""
    total = 0.0
    for column in range(vectors.shape[1]):
        total += vectors[row, column].real ** 2 + vectors[row, column].imag ** 2
    return total
