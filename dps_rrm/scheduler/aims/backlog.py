"""Every user's backlog at the least power."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray
from dps_rrm.numerics.threads import map_in_threads
from dps_rrm.scheduler.aims.aim import Aim, redesign, share_fairly
from dps_rrm.scheduler.blocks import LastBlocks, choose_blocks
from dps_rrm.scheduler.caps import QUICK, THOROUGH
from dps_rrm.scheduler.coordinated import Coordinated
from dps_rrm.scheduler.fixed_points import FixedPoints, cross_gains
from dps_rrm.scheduler.joint import Joint
from dps_rrm.scheduler.layout import by_stream
from dps_rrm.scheduler.loading import load
from dps_rrm.scheduler.plan import Allocation
from dps_rrm.scheduler.ranking import best_of
from dps_rrm.scheduler.tti import Tti


class Backlog(Aim):
    """A scheme that selects points runs the CS/CB schemes' searches beside its own, each from its
    own last answer, and sends the best. So it cannot lose to them."""

    def __init__(self) -> None:
        self._last: LastBlocks | None = None
        self._rivals: list[Backlog] = []

    def decide(self, tti: Tti) -> Allocation:
        points = tti.choices.baselines if tti.choices.has_choice and not tti.options.joint else []
        self._rivals += [Backlog() for _ in points[len(self._rivals) :]]
        views = [tti, *map(tti.at, points)]

        def search(n: int) -> Allocation:
            return self._rivals[n - 1].decide(views[n]) if n else Aim.decide(self, tti)

        answers = map_in_threads(search, len(views))
        best = best_of(tti, *answers) if points else answers[0]
        return best if best is answers[0] else self._improve_on(tti, best)

    def _improve_on(self, tti: Tti, rival: Allocation) -> Allocation:
        """A rival mostly wins by its subbands. Keep those, but not its changes of point."""
        plan, user = rival.plan, rival.member // tti.layout.layers
        moved = tti.choices.switches[np.arange(len(user))[:, None, None], user, plan.point]
        stayers = replace(rival, plan=replace(plan, target=plan.target * ~moved))
        self._last = LastBlocks.of(tti, stayers)
        best = best_of(tti, super().decide(tti), rival)
        self._last = LastBlocks.of(tti, best)
        return best

    def choose(self, tti: Tti) -> Allocation:
        """In overload, proportional fairness decides how many bits each user gets."""
        start = None if self._last is None else self._last.resume(tti)
        allocation = choose_blocks(tti, tti.demand, tti.layout.occupied, start)
        if (overloaded := _is_overloaded(tti, allocation)).any():
            fair = share_fairly(tti, overloaded, 1.0)
            granted = tti.demand.carried(fair.level, fair.sizes(tti.layout))
            fair = choose_blocks(tti, replace(tti.demand, backlog=granted), overloaded, fair)
            gain = cross_gains(tti, fair.member, fair.plan)
            topped_up = load(tti, fair.member, fair.plan, gain, fair.level)
            allocation = best_of(tti, allocation, topped_up)
        self._last = LastBlocks.of(tti, allocation)
        return allocation

    def solve(self, tti: Tti, allocation: Allocation) -> Allocation:
        """The search ends with the best beams from single points, for the combiners that it had."""
        member, rounds = allocation.member, THOROUGH if tti.options.margin else QUICK
        if tti.options.joint:
            return redesign(tti, Joint(tti, member), allocation, rounds)
        if tti.options.margin:
            return redesign(tti, Coordinated(tti, member), allocation, rounds)
        if tti.inputs.single_antenna:
            return allocation
        return redesign(tti, FixedPoints(tti, member), allocation)


def _is_overloaded(tti: Tti, allocation: Allocation) -> BoolArray:
    """Whether others may be to blame for a user's backlog being left.

    They are not if it cannot be reached, or has half of a cap to itself.
    """
    demand, layout = tti.demand, tti.layout
    short = demand.carried(allocation.level, allocation.sizes(layout)) < demand.backlog
    power = layout.width @ by_stream(allocation.plan.power, allocation.member, layout)
    reachable = (tti.alone >= demand.least[:, None] * layout.width[:, None]).any(axis=1)
    return np.asarray((short & reachable & (layout.per_user(power) < 0.5)).any(axis=-1))
