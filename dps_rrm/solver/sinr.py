"""The greatest SINR that all users can have within the caps: the root of ``margin(γ) = 1``.

Each solve of the margin brackets the root. Its beams, scaled to the caps, reach some SINR. And
raising γ by a factor raises the margin by at least as much, so a lower bound α on the margin at γ
proves that no SINR above ``γ / min(α, 1)`` can be had.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.solver.fixed_beams import meet_targets, point_powers, received
from dps_rrm.solver.problem import GAP, Problem
from dps_rrm.solver.solution import SinrSolution, Solution, Status, blank_solution

_MAX_SOLVES = 60
_HEADROOM = 1e-12  # Under the caps, so that rounding never passes them.
_ROUGH = 1e-3  # How closely the roots are sought where the margin's own gap stays open.


@dataclass
class _Search:
    """The best answers so far: ``objective`` is the SINR that ``beams`` reach."""

    problem: Problem
    solve_margin: Callable[[Problem], Solution]
    best: Solution
    bound: FloatArray
    beams: ComplexArray

    def narrow(self, items: IntArray, target: FloatArray, *, of_bound: bool) -> None:
        """Seek the target at which the margin's answer is 1, or else its lower bound."""
        low, high = self.best.objective[items], self.bound[items]
        passed = np.zeros(len(self.bound), bool)
        for _ in range(_MAX_SOLVES):
            if not items.size:
                return
            found, slope = self._try(items, target)
            margin = found.lower_bound if of_bound else found.objective
            low = np.maximum(np.where(margin < 1, target, low), self.best.objective[items])
            high = np.minimum(np.where(margin >= 1, target, high), self.bound[items])
            # Interference gives the margin a pole, near which 1 / margin is linear in 1 / γ. Until
            # a target has proved too high, a power law takes longer steps.
            passed[items] |= margin >= 1
            with np.errstate(all="ignore"):
                fall = np.where(passed[items], 1 + (margin - 1) / slope, margin ** (1 / slope))
                root = target / fall
            # An open gap does not matter once the bound has proved the target too high.
            is_rough = (found.status == Status.FEASIBLE) & (found.lower_bound < 1)
            near = 1 + np.where(is_rough & (found.gap > _ROUGH), _ROUGH, 0.3 * GAP)
            is_open = self.bound[items] > self.best.objective[items] * (1 + GAP)
            is_open &= high > low * np.where(is_rough, near**2, 1 + 0.01 * GAP)
            middle = np.where(low > 0, np.sqrt(low * high), high / 100)
            inside = (root > low / near) & (root < high * near)
            target = np.where(inside, np.clip(root, low * near, high / near), middle)
            target = np.where(high > low * near**2, target, middle)
            items, target, low, high = items[is_open], target[is_open], low[is_open], high[is_open]

    def _try(self, items: IntArray, target: FloatArray) -> tuple[Solution, FloatArray]:
        """Solve the margin, and keep what improves. Also return ``d log margin / d log γ``."""
        some, best = _with_target(self.problem.take(items), target), self.best
        found = self.solve_margin(some)
        best.iterations[items] += found.iterations
        best.nodes[items] += found.nodes
        signal, interference = received(some, found.joint_precoder)
        interference = interference.sum(axis=-1)
        with np.errstate(all="ignore"):
            bound = target / np.minimum(found.lower_bound, 1)
            slope = 1 + np.vecdot(found.uplink_power, interference) / found.uplink_power.sum(-1)
        scale = (1 - _HEADROOM) / found.objective[:, None]
        reached = (scale * signal / (1 + scale * interference)).min(axis=-1)

        lower = bound < self.bound[items]
        self.bound[items[lower]] = bound[lower]
        for name in ("uplink_power", "bs_price"):
            getattr(best, name)[items[lower]] = getattr(found, name)[lower]
        better = reached > best.objective[items]
        best.objective[items[better]] = reached[better]
        for name in ("serving", "tight"):
            getattr(best, name)[items[better]] = getattr(found, name)[better]
        self.beams[items[better]] = (np.sqrt(scale)[..., None, None] * found.joint_precoder)[better]
        return found, slope


def solve_sinr(
    problem: Problem, solve_margin: Callable[[Problem], Solution], *, joint: bool
) -> Solution:
    """Ignore the problem's targets, and find the greatest common one."""
    batch, users, points, _, antennas = problem.h.shape
    snr = problem.full_power_snr()
    with np.errstate(over="ignore"):  # An instance that overflows stays undecided.
        alone = np.sqrt(snr).sum(axis=-1) ** 2 if joint else snr.max(axis=-1)
    best = blank_solution(batch, users, points, antennas)
    best.objective[:], best.conflict[:] = 0.0, alone == 0
    beams = np.zeros((batch, users, points, antennas), np.complex128)
    search = _Search(problem, solve_margin, best, alone.min(axis=-1) * (1 + _HEADROOM), beams)

    items = np.flatnonzero((search.bound > 0) & (search.bound < np.inf))
    search.narrow(items, np.minimum(search.bound[items] / users, 1.0), of_bound=False)
    items = np.flatnonzero((best.objective > 0) & (search.bound > best.objective * (1 + _ROUGH)))
    search.narrow(items, np.sqrt(best.objective[items] * search.bound[items]), of_bound=True)

    # Users that had more than the least SINR give the surplus power back.
    even = meet_targets(_with_target(problem, best.objective), beams)
    fits = even.any(axis=(1, 2, 3)) & (point_powers(even) <= problem.max_power).all(axis=-1)
    beams[fits] = even[fits]
    bound = np.maximum(search.bound, best.objective)
    best.status[bound == 0] = Status.INFEASIBLE
    best.status[best.objective > 0] = Status.FEASIBLE
    best.status[best.feasible & (bound <= best.objective * (1 + GAP))] = Status.OPTIMAL
    best.precoder[:] = beams[np.arange(batch)[:, None], np.arange(users), best.serving]
    best.bs_power[:], best.lower_bound[:] = point_powers(beams), best.objective
    return SinrSolution(**vars(best), joint_beams=beams, sinr_bound=bound)


def _with_target(problem: Problem, target: FloatArray) -> Problem:
    return replace(problem, sinr_target=np.broadcast_to(target[:, None], problem.h.shape[:2]))
