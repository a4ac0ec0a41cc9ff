"""What a decision puts on the air, and the SINR that results."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.scheduler import checks
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.kernel import receiver
from dps_rrm.solver.threads import run_in_slices


@dataclass(frozen=True)
class Beams:
    """A decision's beams as a list; each has a part at every point that sends it.

    Attributes:
        batch, subband, ut, layer: ``[beam]``, sorted in this order.
        beam, bs: ``[part]``.
        precoder: ``[part, ant]``.
    """

    batch: IntArray
    subband: IntArray
    ut: IntArray
    layer: IntArray
    beam: IntArray
    bs: IntArray
    precoder: ComplexArray

    @classmethod
    def of(cls, decision: Decision) -> "Beams":
        """The first stream is read from ``precoder``, so that a caller's change to it counts."""
        serving = np.asarray(decision.serving)
        index = np.nonzero(serving >= 0)
        joint = np.size(decision.joint_precoder) > 0
        first = np.asarray(decision.joint_precoder if joint else decision.precoder)[index]
        parts = first.reshape(len(first), 1, -1 if first.size else 1, first.shape[-1])
        if np.shape(decision.stream_precoder)[3] > 1:
            streams = decision.joint_stream_precoder if joint else decision.stream_precoder
            others = np.asarray(streams)[index][:, 1:]
            others = others.reshape(*others.shape[:2], *parts.shape[2:])
            parts = np.concatenate([parts, others], axis=1)
        sends = np.asarray(parts.any(axis=-1))
        user, layer = np.nonzero(sends.any(axis=-1))
        beam, part = np.nonzero(sends[user, layer])
        precoder = parts[user[beam], layer[beam], part].astype(np.complex128)
        batch, subband, ut = (axis[user] for axis in index)
        bs = part if joint else serving[batch, subband, ut]
        return cls(batch, subband, ut, layer.copy(), beam, bs.astype(np.int64), precoder)

    def transmit_covariance(self, batch: int, num_bs: int, subbands: int) -> ComplexArray:
        """``Σ w wᴴ``, ``[batch, num_bs, subband, ant, ant]``."""
        antennas = self.precoder.shape[-1]
        total = np.zeros((batch, num_bs, subbands, antennas, antennas), np.complex128)
        outer = self.precoder[:, :, None] * self.precoder[:, None, :].conj()
        matrix = (self.batch[self.beam] * num_bs + self.bs) * subbands + self.subband[self.beam]
        entry = matrix[:, None] * antennas**2 + np.arange(antennas**2)
        np.add.at(total.reshape(-1), entry.ravel(), outer.ravel())  # Fast only on one axis.
        return total


def check_fit(decision: Decision, h: ComplexArray, subbands: int, streams: int) -> None:
    """Refuse a decision that was made for another network or grid."""
    batch, num_ut, _, num_bs, num_bs_ant, *_ = h.shape
    grid = (batch, subbands, num_ut)
    expected = {"serving": grid, "precoder": (*grid, num_bs_ant)}
    if np.size(decision.joint_precoder):
        expected["joint_precoder"] = (*grid, num_bs, num_bs_ant)
    if max(streams, np.shape(decision.stream_precoder)[3]) > 1:
        expected["stream_precoder"] = (*grid, streams, num_bs_ant)
    for name, shape in expected.items():
        if (found := np.shape(getattr(decision, name))) != shape:
            raise InputError(f"decision.{name} has shape {found}; this h_freq needs {shape}")
    highest = checks.integers("decision.serving", decision.serving).max(initial=-1)
    if highest >= num_bs:
        raise InputError(f"decision.serving holds point {highest}, but h_freq has {num_bs} points")


def irc_sinr(
    h: ComplexArray, beams: Beams, noise: FloatArray, edges: IntArray, streams: int
) -> FloatArray:
    """``[batch, num_ofdm_symbols, num_subcarriers, num_ut, streams]``, in ``h``'s precision."""
    batch, num_ut, num_ut_ant, _, num_bs_ant, symbols, subcarriers = h.shape
    if not np.isfinite(beams.precoder).all():
        raise InputError("the decision's precoders hold NaN or infinity; expected finite beams")
    groups = batch * (len(edges) - 1)
    group = beams.batch * (len(edges) - 1) + beams.subband
    sent = receiver.Sent(
        ut=np.array(beams.ut),
        layer=beams.layer,
        first_beam=np.searchsorted(group, np.arange(groups + 1)),
        group=group,
        first_part=np.searchsorted(beams.beam, np.arange(len(group) + 1)),
        bs=beams.bs,
        precoder=beams.precoder,
        edges=edges,
        noise=np.array(noise, order="C"),
    )
    sinr = np.zeros((batch, symbols, subcarriers, num_ut, streams), h.real.dtype)

    def work(start: int, stop: int) -> None:
        scratch = receiver.new_scratch(num_ut_ant, edges[1])
        receiver.receive_beams(h, sent, sinr, scratch, start, stop)

    products = len(beams.bs) / max(groups, 1) * symbols * edges[1] * num_ut_ant * num_bs_ant
    run_in_slices(work, len(group), cost_us=0.002 * products)
    checks.refuse_non_finite(h, sinr)
    return sinr
