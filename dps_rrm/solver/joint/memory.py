"""The memory of a joint solve, and the steps that do not depend on the kind of channel.

The antennas of all points are numbered in a row, as columns ``point × antennas + antenna``. Fields
that ``kernel.workspace.Workspace`` has too mean the same here, so its steps apply to both.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES, ComplexLanes, RealLanes
from dps_rrm.numerics.memory import allocate, axes
from dps_rrm.numerics.threads import per_thread
from dps_rrm.solver.kernel.powers import scale_coupling
from dps_rrm.solver.kernel.workspace import MAX_SQUARINGS, Size, axis_lengths
from dps_rrm.solver.problem import Problem, as_input

_LARGEST_KEPT = 400_000  # Users × columns²; up to 25 MB of workspace.


@bundle
class Channels(NamedTuple):
    """A batch of instances with unit noise. ``error`` and ``harm`` may have no instances."""

    rows: ComplexArray  # [instance, user, row, point, antenna] F, of the covariance FᴴF + error
    error: ComplexArray  # [instance, user, point, antenna, antenna]
    harm: ComplexArray  # [instance, point, antenna, antenna] C: a beam also costs wᴴCw
    candidates: BoolArray  # [instance, user, point]
    target: FloatArray  # [instance, user] zero for an absent user
    weights: FloatArray  # [instance, point]
    warm_start: FloatArray  # [instance, user]


@bundle
class Joint(NamedTuple):
    """One instance, and the state of Newton's method on it. Absent users are left out."""

    user_index: IntArray = axes("users")
    point_index: IntArray = axes("points")  # All points are kept, in their order.
    choices: IntArray = axes("users points")  # The points that send its beam, ascending.
    num_choices: IntArray = axes("users")
    columns: IntArray = axes("users columns")  # Their antennas.
    link_gain: FloatArray = axes("user_lanes points")
    weight: FloatArray = axes("points")
    harm: ComplexArray = axes("points antennas antennas")
    target: FloatArray = axes("user_lanes")
    limit: FloatArray = axes("user_lanes")
    alone: FloatArray = axes("user_lanes")
    uplink: FloatArray = axes("user_lanes")
    needed: FloatArray = axes("user_lanes")
    proof: FloatArray = axes("user_lanes")
    quiet_power: FloatArray = axes("user_lanes")
    noise_cost: FloatArray = axes("user_lanes")
    scratch: FloatArray = axes("user_lanes")
    power: FloatArray = axes("user_lanes")
    coupling: FloatArray = axes("users user_lanes")
    reduced: FloatArray = axes("users user_lanes")
    pivot_row: FloatArray = axes("user_lanes")
    ordered: FloatArray = axes("user_lanes")
    order: IntArray = axes("users")
    beam: ComplexArray = axes("users columns")  # Over the user's own columns, of any length.
    share: FloatArray = axes("users points")  # Of the beam's power.
    # For covariances a side has all columns, else none. Hermitian matrices are upper triangles.
    paired: BoolArray = axes("points points")  # Some user has both.
    rows: ComplexLanes = axes("side rank")  # Of one block of users.
    covariance: ComplexLanes = axes("user_blocks side side")
    own: ComplexLanes = axes("user_blocks side side")  # Over each user's columns, then zero.
    total: ComplexArray = axes("side side")  # Σ
    factor: ComplexLanes = axes("side side")  # Lower Cholesky factor; its diagonal is inverted.
    diagonal: RealLanes = axes("side")  # Of Σ.
    trial: ComplexLanes = axes("user_blocks side")  # The beams behind T(λ).
    product: ComplexLanes = axes("side")
    squares: ComplexLanes = axes("2 side side")
    traces: RealLanes = axes(f"{MAX_SQUARINGS + 1}")
    # For flat channels a line has all columns, else none.
    h: ComplexArray = axes("users line")
    by_user: ComplexLanes = axes("user_blocks line")
    leader: IntArray = axes("users")  # The first user with the same candidates.
    basis: ComplexLanes = axes("vectors entry_blocks")  # For Gram-Schmidt.
    inverse_norm: FloatArray = axes("vectors")
    root: FloatArray = axes("user_lanes")  # √λ
    column_scale: FloatArray = axes("line")  # 1 / √w
    mixed: ComplexLanes = axes("entry_blocks")
    next_beam: ComplexArray = axes("users line")  # The beams behind T(λ).


def as_channels(
    rows: ComplexArray,
    candidates: BoolArray,
    target: FloatArray,
    weights: FloatArray,
    warm_start: FloatArray | None,
    error: ComplexArray | None = None,
    harm: ComplexArray | None = None,
) -> Channels:
    """The arrays in the one form for which the kernels are compiled."""
    return Channels(
        as_input(rows, np.complex128),
        as_input(np.zeros((0,) * 5) if error is None else error, np.complex128),
        as_input(np.zeros((0,) * 4) if harm is None else harm, np.complex128),
        as_input(candidates, np.bool_),
        as_input(target, np.float64),
        as_input(weights, np.float64),
        as_input(np.zeros(target.shape) if warm_start is None else warm_start, np.float64),
    )


def problem_channels(problem: Problem, warm_start: FloatArray | None) -> Channels:
    """The same for the instances of a problem."""
    rows = problem.h.swapaxes(2, 3) * problem.noise_power[:, :, None, None, None] ** -0.5
    return as_channels(rows, problem.candidates, problem.sinr_target, problem.weights, warm_start)


def thread_joint(shape: tuple[int, ...], *, flat: bool) -> Joint:
    """This thread's memory for ``Channels.rows`` of this shape; recent small sizes are reused."""
    _, users, rank, points, antennas = shape
    small = users * (points * antennas) * (users if flat else points * antennas) <= _LARGEST_KEPT
    return (_kept_joint if small else _new_joint)(users, rank, points, antennas, flat)


def _new_joint(users: int, rank: int, points: int, antennas: int, flat: bool) -> Joint:
    sizes, columns = axis_lengths(users, points, rank, antennas), points * antennas
    side, line = (0, columns) if flat else (columns, 0)
    sizes |= {"vectors": min(users, line), "entry_blocks": -(-line // LANES) + sizes["user_blocks"]}
    work = allocate(Joint, **sizes, columns=columns, side=side, line=line)
    work.point_index[:] = range(points)
    return work


_kept_joint = per_thread(_new_joint, sizes=2)


@bare
def load_users(work: Joint, given: Channels, item: int) -> Size:
    """Copy in all of one instance but its channels."""
    _, num_ut, rank, points, antennas = given.rows.shape
    users = 0
    work.uplink[:] = 0.0  # Spare lanes must add nothing to Σ.
    for ut in range(num_ut):
        if given.target[item, ut] > 0:
            work.user_index[users], work.target[users] = ut, given.target[item, ut]
            work.uplink[users], count = given.warm_start[item, ut], 0
            for point in range(points):
                work.share[users, point] = 0.0
                if given.candidates[item, ut, point]:
                    work.choices[users, count] = point
                    for antenna in range(antennas):
                        work.columns[users, count * antennas + antenna] = point * antennas + antenna
                    count += 1
            work.num_choices[users] = count
            users += 1
    for point in range(points):
        work.weight[point] = given.weights[item, point]
        for m in range(antennas):
            for n in range(antennas):
                work.harm[point, m, n] = given.harm[item, point, m, n] if len(given.harm) else 0j
    return Size(users, points, rank, antennas)


@inlined
def width(work: Joint, size: Size, user: int) -> int:
    """The number of antennas that send a user's beam."""
    return work.num_choices[user] * size.antennas


@inlined
def entry_of(lanes: FloatArray, lane: int) -> complex:
    """One lane of a complex vector."""
    return complex(lanes[np.uintp(lane)], lanes[np.uintp(lane + LANES)])


@inlined
def set_entry(lanes: FloatArray, lane: int, value: complex) -> None:
    lanes[np.uintp(lane)], lanes[np.uintp(lane + LANES)] = value.real, value.imag


@inlined
def element(vector: FloatArray, first: int, n: int) -> complex:
    """Entry ``n`` of a long complex vector that begins at block ``first``."""
    at, lanes = np.uintp(first * LANES + n), np.uintp(LANES)
    return complex(vector[at // lanes, at % lanes], vector[at // lanes, at % lanes + lanes])


@inlined
def set_element(vector: FloatArray, first: int, n: int, value: complex) -> None:
    at, lanes = np.uintp(first * LANES + n), np.uintp(LANES)
    vector[at // lanes, at % lanes], vector[at // lanes, at % lanes + lanes] = (
        value.real,
        value.imag,
    )


@bare
def power_alone(work: Joint, size: Size) -> float:
    """Set ``alone`` and return its sum; ``inf`` for a user that no candidate reaches."""
    total = 0.0
    for user in range(size.users):
        gain = 0.0
        for choice in range(work.num_choices[user]):
            point = work.choices[user, choice]
            gain += work.link_gain[user, point] / work.weight[point]
        work.alone[user] = work.target[user] / gain
        total += work.alone[user]
    return total


@bare
def price_beams(work: Joint, size: Size) -> None:
    """Set ``share`` and ``noise_cost``, and scale ``coupling``, which holds the received powers."""
    for user in range(size.users):
        beam, length, cost = work.beam[user], 0.0, 0.0
        for choice in range(work.num_choices[user]):
            point, first = np.uintp(work.choices[user, choice]), choice * size.antennas
            power = 0.0
            for m in range(size.antennas):
                value = beam[np.uintp(first + m)]
                power += value.real**2 + value.imag**2
            cost += _harm(work.harm[point], beam[first:])
            work.share[user, point] = power
            length, cost = length + power, cost + work.weight[point] * power
        for choice in range(work.num_choices[user]):
            work.share[user, np.uintp(work.choices[user, choice])] /= length
        scale_coupling(work, size, user, length)
        work.noise_cost[user] = work.quiet_power[user] * (cost / length)


@inlined
def _harm(matrix: ComplexArray, beam: ComplexArray) -> float:
    total = 0.0
    for m in range(len(matrix)):
        if matrix[m, m].real > 0:  # Else the whole row is zero.
            for n in range(len(matrix)):
                total += (beam[m].conjugate() * matrix[m, n] * beam[n]).real
    return max(total, 0.0)


@bare
def store_beam(work: Joint, size: Size, user: int, power: float, out: ComplexArray) -> None:
    """Write a user's beam at this power into its columns of ``out``."""
    length = 0.0
    for n in range(width(work, size, user)):
        length += work.beam[user, n].real ** 2 + work.beam[user, n].imag ** 2
    scale = np.sqrt(power / length)
    for n in range(width(work, size, user)):
        out[work.columns[user, n]] = scale * work.beam[user, n]


@bare
def point_powers(work: Joint, size: Size, out: FloatArray) -> None:
    """Each point's power in the workspace's answer."""
    out[:] = 0.0
    for user in range(size.users):
        for point in range(size.points):
            out[point] += work.power[user] * work.share[user, point]
