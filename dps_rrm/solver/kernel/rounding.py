"""From a mixture of answers to one point and one beam for each user."""

import numpy as np

from dps_rrm.arrays import IntArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.numerics.lanes import LANES
from dps_rrm.solver.kernel.powers import couple_beams, downlink_powers, serve_all
from dps_rrm.solver.kernel.relaxation import Planes
from dps_rrm.solver.kernel.workspace import Size, Workspace


@bare
def round_points(size: Size, planes: Planes, rounded: IntArray) -> tuple[int, float]:
    """Set ``rounded`` to the point that each user hears most from (Remark 5).

    Returns:
        The split user that matters most to the bound, or -1 if none is split, and the largest
        share of any user's signal that comes from other points.
    """
    branch, branch_score, widest = -1, 0.0, 0.0
    heard, lp = planes.load, planes.lp
    for user in range(size.users):
        heard[:] = 0.0
        for row in range(size.points + 1):
            variable = lp.basis[row]
            if variable > size.points:
                point = planes.serving[variable, user]
                heard[point] += lp.value[row] * planes.signal[variable, user]
        best, rest = 0, 0.0
        for point in range(1, size.points):
            rest += min(heard[point], heard[best])
            best = point if heard[point] > heard[best] else best
        rounded[user] = best
        split = rest / (rest + heard[best])
        widest = max(widest, split)
        if split * planes.centre_uplink[user] > branch_score:
            branch, branch_score = user, split * planes.centre_uplink[user]
    return branch, widest


@bare
def merge_beams(work: Workspace, size: Size, planes: Planes) -> bool:
    """Leave in the workspace one answer that stands for a mixture with no split user.

    With X the mixture of a user's beam covariances, the beam ``X conj(h)`` delivers the same
    signal at no more power or interference. For a channel covariance this holds only as far as
    X has rank one, so the powers are solved again, and the caller measures the result.
    """
    lp, heaviest, largest = planes.lp, 0, 0.0
    for row in range(size.points + 1):
        if lp.basis[row] > size.points and lp.value[row] > largest:
            heaviest, largest = lp.basis[row], lp.value[row]
    for user in range(size.users):
        work.serving[user] = planes.serving[heaviest, user]
        work.limit[user] = np.inf
        work.beam[user] = 0.0
        for row in range(size.points + 1):
            variable = lp.basis[row]
            if variable > size.points:
                share = lp.value[row] * _overlap(work, size, planes, user, variable, heaviest)
                for antenna in range(size.antennas):
                    work.beam[user, antenna] += share * planes.beam[variable, user, antenna]
    couple_beams(work, size)
    if not serve_all(work, size):
        return False
    downlink_powers(work, size)
    return True


@inlined
def _overlap(
    work: Workspace, size: Size, planes: Planes, user: int, left: int, right: int
) -> complex:
    """``leftᴴ R right`` for two answers' beams, with R the user's own channel."""
    channel, lane = work.by_user[work.serving[user], user // LANES], user % LANES
    total = 0j
    for part in range(size.rank):
        heard_left = heard_right = 0j
        for antenna in range(size.antennas):
            h = complex(channel[part, antenna, lane], channel[part, antenna, lane + LANES])
            heard_left += h * planes.beam[left, user, antenna]
            heard_right += h * planes.beam[right, user, antenna]
        total += heard_left.conjugate() * heard_right
    return total
