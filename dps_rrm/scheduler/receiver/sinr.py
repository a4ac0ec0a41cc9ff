"""What a decision puts on the air, and the SINR that results."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.receiver import mmse

FAINT = 0.02
"""A link counts as noise below this share of what a receiver cannot reject."""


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
        sends = np.vecdot(parts, parts).real != 0
        user, layer = np.nonzero(sends.any(axis=-1))
        beam, part = np.nonzero(sends[user, layer])
        precoder = parts[user[beam], layer[beam], part].astype(np.complex128)
        batch, subband, ut = (axis[user] for axis in index)
        bs = part if joint else serving[batch, subband, ut]
        if (second := np.asarray(decision.second_streams)).any():
            bs = np.where(
                second[batch, ut, layer], np.asarray(decision.second_serving)[batch, ut], bs
            )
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
    for name in ("serving", "second_serving"):
        highest = checks.integers(f"decision.{name}", getattr(decision, name)).max(initial=-1)
        if highest >= num_bs:
            raise InputError(
                f"decision.{name} holds point {highest}, but h_freq has {num_bs} points"
            )


def irc_sinr(
    h: ComplexArray,
    beams: Beams,
    noise: FloatArray,
    edges: IntArray,
    streams: int,
    outside_gain: FloatArray | None,
) -> FloatArray:
    """``[batch, num_ofdm_symbols, num_subcarriers, num_ut, streams]``, in the precision of ``h``.

    Args:
        h: The true channel.
        beams: What is sent.
        noise: ``[batch, num_ut]``.
        edges: Of the subbands.
        streams: The most for a user.
        outside_gain: Mean gain of each link that may count as noise if it is faint, else zero,
            ``[batch, num_ut, num_bs]``.
    """
    batch, num_ut, num_ut_ant, num_bs, num_bs_ant, symbols, subcarriers = h.shape
    if not np.isfinite(beams.precoder).all():
        raise InputError("the decision's precoders hold NaN or infinity; expected finite beams")
    subbands, part_batch = len(edges) - 1, beams.batch[beams.beam]
    in_use = np.zeros((num_bs, num_bs_ant), np.bool_)
    part, antenna = np.nonzero(beams.precoder)
    in_use[beams.bs[part], antenna] = True
    antennas = (in_use * np.arange(1, num_bs_ant + 1)).max(axis=-1) + np.zeros(
        (batch, num_ut, 1), int
    )
    noise = noise[..., None].repeat(subbands, axis=-1)
    if outside_gain is not None:
        power = np.zeros((batch, num_bs, subbands))
        sends = np.vecdot(beams.precoder, beams.precoder).real
        np.add.at(power, (part_batch, beams.bs, beams.subband[beams.beam]), sends)
        faint = _faint(outside_gain * power.max(axis=-1)[:, None], noise[..., :1])
        faint[part_batch, beams.ut[beams.beam], beams.bs] = False
        antennas, noise = antennas * ~faint, noise + (outside_gain * faint) @ power
    group = beams.batch * subbands + beams.subband
    sent = mmse.Sent(
        ut=beams.ut,
        layer=beams.layer,
        first_beam=np.searchsorted(group, np.arange(batch * subbands + 1)),
        first_part=np.searchsorted(beams.beam, np.arange(len(group) + 1)),
        bs=beams.bs,
        precoder=beams.precoder,
        edges=edges,
        antennas=antennas,
        noise=noise,
    )
    sinr = np.zeros((batch, symbols, subcarriers, num_ut, streams), h.real.dtype)
    pairs = len(group) * len(beams.bs) / max(batch * subbands, 1) * antennas.sum()
    cost_us = (
        0.002 * pairs * symbols * edges[1] * num_ut_ant / max(antennas.size * batch * num_ut, 1)
    )
    run_in_slices(partial(mmse.receive, h, sent, sinr), batch * num_ut, cost_us)
    checks.refuse_non_finite(h, sinr)
    return sinr


def _faint(level: FloatArray, noise: FloatArray) -> BoolArray:
    """The links far below what is left once a receiver has rejected the strongest."""
    left = noise + level.sum(axis=-1, keepdims=True) - level.max(axis=-1, keepdims=True)
    return (level > 0) & (level < FAINT * left)
