"""Each point by itself, one user on a subband: the baseline of published CoMP gains."""

from copy import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler.aims.throughput import TIE_BREAK
from dps_rrm.scheduler.aims.uncoordinated import Uncoordinated, strongest_modes
from dps_rrm.scheduler.demand import Demand
from dps_rrm.scheduler.layout import of_members, of_slots
from dps_rrm.scheduler.plan import Allocation, Plan
from dps_rrm.scheduler.selection import select_users
from dps_rrm.scheduler.tti import Tti


class SingleUser(Uncoordinated):
    def choose(self, tti: Tti) -> Allocation:
        """Fix each user's rank, select users, and send each layer in its strongest direction.

        That direction is the reported precoder's column or, with explicit CSI, an eigenmode.
        """
        layout, layer = tti.layout, np.arange(tti.layout.layers)
        strength, direction = strongest_modes(tti)
        strength = strength.reshape(*strength.shape[:2], -1, layout.layers)
        # With even powers, the layers' harmonic mean for each rank.
        sinr = 1 / (1 / strength.clip(1e-100)).cumsum(axis=-1)
        rank = _ranks(tti, sinr)
        sinr = np.take_along_axis(sinr, rank[:, None, :, None] - 1, axis=-1)
        blocks = _as_one_layer(tti, sinr, rank)
        design = blocks.channel.covariance
        user, _ = select_users(blocks, layout.occupied, TIE_BREAK, rzf_design=design, most_beams=1)

        present = (user >= 0) & (layer < of_members(rank, user))
        member = np.where(present, user * layout.layers + layer, -1)
        beam = of_slots(direction, member) * present[..., None]
        power = present / of_members(rank, user)
        load = ((user[..., 0] >= 0) @ layout.width)[:, None]
        plan = Plan(np.zeros_like(member), beam[..., None, :], power, power, power, load)
        return Allocation(member, plan, tti.demand.top)


def _ranks(tti: Tti, sinr: FloatArray) -> IntArray:
    """The rank that carries most over the band, from ``[cluster, subband, user, rank]``."""
    demand, rates = tti.demand, []
    for rank in range(1, tti.layout.layers + 1):
        level = (demand.threshold[:, None, :, 1:] <= sinr[..., rank - 1, None]).sum(axis=-1)
        bits = np.take_along_axis(demand.bits, level.mT, axis=-1) * (level.mT > 0)
        rates.append(rank * bits @ tti.layout.size)
    return np.where(demand.repeat > 0, demand.repeat_rank, np.argmax(rates, axis=0) + 1)


@dataclass(frozen=True)
class _Blocks(Tti):
    whole: Demand

    @cached_property
    def demand(self) -> Demand:
        return self.whole


def _as_one_layer(tti: Tti, sinr: FloatArray, rank: IntArray) -> Tti:
    """The TTI with one stream for each user, which carries the bits of all its layers."""
    layout, channel, demand = replace(tti.layout, layers=1), copy(tti.channel), tti.demand
    channel.layout, channel.strength = layout, sinr
    channel.covariance = sinr[..., None] * (np.arange(tti.inputs.antennas**2) == 0)
    whole = replace(
        demand,
        bits=demand.bits * rank[..., None],
        repeat=demand.repeat // rank,
        repeat_rank=np.ones_like(rank),
    )
    blocks = _Blocks(**{field.name: getattr(tti, field.name) for field in fields(Tti)}, whole=whole)
    return replace(blocks, layout=layout, channel=channel)
