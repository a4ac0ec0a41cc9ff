"""The memory that one thread solves in.

Channels are held twice, so that each step finds ``LANES`` independent items side by side: points
for the uplink receivers, users for the coupling between beams.
"""

from typing import Any, NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import inlined
from dps_rrm.numerics.lanes import LANES, ComplexLanes, RealLanes
from dps_rrm.numerics.memory import allocate, axes
from dps_rrm.numerics.threads import per_thread
from dps_rrm.numerics.zmatrix import padded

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

    user_index: IntArray = axes("users")  # The caller's number.
    point_index: IntArray = axes("points")  # The caller's number.
    by_point: ComplexLanes = axes("point_blocks antennas rows")  # Users' rows, then the noise's.
    by_user: ComplexLanes = axes("points user_blocks rank antennas")
    link_gain: FloatArray = axes("users point_lanes")  # Squared norm; zero off the candidates.
    choices: IntArray = axes("users points")  # The points open to each user, ascending.
    num_choices: IntArray = axes("users")
    listeners: IntArray = axes("point_blocks users")  # The users with a candidate there.
    num_listeners: IntArray = axes("point_blocks")
    target: FloatArray = axes("user_lanes")  # γ
    weight: FloatArray = axes("point_lanes")  # w
    limit: FloatArray = axes("user_lanes")  # The highest λ worth paying.
    alone: FloatArray = axes("user_lanes")  # At most T(0), the λ needed without interference.
    uplink: FloatArray = axes("user_lanes")  # λ
    needed: FloatArray = axes("user_lanes")  # T(λ)
    proof: FloatArray = axes("user_lanes")  # The best dual-feasible λ so far.
    row_power: RealLanes = axes("rows")
    whitened: ComplexLanes = axes("point_blocks antennas rows")  # With orthogonal columns.
    inverse_norm: RealLanes = axes("point_blocks antennas")
    gain: FloatArray = axes("users point_lanes")  # v
    queue: IntArray = axes(f"{LANES} 2")  # User and point of links that wait for their eigenpair.
    queue_rows: ComplexLanes = axes("antennas rank")  # Their part of whitened,
    queue_scale: RealLanes = axes("antennas")  # and of inverse_norm.
    squares: ComplexLanes = axes("2 rank rank")
    traces: RealLanes = axes(f"{MAX_SQUARINGS + 1}")
    mix: ComplexArray = axes("users rank")  # The rows' shares in the top eigenvector.
    best_point: IntArray = axes("users")  # At the present λ.
    best_gain: FloatArray = axes("user_lanes")  # v there.
    serving: IntArray = axes("users")  # The beam's point.
    beam: ComplexArray = axes("users antennas")  # Of any length.
    coupling: FloatArray = axes("users user_lanes")  # I - F, where λ = Fλ + n for these beams.
    quiet_power: FloatArray = axes("user_lanes")  # The beam's need without interference, W.
    noise_cost: FloatArray = axes("user_lanes")  # n, the weighted quiet_power.
    reduced: FloatArray = axes("users user_lanes")  # The coupling after elimination.
    pivot_row: FloatArray = axes("user_lanes")  # Room for the elimination.
    ordered: FloatArray = axes("user_lanes")  # A right-hand side, in the order of elimination.
    order: IntArray = axes("users")  # The order of elimination.
    scratch: FloatArray = axes("user_lanes")
    power: FloatArray = axes("user_lanes")  # Downlink, W.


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
    sizes = axis_lengths(users, points, rank, antennas)
    work = allocate(Workspace, **sizes, rows=users * rank + antennas)
    work.weight[:] = work.mix[:] = 1.0
    return work


def axis_lengths(users: int, points: int, rank: int, antennas: int) -> dict[str, int]:
    """The lengths of a workspace's axes. Lanes count items up to the end of their last block."""
    sizes = Size(users, points, rank, antennas)._asdict()
    sizes |= {"user_lanes": padded(users), "user_blocks": padded(users) // LANES}
    return sizes | {"point_lanes": padded(points), "point_blocks": padded(points) // LANES}


_kept_workspace = per_thread(_new_workspace)


@inlined
def squared_norm(vectors: ComplexArray, row: int) -> float:
    """``sum(abs(vectors[row]) ** 2)``."""
    total = 0.0
    for column in range(vectors.shape[1]):
        total += vectors[row, column].real ** 2 + vectors[row, column].imag ** 2
    return total


@inlined
def lowest(values: FloatArray, count: int) -> int:
    """The place of the least of the first ``count`` values. Ties go to the first."""
    place, least = 0, np.inf
    for n in range(count):
        if values[n] < least:
            place, least = n, values[n]
    return place
