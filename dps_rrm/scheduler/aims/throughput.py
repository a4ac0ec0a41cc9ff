"""The most utility within the caps: proportional fairness, or the caller's weighted sum rate."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.aims.aim import Aim, redesign, share_fairly
from dps_rrm.scheduler.fixed_points import FixedPoints
from dps_rrm.scheduler.joint import Joint
from dps_rrm.scheduler.kernel.loading import RESERVE
from dps_rrm.scheduler.layout import of_members
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.plan import Allocation, Designer
from dps_rrm.scheduler.tti import Tti

TIE_BREAK = 0.01
"""Weight of power in the selection: enough to decide between subbands that carry the same bits."""


class Throughput(Aim):
    def choose(self, tti: Tti) -> Allocation:
        return share_fairly(tti, tti.layout.occupied, TIE_BREAK)

    def solve(self, tti: Tti, allocation: Allocation) -> Allocation:
        """Beams spare the points that are near their caps."""
        scarcity = RESERVE / (RESERVE + 1 - allocation.plan.load)
        prices = replace(tti.prices, point=tti.prices.point * scarcity)
        designer = _designer(replace(tti, prices=prices), allocation)
        for _ in range(2 if tti.options.joint else 1):
            allocation = redesign(tti, designer, allocation)
        return allocation

    def point_prices(self, options: Options, cap: FloatArray, bias: FloatArray) -> FloatArray:
        """Caps are what is scarce, and the bias says which points should carry more."""
        return bias.min() / bias

    def user_prices(self, tti: Tti, allocation: Allocation) -> tuple[FloatArray, FloatArray]:
        """A user loses the bits that go with its SINR, or at the top pays for more power."""
        demand, layout, plan, level = tti.demand, tti.layout, allocation.plan, allocation.level
        bits = demand.carried(level, allocation.sizes(layout))
        slope = demand.rate_weight / (1 + demand.bend * bits) * demand.slope(level)
        user = allocation.member // layout.layers
        worth = of_members(slope * layout.edges[-1], user) * (plan.target > 0)
        restoring = plan.power * tti.prices.harm(plan) * tti.prices.unit[:, None, None]
        content = of_members((bits >= demand.backlog) | (level >= demand.top), user)
        own = np.einsum("...ii->...i", _designer(tti, allocation).gains(plan))
        heard = np.maximum(plan.power * own / np.where(plan.target > 0, plan.target, 1), 1)
        price = np.where(content, np.minimum(worth, restoring), worth) / heard
        return price, worth.sum(axis=-1) @ layout.width


def _designer(tti: Tti, allocation: Allocation) -> Designer:
    return (Joint if tti.options.joint else FixedPoints)(tti, allocation.member)
