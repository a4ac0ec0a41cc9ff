"""The least weighted power of joint beams, for callers that solve in every TTI.

Nothing is checked and nothing is proved. The beams and powers always meet the targets exactly.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, bare_entry
from dps_rrm.numerics.lanes import LANES
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.solver.joint import covariance
from dps_rrm.solver.joint.memory import (
    Channels,
    Joint,
    as_channels,
    entry_of,
    load_users,
    point_powers,
    power_alone,
    set_entry,
    store_beam,
    thread_joint,
    width,
)
from dps_rrm.solver.kernel.newton import Effort
from dps_rrm.solver.kernel.sum_power import mark_priced_out, mark_unreachable
from dps_rrm.solver.kernel.workspace import Size
from dps_rrm.solver.problem import as_input
from dps_rrm.solver.solution import Status

_CEILING = 1e8  # Times the interference-free power. Rounding in Σ spoils beams far above it.
_TRACE = 1e-6  # Of the strongest antenna in a warm beam, which could be orthogonal to the channel.


@bundle
class JointBeams(NamedTuple):
    """The answers of ``solve_weighted``. Absent users have zeros throughout.

    Attributes:
        status: ``FEASIBLE``, ``INFEASIBLE`` if a user's dual power stays above the ceiling, or
            ``UNDECIDED`` if the steps ran out first, ``[instance]``.
        beam: Unit beams, zero outside the candidates, ``[instance, user, point, ant]``. Where the
            targets are not met they are the last ones tried, or zero if there were none.
        power: Of each beam, zero unless ``FEASIBLE``, ``[instance, user]``.
        uplink: The dual uplink powers, ``[instance, user]``. If the instance is ``FEASIBLE``,
            they sum to its cost, to within a few ``gap``.
        point_power: ``[instance, point]``.
        conflict: Users whose dual power is at the ceiling, ``[instance, user]``.
    """

    status: IntArray
    beam: ComplexArray
    power: FloatArray
    uplink: FloatArray
    point_power: FloatArray
    conflict: BoolArray


def solve_weighted(
    rows: ComplexArray,
    candidates: BoolArray,
    target: FloatArray,
    weights: FloatArray,
    *,
    error: ComplexArray | None = None,
    harm: ComplexArray | None = None,
    uplink: FloatArray | None = None,
    beam: ComplexArray | None = None,
    max_steps: int = 30,
    gap: float = 1e-3,
) -> JointBeams:
    """Meet the targets at the least ``Σ weights × point_power + Σ wᴴ harm w``, with unit noise.

    Args:
        rows: A user receives ``sum(abs(rows · w) ** 2)`` from a beam ``w`` over all points,
            ``[instance, user, row, point, ant]``.
        candidates: The points that send each user's beam, ``[instance, user, point]``.
        target: Linear SINR, zero for an absent user, ``[instance, user]``.
        weights: Positive, ``[instance, point]``.
        error: A user also receives ``wᴴ error w`` from each point's part of a beam,
            ``[instance, user, point, ant, ant]``.
        harm: Positive semidefinite, ``[instance, point, ant, ant]``.
        uplink: Dual uplink powers to start from, zero where unknown, ``[instance, user]``.
        beam: Beams to start from, zero where unknown, ``[instance, user, point, ant]``.
        max_steps: Limit of Newton steps, at least 1.
        gap: The estimated relative distance from the optimum at which a solve ends.
    """
    count, users, rank, points, antennas = rows.shape
    given = as_channels(rows, candidates, target, weights, uplink, error, harm)
    start = np.zeros((0, users, points, antennas)) if beam is None else beam
    start = as_input(start, np.complex128).reshape(len(start), users, points * antennas)
    answers = JointBeams(
        np.zeros(count, np.int64),
        np.zeros((count, users, points * antennas), np.complex128),
        np.zeros((count, users)),
        np.zeros((count, users)),
        np.zeros((count, points)),
        np.zeros((count, users), np.bool_),
    )

    def solve(first: int, stop: int) -> None:
        work = thread_joint(rows.shape, flat=False)
        _solve_slice(work, given, start, float(gap), int(max_steps), answers, first, stop)

    sent = antennas * np.count_nonzero(candidates) / max(count * users, 1)
    run_in_slices(solve, count, users * (0.5 + 0.001 * sent**2 * (rank + users + sent)))
    return answers._replace(beam=answers.beam.reshape(count, users, points, antennas))


@bare_entry
def _solve_slice(
    work: Joint,
    given: Channels,
    start: ComplexArray,
    gap: float,
    max_steps: int,
    answers: JointBeams,
    first: int,
    stop: int,
) -> None:
    for item in range(first, stop):
        size = load_users(work, given, item)
        covariance.load_covariances(work, size, given, item)
        work.limit[:] = _CEILING * power_alone(work, size)
        if mark_unreachable(work, size, answers, item):
            answers.status[item] = Status.INFEASIBLE.value
            continue
        covariance.start_trials(work, size)
        if len(start):
            _start_from(work, size, start[item])
        outcome = covariance.quick_newton(work, size, Effort(gap, max_steps))
        if outcome.cost < np.inf:
            answers.status[item] = Status.FEASIBLE.value
            point_powers(work, size, answers.point_power[item])
        else:
            stuck = outcome.priced_out >= 0
            answers.status[item] = Status.INFEASIBLE.value if stuck else Status.UNDECIDED.value
            mark_priced_out(work, size, answers, item)
            work.power[:] = 0.0
        for user in range(size.users):
            ut = work.user_index[user]
            answers.power[item, ut], answers.uplink[item, ut] = work.power[user], work.uplink[user]
            if outcome.steps:
                store_beam(work, size, user, 1.0, answers.beam[item, ut])


@bare
def _start_from(work: Joint, size: Size, beams: ComplexArray) -> None:
    for user in range(size.users):
        trial, lane = work.trial[user // LANES], user % LANES
        for n in range(width(work, size, user)):
            value = beams[work.user_index[user], work.columns[user, n]]
            set_entry(trial[n], lane, value + _TRACE * entry_of(trial[n], lane))
