"""Choose each user's point, subbands, rank and MCS together, by the dual's prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler import compiled
from dps_rrm.scheduler.demand import Demand
from dps_rrm.scheduler.kernel import blocks, branching, quotes
from dps_rrm.scheduler.layout import of_members
from dps_rrm.scheduler.plan import Allocation, Plan
from dps_rrm.scheduler.tti import Tti

REAL_SAVING = 0.1
"""A user changes point to save this share of its own cost and of the typical user's together."""
EFFORT, FULL_EFFORT = 150_000, 6_000_000
"""Entries of power systems that a cluster may solve in search of savings, or trying all."""
FEW_CHOICES, FEW_SUBBANDS = 1e8, 6
"""Up to so many choices of blocks and subbands, all are tried."""


def choose_blocks(
    tti: Tti, demand: Demand, clusters: BoolArray, start: Allocation | None
) -> Allocation:
    """The least priced power for as much of the backlogs as fits. Other clusters stay empty."""
    layout, choices, antennas = tti.layout, tti.choices, tti.inputs.antennas
    (count, users), subbands, points = layout.ut.shape, len(layout.size), layout.bs.shape[1]
    level = np.zeros((count, 2, users), np.int64)
    if start is None:
        groups = compiled.new_groups(tti)
    else:
        groups, level[:, 0] = compiled.groups_of(tti, start.member, start.plan)[0], start.level
    gain = layout.width @ tti.alone
    penalty = np.maximum(choices.penalty, 1 + choices.switches * _real_saving(demand, gain))
    turn = np.where(demand.backlog > 0, np.where(demand.repeat > 0, -np.inf, 0), np.inf)
    search = blocks.Search(
        penalty=np.where(choices.candidates, penalty, np.inf),
        anchor=choices.anchor,
        order=np.argsort(turn + gain, kind="stable"),
        bargains=np.argsort(turn - demand.rate_weight * gain, kind="stable"),
        level=level,
        carried=np.zeros((count, 2, users)),
        touched=np.zeros((count, subbands), np.bool_),
        effort=np.full((count, 1), EFFORT),
    )
    cluster = compiled.parts(compiled.clusters_of(tti, demand, tti.prices))
    band, group, own = compiled.band_of(tti), compiled.parts(groups), compiled.parts(search)

    def arguments() -> Any:
        work = (
            quotes.new_quotes(subbands, points, layout.layers, antennas),
            compiled.new_scratch(tti),
        )
        return lambda c: (cluster(c), band, group(c), own(c), *work, points)

    compiled.for_each(clusters, blocks.choose_blocks, arguments, compiled.work_us(tti))

    def branches() -> Any:
        work = branching.new_branches(users, subbands), compiled.new_scratch(tti)
        return lambda c: (cluster(c), band, group(c), own(c), *work)

    each = np.log(choices.candidates.sum(axis=-1).clip(1) * layout.layers) + subbands * np.log(2)
    total = (each * (demand.backlog > 0)).sum(axis=-1)
    small = clusters & (total <= np.log(FEW_CHOICES)) & (total > each.max(axis=-1))
    small &= subbands <= FEW_SUBBANDS
    search.effort[...] = FULL_EFFORT
    compiled.for_each(small, branching.try_all_blocks, branches, cost_us=1000)
    return Allocation(*compiled.plan_of(tti, groups), level[:, 0].copy())


def _real_saving(demand: Demand, gain: FloatArray) -> FloatArray:
    """As a share of the user's own cost, and at most all of it, ``[cluster, user, 1]``."""
    cost = np.where(gain > 0, demand.backlog / np.maximum(gain, 1e-100), 0)
    logs = np.log(np.where(cost > 0, cost, 1))
    typical = np.exp(logs.sum(axis=-1) / (cost > 0).sum(axis=-1).clip(1))[:, None]
    return np.minimum(REAL_SAVING * (1 + typical / np.exp(logs)), 1)[..., None]


@dataclass(frozen=True)
class LastBlocks:
    """An allocation in the caller's numbering, to start the next TTI from.

    Attributes:
        bs: ``[batch, num_ut, layer, subband]``; -1 where nothing was sent.
        uplink: The same shape.
        beam: With an axis of antennas.
        level: ``[batch, num_ut]``.
    """

    bs: IntArray
    uplink: FloatArray
    beam: ComplexArray
    level: IntArray

    @classmethod
    def of(cls, tti: Tti, allocation: Allocation) -> "LastBlocks":
        layout, plan, users = tti.layout, allocation.plan, tti.inputs.noise.shape
        shape = (*users, layout.layers, len(layout.size))
        beam = np.zeros((*shape, tti.inputs.antennas), np.complex128)
        last = cls(np.full(shape, -1), np.zeros(shape), beam, np.zeros(users, np.int64))
        slot = c, s, _ = np.nonzero(plan.target > 0)
        user, layer = np.divmod(allocation.member[slot], layout.layers)
        place = layout.batch[c], layout.ut[c, user], layer, s
        last.bs[place], last.uplink[place] = layout.bs[c, plan.point[slot]], plan.uplink[slot]
        last.beam[place] = plan.beam[slot][:, 0]
        layout.put_users(last.level, allocation.level)
        return last

    def resume(self, tti: Tti) -> Allocation:
        """The blocks that are still allowed, and carry the backlog at about the same MCS."""
        layout, demand = tti.layout, tti.demand

        def by_slot(array: Any) -> Any:
            rows = array[layout.batch[:, None], layout.ut]
            return rows.reshape(len(rows), -1, *rows.shape[3:]).swapaxes(1, 2)

        bs = by_slot(self.bs)
        member = np.broadcast_to(np.arange(bs.shape[-1]), bs.shape)
        point = layout.place_of_points[bs]
        c, user = np.arange(len(bs))[:, None, None], member // layout.layers
        allowed = (layout.bs[c, point] == bs) & tti.choices.candidates[c, user, point]
        size = layout.per_user(layout.size @ (bs >= 0))
        level = demand.level_for(size)
        kept = layout.per_user(((bs >= 0) & ~allowed).sum(axis=1)) == 0
        kept &= (level <= np.minimum(demand.top, layout.users(self.level) + 1)) & (layout.ut >= 0)
        kept &= (demand.repeat == 0) | (demand.repeat == size)
        level = level * kept
        target = of_members(demand.sinr(level) * kept, user) * (bs >= 0)
        beam, none = by_slot(self.beam)[..., None, :], np.zeros(0)
        return Allocation(
            member, Plan(point, beam, none, target, by_slot(self.uplink), none), level
        )
