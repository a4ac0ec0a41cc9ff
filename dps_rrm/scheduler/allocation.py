"""The course of a TTI for coordinated schemes: admit, set targets, design, raise."""

from dataclasses import dataclass, replace

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.coordinated import Coordinated, cross_gains
from dps_rrm.scheduler.joint import Joint
from dps_rrm.scheduler.kernel import loading
from dps_rrm.scheduler.layout import by_user, of_members, pack
from dps_rrm.scheduler.plan import Designer, Plan, Tti, contiguous, merge, only, part
from dps_rrm.scheduler.prices import fits
from dps_rrm.scheduler.selection import select_users
from dps_rrm.solver.threads import run_in_slices

THOROUGH = 40
"""Rounds of prices where they decide the result: the margin, and serving everyone."""
QUICK = 3
"""Rounds of prices where beams within the caps are known already."""
FEW_USERS = 16
"""With fixed targets, a cluster up to this size asks the dual about its users, and tries each."""
DISFAVOUR = 0.8
"""Factor on the claim of a user that the dual would defer. Not zero, so that its turn comes."""
ROOM = 2.0
"""Targets start this far below the selection's estimate, and compete for the power that is left."""


@dataclass(frozen=True)
class Allocation:
    """A plan within the caps, its members, and each user's rung, ``[cluster, user]``."""

    member: IntArray
    plan: Plan
    rung: IntArray


def allocate(tti: Tti, joint: bool, raising: bool, fixed: bool) -> list[Allocation]:
    """Allocations that together cover each cluster once.

    Args:
        tti: The TTI.
        joint: Transmit jointly.
        raising: Power is there to be used, not saved.
        fixed: Each user has one target and no MCS.
    """
    density = tti.channel.density
    price = np.ones(density.shape) if tti.margin else density / density.max()
    if raising:  # Caps are what is scarce, and the bias says which points should carry more.
        price = tti.choices.bias.min() / tti.choices.bias
    todo = np.asarray((tti.layout.ut >= 0).any(axis=-1))
    allocations = []
    if fixed and (hopeful := todo & _might_all_fit(tti, joint)).any():
        member, target = _everyone(tti, hopeful, joint)
        plan = _designer(tti, member, joint).design(target, price, None, THOROUGH)
        served = hopeful & fits(plan.load)
        plan = replace(plan, target=only(served, target))
        allocations.append(Allocation(member, plan, tti.demand.top))
        todo &= ~served
    if todo.any():
        allocations.append(_serve_selected(tti, todo, price, joint, raising, fixed))
    return allocations


def alone_sinr(tti: Tti, joint: bool) -> FloatArray:
    """A bound on a lone user's SINR at even power, ``[cluster, subband, user]``."""
    if joint:
        return np.sqrt(tti.channel.strength).sum(axis=-1) ** 2
    return tti.alone


def sizes(tti: Tti, member: IntArray, plan: Plan) -> IntArray:
    """Subcarriers that each user has, ``[cluster, user]``."""
    return tti.layout.size @ by_user(plan.target > 0, member, tti.layout.ut.shape[1])


def effective_sinr(tti: Tti, member: IntArray, sinr: FloatArray) -> FloatArray:
    """The harmonic mean over each user's subbands, ``[cluster, user]``.

    It follows the weak subbands at least as closely as EESM does at all but the highest rates.
    """
    sinr = by_user(sinr, member, tti.layout.ut.shape[1])
    size = tti.layout.size[:, None] * (sinr > 0)
    return size.sum(axis=1) / np.maximum((size / np.where(sinr > 0, sinr, 1)).sum(axis=1), 1e-300)


def _designer(tti: Tti, member: IntArray, joint: bool) -> Designer:
    return Joint(tti, member) if joint else Coordinated(tti, member)


def _reachable(tti: Tti, joint: bool) -> BoolArray:
    return alone_sinr(tti, joint) >= tti.demand.least[:, None] * tti.layout.width[:, None]


def _might_all_fit(tti: Tti, joint: bool) -> BoolArray:
    """Clusters whose users all want every subband, and whose antennas might suffice for that.

    A target γ takes up γ / (1 + γ) of an antenna, whatever the channel and the power.
    """
    demand, layout = tti.demand, tti.layout
    taken = _reachable(tti, joint) * (demand.least / (1 + demand.least))[:, None]
    antennas = (layout.bs >= 0).sum(axis=-1) * tti.channel.covariance.shape[-1]
    hungry = (demand.backlog > demand.bits[..., 0] * layout.edges[-2]) | (layout.ut < 0)
    return (taken.sum(axis=-1).max(axis=-1) < antennas) & hungry.all(axis=-1)


def _everyone(tti: Tti, clusters: BoolArray, joint: bool) -> tuple[IntArray, FloatArray]:
    """All reachable users of some clusters as members, and their targets."""
    member = pack(_reachable(tti, joint) & clusters[:, None, None])
    return member, of_members(tti.demand.least, member) * (member >= 0)


def _favour(tti: Tti, clusters: BoolArray) -> FloatArray:
    """Ask the dual of the problem with all users which of them are in the way."""
    member, target = _everyone(tti, clusters, joint=False)
    conflicts = Coordinated(tti, member).conflicts(target)
    return DISFAVOUR ** (tti.layout.width @ by_user(conflicts, member, tti.layout.ut.shape[1]))


def _serve_selected(
    tti: Tti,
    clusters: BoolArray,
    price: FloatArray,
    joint: bool,
    raising: bool,
    fixed: bool,
) -> Allocation:
    """Select users, load the selection's own beams, then improve the beams and load again."""
    demand = tti.demand
    thorough = clusters & fixed & ((tti.layout.ut >= 0).sum(axis=-1) <= FEW_USERS)
    favour = _favour(tti, thorough) if thorough.any() else None
    member, plan = select_users(
        tti,
        clusters,
        saves_power=not raising,
        anchors_first=fixed,
        favour=favour,
        thorough=thorough,
    )
    start = demand.rung_below(effective_sinr(tti, member, plan.target) / ROOM)
    best = _load(tti, member, plan, cross_gains(tti, member, plan), start)
    designer = _designer(tti, member, joint)
    best = replace(best, plan=designer.adopt(best.plan))
    rounds = THOROUGH if tti.margin and not raising else 0 if raising or fixed else QUICK
    for _ in range(2 if joint and raising else 1):
        plan = designer.design(best.plan.target, price, best.plan, rounds)
        plan = merge(plan.found, plan, best.plan)
        new = _load(tti, member, plan, designer.gains(plan), best.rung)
        better = _utility(tti, new) >= _utility(tti, best)
        rung = np.where(better[:, None], new.rung, best.rung)
        best = Allocation(member, merge(better, new.plan, best.plan), rung)
    return best


def _load(tti: Tti, member: IntArray, plan: Plan, gain: FloatArray, start: IntArray) -> Allocation:
    """Give the plan's beams the highest targets, and just the powers, that the caps allow."""
    demand, points = tti.demand, tti.layout.bs.shape[1]
    share, joint = np.vecdot(plan.beam, plan.beam).real, plan.beam.shape[3] > 1
    point = np.broadcast_to(np.arange(points), share.shape) if joint else plan.point[..., None]
    given = loading.Given(
        member=np.where(plan.target > 0, member, -1),
        own=np.einsum("...ii->...i", gain),
        cross=gain * ~np.eye(member.shape[-1], dtype=np.bool_),
        point=point.clip(0),
        drain=share * tti.layout.width[:, None, None],
        size=np.tile(tti.layout.size, (len(member), 1)),
        ladder=demand.ladder,
        bits=demand.bits,
        start=start,
        top=demand.top,
        backlog=demand.backlog,
        served=demand.served,
        order=np.argsort(np.where(demand.retransmit > 0, 0, demand.served), kind="stable"),
    )
    given = contiguous(given)
    state = loading.new_states(member.shape, tti.layout.ut.shape[1], points)

    def work(first: int, stop: int) -> None:
        for c in range(first, stop):
            loading.load_cluster(part(given, c), part(state, c))

    run_in_slices(work, len(member), cost_us=0.01 * gain[0].size * demand.ladder.shape[-1])
    plan = replace(plan, power=state.power, target=state.target, load=state.load)
    return Allocation(member, plan, state.rung)


def _utility(tti: Tti, allocation: Allocation) -> FloatArray:
    """Σ log(throughput) of each cluster."""
    carried = tti.demand.carried(allocation.rung, sizes(tti, allocation.member, allocation.plan))
    return np.log1p(carried / tti.demand.served).sum(axis=-1)
