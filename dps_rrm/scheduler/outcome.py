"""Turn allocations into the caller's ``Decision``."""

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.layout import of_members, over_points
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.plan import Allocation
from dps_rrm.scheduler.tti import Tti


def empty_decision(shape: tuple[int, ...], subbands: int, options: Options) -> Decision:
    """Nobody is served; ``shape`` is that of ``h_freq``."""
    batch, num_ut, _, num_bs, num_bs_ant, *_ = shape
    grid, senders = (batch, subbands, num_ut), num_bs if options.joint else 0
    streams = (*grid, options.max_streams)
    return Decision(
        serving=np.full(grid, -1),
        precoder=np.zeros((*grid, num_bs_ant), np.complex128),
        sinr_target=np.zeros(grid),
        joint_precoder=np.zeros((*grid, senders, num_bs_ant), np.complex128),
        deferred=np.zeros(grid, np.int64),
        mcs=np.full((batch, num_ut), -1),
        size=np.zeros((batch, num_ut), np.int64),
        bits=np.zeros((batch, num_ut)),
        retransmission=np.zeros((batch, num_ut), np.bool_),
        bs_power=np.zeros((batch, num_bs)),
        bs_load=np.zeros((batch, num_bs)),
        stream_precoder=np.zeros((*streams, num_bs_ant), np.complex128),
        joint_stream_precoder=np.zeros((*streams, senders, num_bs_ant), np.complex128),
    )


def record(decision: Decision, tti: Tti, allocation: Allocation) -> None:
    """Enter the blocks and their beams."""
    layout, demand, member, plan = tti.layout, tti.demand, allocation.member, allocation.plan
    size, again = allocation.sizes(layout), demand.repeat > 0
    sent = (size > 0) & (~again | (size == demand.repeat))

    c, user = np.nonzero(sent)
    block = layout.batch[c], layout.ut[c, user]
    level = np.where(again, demand.top, allocation.level)[c, user].clip(1)
    decision.size[block] = size[c, user]
    decision.bits[block] = size[c, user] * demand.bits[c, user, level]
    decision.retransmission[block] = again[c, user]
    if tti.options.rate_table is not None:
        decision.mcs[block] = tti.options.rate_table.mcs[level - 1]

    slot = c, s, _ = np.nonzero((plan.target > 0) & of_members(sent, member // layout.layers))
    user, layer = np.divmod(member[slot], layout.layers)
    batch, ut = layout.batch[c], layout.ut[c, user]
    # Loads may pass 1 by rounding, and caps must not be passed at all.
    power = plan.power[slot] / np.maximum(plan.load.max(axis=-1)[c] * (1 + 1e-14), 1)
    density, first = tti.channel.density[c], layer == 0
    if tti.options.joint:
        parts = plan.beam[slot] * np.sqrt(power[:, None] * density)[..., None]
        n, q = np.nonzero(layout.bs[c] >= 0)
        decision.joint_stream_precoder[batch[n], s[n], ut[n], layer[n], layout.bs[c[n], q]] = parts[
            n, q
        ]
        n, q = n[first[n]], q[first[n]]
        decision.joint_precoder[batch[n], s[n], ut[n], layout.bs[c[n], q]] = parts[n, q]
        sends = np.zeros((*member.shape[:2], layout.ut.shape[1], layout.bs.shape[1]))
        np.add.at(sends, (c, s, user), np.vecdot(parts, parts).real)
        point = sends[c, s, user].argmax(axis=-1)
        precoder = parts[np.arange(len(c)), point]
    else:
        point = plan.point[slot]
        amplitude = np.sqrt(power * density[np.arange(len(c)), point])
        precoder = plan.beam[slot][:, 0] * amplitude[:, None]
    decision.serving[batch, s, ut] = layout.bs[c, point]
    decision.stream_precoder[batch, s, ut, layer] = precoder
    decision.precoder[...] = decision.stream_precoder[:, :, :, 0]
    decision.sinr_target[batch[first], s[first], ut[first]] = plan.target[slot][first]


def explain(decision: Decision, tti: Tti) -> None:
    """Say why users that want more did not get it.

    Where all power is spent on purpose, its lack explains nothing.
    """
    layout, demand, channel = tti.layout, tti.demand, tti.channel
    needed = demand.least[:, None] * np.where(demand.boost[:, None], layout.width[:, None], 1)
    alone = tti.reach
    reason: IntArray = np.full(alone.shape, Deferral.CONFLICT.value)
    if not tti.options.raising:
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
