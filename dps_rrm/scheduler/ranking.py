"""Which of two allocations is the better one, in each cluster."""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.kernel.cluster import ROUNDING
from dps_rrm.scheduler.layout import of_members
from dps_rrm.scheduler.plan import Allocation, loads, power_shares
from dps_rrm.scheduler.tti import Tti


def best_of(tti: Tti, first: Allocation, *others: Allocation) -> Allocation:
    """The most repeats, then the most utility, then the least cost. Ties go to the earliest."""
    best, top = first, _merits(tti, first)
    for other in others:
        merits = _merits(tti, other)
        lead = np.where(abs(merits - top) > ROUNDING * abs(top), merits - top, 0)
        better = lead[(lead != 0).argmax(axis=0), np.arange(lead.shape[1])] > 0
        best, top = other.where(better, best), np.where(better, merits, top)
    return best


def _merits(tti: Tti, allocation: Allocation) -> FloatArray:
    demand, layout, prices, plan = tti.demand, tti.layout, tti.prices, allocation.plan
    size = allocation.sizes(layout)
    size = size * (size >= demand.repeat)
    harm = (prices.harm(plan) * plan.power).sum(axis=-1) @ layout.width
    utility = demand.utility(demand.carried(allocation.level, size)).sum(axis=-1)
    load = plan.load
    if (tti.choices.penalty > 1).any():
        penalty = of_members(tti.choices.penalty, allocation.member // layout.layers)
        load = loads(plan.power, power_shares(plan, load.shape[-1]) * penalty, layout)
    cost = load.max(axis=-1) if tti.options.margin else (load * prices.point).sum(axis=-1) + harm
    repeats = ((size > 0) & (demand.repeat > 0)).sum(axis=-1)
    return np.stack([repeats, utility - prices.unit * harm, -cost])
