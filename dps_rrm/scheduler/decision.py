"""What the scheduler returns for one TTI."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.options import Options


class Deferral(IntEnum):
    """Why a user with data to send is not on a subband."""

    NONE = 0
    """It is scheduled there, or needs no more subbands."""
    NO_LINK = 1
    """It has no candidate point, or a zero channel from each."""
    UNREACHABLE = 2
    """No candidate point could serve it there, even alone and with all the power allowed."""
    POWER = 3
    """Its points have too little power left."""
    CONFLICT = 4
    """It does not fit beside the users whom proportional fairness put first."""
    HELD = 5
    """Its point sleeps, and its bits wait for the next burst."""


@dataclass(frozen=True, eq=False)
class Decision:
    """Who is served in one TTI, from where and with which beam.

    Attributes:
        serving: The selected point, or -1 where a user is not scheduled,
            ``[batch, num_subbands, num_ut]``. Under joint transmission it is the point that sends
            most of the user's power.
        precoder: The first stream's beam at that point, √W per subcarrier,
            ``[batch, num_subbands, num_ut, num_bs_ant]``.
        sinr_target: Linear SINR that the beams were designed for,
            ``[batch, num_subbands, num_ut]``; zero where not scheduled.
        joint_precoder: Beams at all points, ``[batch, num_subbands, num_ut, num_bs, num_bs_ant]``.
            The points' axis is empty unless the scheme transmits jointly.
        deferred: ``Deferral`` values, ``[batch, num_subbands, num_ut]``.
        mcs: The modulation and coding scheme of the user's transport block, ``[batch, num_ut]``. It
            is -1 if the user has no block, or if there is no rate table.
        size: Subcarriers allocated, counted once for each stream, ``[batch, num_ut]``.
        bits: The bits that the user's blocks hold, padding included, ``[batch, num_ut]``. Without a
            rate table they follow from Shannon's formula.
        retransmission: Whether the block is the retransmission asked for, ``[batch, num_ut]``.
        bs_power: Each point's transmit power over the whole band, in W, ``[batch, num_bs]``.
        bs_load: Share of the band on which each point sends, ``[batch, num_bs]``.
        stream_precoder: The beams of all streams, zero for an unused one,
            ``[batch, num_subbands, num_ut, max_streams, num_bs_ant]``.
        joint_stream_precoder: The same for ``joint_precoder``,
            ``[batch, num_subbands, num_ut, max_streams, num_bs, num_bs_ant]``.
        bs_sleep: 0 for a point that can send, ``[batch, num_bs]``. Otherwise it is the number of
            the point's state in its model's ``sleep_states``, counted from 1. Falling asleep and
            waking count as that state.
        second_serving: The point that sends the user a second block under ``ncjt``, on the
            subbands of the first, or -1, ``[batch, num_ut]``.
        second_streams: The streams of that block, which follow those of the first,
            ``[batch, num_ut, max_streams]``.
        second_mcs: That block's MCS, or -1, ``[batch, num_ut]``.
        second_size: That block's size, or 0, ``[batch, num_ut]``.
        second_bits: That block's part of ``bits``, ``[batch, num_ut]``.
        second_retransmission: Whether that block is the second retransmission asked for,
            ``[batch, num_ut]``.
    """

    serving: IntArray
    precoder: ComplexArray
    sinr_target: FloatArray
    joint_precoder: ComplexArray
    deferred: IntArray
    mcs: IntArray
    size: IntArray
    bits: FloatArray
    retransmission: BoolArray
    bs_power: FloatArray
    bs_load: FloatArray
    stream_precoder: ComplexArray
    joint_stream_precoder: ComplexArray
    bs_sleep: IntArray
    second_serving: IntArray
    second_streams: BoolArray
    second_mcs: IntArray
    second_size: IntArray
    second_bits: FloatArray
    second_retransmission: BoolArray

    @property
    def new_bits(self) -> FloatArray:
        """The ``bits`` of the blocks that are no retransmissions, ``[batch, num_ut]``."""
        first = (self.bits - self.second_bits) * ~self.retransmission
        return first + self.second_bits * ~self.second_retransmission


def layout(
    options: Options, shape: Sequence[Any], subbands: int
) -> dict[str, tuple[tuple[Any, ...], Any]]:
    """Each field's shape, and its value where nobody is served, for a ``shape`` of ``h_freq``."""
    batch, num_ut, _, num_bs, antennas, *_ = shape
    users, points, grid = (batch, num_ut), (batch, num_bs), (batch, subbands, num_ut)
    streams, senders = (*grid, options.max_streams), num_bs if options.joint else 0
    block = {"mcs": (users, -1), "size": (users, 0), "bits": (users, 0.0)}
    block["retransmission"] = users, False
    return {
        "serving": (grid, -1),
        "precoder": ((*grid, antennas), 0j),
        "sinr_target": (grid, 0.0),
        "joint_precoder": ((*grid, senders, antennas), 0j),
        "deferred": (grid, 0),
        "bs_power": (points, 0.0),
        "bs_load": (points, 0.0),
        "stream_precoder": ((*streams, antennas), 0j),
        "joint_stream_precoder": ((*streams, senders, antennas), 0j),
        "bs_sleep": (points, 0),
        "second_serving": (users, -1),
        "second_streams": ((*users, options.max_streams), False),
        **{prefix + name: entry for prefix in ("", "second_") for name, entry in block.items()},
    }
