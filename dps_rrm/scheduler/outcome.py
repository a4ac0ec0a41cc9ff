"""Turn allocations into the caller's ``Decision``."""

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation, alone_sinr, sizes
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.layout import of_members, over_points
from dps_rrm.scheduler.plan import Tti
from dps_rrm.scheduler.rates import RateTable


def empty_decision(shape: tuple[int, ...], subbands: int, joint: bool) -> Decision:
    """Nobody is served; ``shape`` is that of ``h_freq``."""
    batch, num_ut, _, num_bs, num_bs_ant, *_ = shape
    grid = (batch, subbands, num_ut)
    return Decision(
        serving=np.full(grid, -1),
        precoder=np.zeros((*grid, num_bs_ant), np.complex128),
        sinr_target=np.zeros(grid),
        joint_precoder=np.zeros((*grid, num_bs if joint else 0, num_bs_ant), np.complex128),
        deferred=np.zeros(grid, np.int64),
        mcs=np.full((batch, num_ut), -1),
        size=np.zeros((batch, num_ut), np.int64),
        bits=np.zeros((batch, num_ut)),
        retransmission=np.zeros((batch, num_ut), np.bool_),
        bs_power=np.zeros((batch, num_bs)),
        bs_load=np.zeros((batch, num_bs)),
    )


def record(decision: Decision, tti: Tti, allocation: Allocation, table: RateTable | None) -> None:
    """Enter one allocation's beams and blocks."""
    layout, demand, member, plan = tti.layout, tti.demand, allocation.member, allocation.plan
    size = sizes(tti, member, plan)
    again = demand.retransmit > 0
    sent = (size > 0) & (~again | (size == demand.retransmit))

    c, user = np.nonzero(sent)
    block = layout.batch[c], layout.ut[c, user]
    rung = np.where(again, demand.top, allocation.rung)[c, user].clip(1)
    decision.size[block] = size[c, user]
    decision.bits[block] = size[c, user] * demand.bits[c, user, rung]
    decision.retransmission[block] = again[c, user]
    if table is not None:
        decision.mcs[block] = table.mcs[rung - 1]

    slot = c, s, _ = np.nonzero((plan.target > 0) & of_members(sent, member))
    batch, ut = layout.batch[c], layout.ut[c, member[slot]]
    # Loads may pass 1 by rounding, and caps must not be passed at all.
    power = plan.power[slot] / np.maximum(plan.load.max(axis=-1)[c] * (1 + 1e-14), 1)
    density = tti.channel.density[c]
    if decision.joint_precoder.shape[3]:
        parts = plan.beam[slot] * np.sqrt(power[:, None] * density)[..., None]
        n, q = np.nonzero(layout.bs[c] >= 0)
        decision.joint_precoder[batch[n], s[n], ut[n], layout.bs[c[n], q]] = parts[n, q]
        point = np.vecdot(parts, parts).real.argmax(axis=-1)
        precoder = parts[np.arange(len(c)), point]
    else:
        point = plan.point[slot]
        amplitude = np.sqrt(power * density[np.arange(len(c)), point])
        precoder = plan.beam[slot][:, 0] * amplitude[:, None]
    decision.serving[batch, s, ut] = layout.bs[c, point]
    decision.precoder[batch, s, ut] = precoder
    decision.sinr_target[batch, s, ut] = plan.target[slot]


def explain(decision: Decision, tti: Tti, saves_power: bool) -> None:
    """Say why users that want more did not get it.

    Where all power is spent on purpose, its lack explains nothing; so only if ``saves_power``.
    """
    layout, demand, channel = tti.layout, tti.demand, tti.channel
    joint = decision.joint_precoder.shape[3] > 0
    needed = demand.least[:, None] * np.where(demand.boost[:, None], layout.width[:, None], 1)
    alone = alone_sinr(tti, joint)
    reason: IntArray = np.full(alone.shape, Deferral.CONFLICT.value)
    if saves_power:
        used = decision.bs_power[layout.batch[:, None], layout.bs]
        left: FloatArray = 1 - used / (channel.density * layout.edges[-1])
        affordable = channel.strength * (tti.choices.candidates * left[:, None])[:, None]
        short = over_points(np.maximum, affordable) < demand.least[:, None] * layout.width[:, None]
        reason[short] = Deferral.POWER
    reason[alone < needed] = Deferral.UNREACHABLE
    reason[alone == 0] = Deferral.NO_LINK
    layout.put_users(decision.deferred.swapaxes(1, 2), reason.swapaxes(1, 2))

    inputs = tti.inputs
    content = np.where(
        inputs.retransmit_size > 0, decision.retransmission, decision.bits >= inputs.backlog
    )
    decision.deferred[(decision.serving >= 0) | content[:, None]] = Deferral.NONE
