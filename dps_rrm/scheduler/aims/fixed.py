"""One SINR target for each stream on every subband, at the least power."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray, IntArray
from dps_rrm.scheduler.aims.aim import Aim, redesign, share_fairly
from dps_rrm.scheduler.caps import THOROUGH, fits
from dps_rrm.scheduler.coordinated import Coordinated
from dps_rrm.scheduler.joint import Joint
from dps_rrm.scheduler.layout import of_members, pack
from dps_rrm.scheduler.plan import Allocation, Designer, only
from dps_rrm.scheduler.tti import Tti


class FixedTargets(Aim):
    """Everyone where the solver finds room for that; otherwise the users take turns."""

    def choose(self, tti: Tti) -> Allocation:
        crowded = tti.layout.occupied
        hopeful = crowded & _might_all_fit(tti)
        everyone = _serve_everyone(tti, hopeful) if hopeful.any() else None
        if everyone is not None:
            crowded = crowded & ~everyone.plan.target.any(axis=(1, 2))
            if not crowded.any():
                return everyone
        turns = share_fairly(tti, crowded, 1.0, _at_anchor(tti))
        rounds = THOROUGH if tti.options.margin else 0
        turns = redesign(tti, _designer(tti, turns.member), turns, rounds)
        return turns if everyone is None else turns.where(crowded, everyone)

    def solve(self, tti: Tti, allocation: Allocation) -> Allocation:
        """The choice is the solver's own answer, unless the combiners have changed since."""
        if tti.inputs.single_antenna:
            return allocation
        return redesign(tti, _designer(tti, allocation.member), allocation, THOROUGH)


def _designer(tti: Tti, member: IntArray) -> Designer:
    return (Joint if tti.options.joint else Coordinated)(tti, member)


def _reachable(tti: Tti) -> BoolArray:
    """``[cluster, subband, stream]``."""
    reachable = tti.reach >= tti.demand.least[:, None] * tti.layout.width[:, None]
    return reachable.repeat(tti.layout.layers, axis=-1)


def _might_all_fit(tti: Tti) -> BoolArray:
    """Clusters whose users all want every subband, and whose antennas might suffice for that.

    A target γ takes up γ / (1 + γ) of an antenna, whatever the channel and the power.
    """
    demand, layout = tti.demand, tti.layout
    share = (demand.least / (1 + demand.least)).repeat(layout.layers, axis=-1)
    taken = (_reachable(tti) * share[:, None]).sum(axis=-1).max(axis=-1)
    antennas = (layout.bs >= 0).sum(axis=-1) * tti.inputs.antennas
    hungry = demand.backlog > demand.bits[..., 0] * layout.edges[-2] * layout.layers
    return (taken < antennas) & (hungry | (layout.ut < 0)).all(axis=-1)


def _serve_everyone(tti: Tti, clusters: BoolArray) -> Allocation:
    """Clusters in which that does not fit stay empty."""
    member = pack(_reachable(tti) & clusters[:, None, None])
    target = of_members(tti.demand.least, member // tti.layout.layers) * (member >= 0)
    plan = _designer(tti, member).design(target, None, THOROUGH)
    served = clusters & fits(plan.load)
    plan = replace(
        plan,
        point=plan.point.clip(0),
        target=only(served, target),
        power=np.where(served[:, None, None], plan.power, 0),
        load=np.where(served[:, None], plan.load, 0),
    )
    return Allocation(member, plan, tti.demand.top)


def _at_anchor(tti: Tti) -> BoolArray:
    """Users try their strongest points first, as under CS/CB, if those can reach them.

    At a fixed target, a user on a weaker point can take the room of several that come later.
    """
    strength = tti.channel.strength.max(axis=1)
    anchor = tti.choices.anchor[..., None] == np.arange(strength.shape[-1])
    reached = (anchor & (strength >= tti.demand.least[..., None])).any(axis=-1, keepdims=True)
    return anchor | ~reached
