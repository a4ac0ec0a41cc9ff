"""From an allocation to the caller's ``Decision``."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.decision import Decision, Deferral, layout
from dps_rrm.scheduler.observation.tti import Tti


def silence(tti: Tti) -> Decision:
    """Nobody is served."""
    fields = layout(tti.options, tti.inputs.csi.shape, len(tti.network.size))
    arrays = {name: np.full(n, x) if x else np.zeros(n, type(x)) for name, (n, x) in fields.items()}
    decision = Decision(**arrays)
    reason = np.where(tti.home < 0, Deferral.NO_LINK.value, Deferral.CONFLICT.value)
    if tti.held is not None:
        reason[tti.held] = Deferral.HELD
    decision.deferred[...] = (reason * tti.inputs.active)[:, None]
    if tti.bs_sleep is not None:
        decision.bs_sleep[...] = tti.bs_sleep
    return decision


def record(tti: Tti, allocation: Allocation) -> Decision:
    """The blocks, their beams, and why users that want more did not get it."""
    decision, problem = silence(tti), tti.problem
    size, again = allocation.sizes(problem), problem.repeat > 0
    size *= ~again | (size == problem.repeat)
    level = np.maximum(np.where(again, problem.top, allocation.level), 1)
    decision.size.flat[:] = size
    decision.bits.flat[:] = problem.elements * problem.bits[level] * size
    decision.retransmission.flat[:] = again & (size > 0)
    if tti.options.rate_table is not None:
        decision.mcs.flat[:] = np.where(size > 0, tti.options.rate_table.mcs[level - 1], -1)
    _record_beams(
        decision, tti, allocation, *np.nonzero((allocation.point >= 0) & (size > 0)[:, None])
    )
    _explain(decision, tti)
    return decision


def prices_per_watt(tti: Tti, allocation: Allocation, price: FloatArray) -> FloatArray:
    """From each stream's price of a unit of noise to each user's of a watt, ``[user, subband]``."""
    stream = np.take_along_axis(tti.problem.stream, allocation.point.clip(0), axis=1)
    subband, layer = np.ogrid[: price.shape[1], : price.shape[2]]
    return np.asarray((price / tti.channel.noise[stream[..., None] + layer, subband]).sum(axis=-1))


def _record_beams(
    decision: Decision, tti: Tti, allocation: Allocation, user: IntArray, s: IntArray
) -> None:
    network, (batch, num_bs), layers = tti.network, decision.bs_power.shape, tti.layers
    b, ut = np.divmod(user, decision.size.shape[1])
    bs = tti.clusters.points[user[:, None], allocation.senders()[user, s]]
    # Loads may pass 1 by rounding, and the caps must not be passed at all.
    excess = np.maximum(allocation.load.max(axis=-1) * (1 + 1e-14), 1)[tti.problem.home[user]]
    power = allocation.power[user, s] / (1 if allocation.precoded else excess[:, None])
    amplitude = np.sqrt(power[..., None] * (network.density[bs] * (bs >= 0))[:, None])
    parts = allocation.beam[user, s] * amplitude[..., None]
    watts = np.vecdot(parts, parts).real.sum(axis=1)

    main = np.arange(len(user)), watts.argmax(axis=-1)
    decision.serving[b, s, ut] = bs[main]
    decision.stream_precoder[b, s, ut, :layers] = parts[main[0], :, main[1]]
    decision.precoder[...] = decision.stream_precoder[:, :, :, 0]
    decision.sinr_target[b, s, ut] = allocation.sinr[user, s, 0]
    if tti.options.joint:
        n, q = np.nonzero(bs >= 0)
        decision.joint_stream_precoder[b[n], s[n], ut[n], :layers, bs[n, q]] = parts[n, :, q]
        decision.joint_precoder[...] = decision.joint_stream_precoder[:, :, :, 0]

    subbands = len(network.size)
    place = (b[:, None] * num_bs + np.maximum(bs, 0)) * subbands + s[:, None]
    density = np.bincount(place.ravel(), watts.ravel(), batch * num_bs * subbands)
    density = density.reshape(batch, num_bs, subbands)
    decision.bs_power[...] = density @ network.size
    decision.bs_load[...] = (density > 0) @ network.size / network.edges[-1]


def still_waiting(decision: Decision, tti: Tti) -> BoolArray:
    """Clear the deferrals of users who have what they need, and mark those that need a reason."""
    repeats, backlog = tti.inputs.retransmit_size > 0, tti.inputs.backlog
    content = np.where(repeats, decision.retransmission, decision.bits >= backlog)
    decision.deferred[(decision.serving >= 0) | content[:, None]] = Deferral.NONE
    return np.asarray((decision.deferred != 0) & tti.clusters.active.reshape(len(content), 1, -1))


def _explain(decision: Decision, tti: Tti) -> None:
    """Where all power is spent on purpose, its lack explains nothing."""
    if not (waiting := still_waiting(decision, tti)).any():
        return
    problem, users = tti.problem, decision.size.shape
    reason = np.full(tti.reach.shape, Deferral.CONFLICT.value)
    if not tti.options.raising:
        batch = np.arange(tti.home.size)[:, None] // users[1]
        left = (1 - decision.bs_power / tti.network.cap)[batch, tti.clusters.points]
        affordable = (tti.strength * left[..., None]).max(axis=1)
        reason[affordable < problem.least[:, None] * problem.width] = Deferral.POWER
    reason[~tti.reachable] = Deferral.UNREACHABLE
    reason[tti.reach == 0] = Deferral.NO_LINK
    np.copyto(decision.deferred, reason.reshape(*users, -1).mT, where=waiting)
