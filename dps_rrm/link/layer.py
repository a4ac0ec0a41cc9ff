"""One TTI of the link layer: what goes to the scheduler, and what becomes of its blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured
from numpy.typing import ArrayLike, NDArray

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.link.coding import Coding
from dps_rrm.link.harq import BLOCK, Blocks, Harq
from dps_rrm.link.outer_loop import OuterLoop
from dps_rrm.link.queues import NONE, Departures, Queues, among
from dps_rrm.scheduler import Decision
from dps_rrm.scheduler.receiver.estimation import after_estimation

TOLERATED_PACKET_LOSS = 0.01
"""A user is satisfied if it loses a smaller share of its packets (TR 38.838)."""
_SLOTS = ("", "second_")
"""What the names of a block's fields and keywords begin with."""


@dataclass(frozen=True)
class Settings:
    """The arguments of ``LinkLayer`` and what it reads from its scheduler.

    Attributes:
        top_mcs: The rate table's highest MCS if rates are raised as far as power allows, else -1.
            It and the next three broadcast to ``[row, num_ut]``.
        budget: The TTIs that a packet has.
        expires: Bits are late after that time. Otherwise it only limits how long they are held.
        resend: Bits that HARQ gives up are queued again.
        slots: The most blocks that a user receives in a TTI, 1 or 2.
        paired: All rows draw the same random numbers, as the schemes of a drop do.
    """

    bler_target: float
    step_db: float | None
    max_transmissions: int
    round_trip_ttis: int
    seed: int
    top_mcs: ArrayLike
    budget: ArrayLike
    expires: ArrayLike
    resend: ArrayLike
    data_pilots: int
    slots: int
    paired: bool


def blocks_at_once(scheme: object) -> int:
    """The most blocks that a scheme or a policy sends to a user in a TTI."""
    return 2 if getattr(scheme, "transmission", None) == "non-coherent" else 1


class Arrivals(NamedTuple):
    """A TTI's new packets.

    Attributes:
        user: Whom each is for, ``[row, packet]``.
        bits: Its length, which broadcasts to that shape.
        full: The user has a full buffer, which broadcasts to ``[row, num_ut]``.
    """

    user: IntArray
    bits: IntArray
    full: BoolArray


@dataclass(frozen=True)
class Demand:
    """The link layer at the start of a TTI.

    Attributes:
        keywords: What the scheduler is told, each ``[row, num_ut]``.
        due: The blocks whose negative acknowledgement (NACK) has arrived.
    """

    keywords: dict[str, NDArray[Any]]
    due: Blocks
    queues: Queues
    arrivals: Arrivals

    @cached_property
    def has_data(self) -> BoolArray:
        """Whether bits or a repeat wait for a user, ``[row, num_ut]``."""
        return np.asarray((self.keywords["backlog"] > 0) | (self.due["sent"] > 0).any(axis=0))


@dataclass(frozen=True)
class Transmission:
    """What became of one TTI's blocks and bits. Arrays are ``[row, num_ut]``.

    Attributes:
        blocks: What was sent, ``[slot, row, num_ut]``.
        failed: The block was not decoded, in that shape.
        sinr: The effective SINR of this transmission alone, or 0 without a block, in that shape.
        offered: The bits that arrived. A full buffer's arrive when they are first sent.
        queued: The bits that remain in the queue and in HARQ.
    """

    blocks: Blocks
    failed: BoolArray
    sinr: FloatArray
    offered: IntArray
    queued: IntArray
    left: Departures


class Layer:
    """Queues, decoding, HARQ and the outer loop. A row is a batch entry or a scheme of a drop.

    Call ``begin``, schedule, and call ``finish``. Only ``finish`` changes the state.
    """

    def __init__(self, shape: tuple[int, int], coding: Coding, settings: Settings) -> None:
        self.shape, self.coding, self.settings = shape, coding, settings
        budget, expires, self._resend = (
            np.broadcast_to(x, shape).copy()
            for x in (settings.budget, settings.expires, settings.resend)
        )
        self.queues = Queues.empty(budget, expires)
        blocks = settings.slots, *shape
        self._harq = Harq(blocks, settings.round_trip_ttis, settings.max_transmissions)
        self._outer_loop = OuterLoop(
            blocks,
            settings.bler_target,
            settings.step_db,
            settings.round_trip_ttis,
            settings.top_mcs,
        )
        self._nacks = np.zeros((settings.round_trip_ttis, *shape), bool)
        self._queue = np.arange(budget.size).reshape(shape)
        self._tti = self._packets = 0

    def begin(self, arrivals: Arrivals) -> Demand:
        """Let packets arrive, and tell the scheduler what there is to send."""
        tti, due = self._tti, self._harq.due(self._tti)
        numbers = self._packets + np.arange(arrivals.user.shape[1])
        queues = self.queues.add(tti, self._queue[:, :1] + arrivals.user, numbers, arrivals.bits)
        waited = tti - queues.oldest(tti, queues.pieces.block == NONE)
        may_wait = np.where(arrivals.full, 0, np.maximum(queues.budget - 1 - waited, 0))
        # Bits that wait for their repeat count in the age, but those still on their way do not.
        is_due = among(queues.pieces.block, due["number"][due["sent"] > 0])
        age = np.maximum(waited, tti - queues.oldest(tti, is_due))
        # Modified largest weighted delay first (M-LWDF; Andrews et al., 2001).
        urgency = -np.log(TOLERATED_PACKET_LOSS) * np.minimum((age + 1) / queues.budget, 1)
        keywords = {
            "backlog": np.where(arrivals.full, np.inf, queues.waiting),
            "age": age,
            "deadline": np.minimum(may_wait, self._harq.last_tti(due[0]) - tti),
            "priority": np.where(queues.expires, urgency, 1.0),
            "failed": self._nacks[tti % len(self._nacks)].copy(),
            "offset_db": self._outer_loop.offset_db,
        }
        for slot, repeat in zip(_SLOTS, due, strict=False):
            keywords[slot + "retransmit_mcs"] = np.where(repeat["sent"], repeat["mcs"], -1)
            keywords[slot + "retransmit_size"] = repeat["size"]
        return Demand(keywords, due, queues, arrivals)

    def finish(
        self, demand: Demand, decisions: Sequence[Decision], sinr: FloatArray
    ) -> Transmission:
        """Fill the granted blocks and decode them.

        Args:
            decisions: For the rows in turn, with NumPy arrays.
            sinr: On the true channel, as ``Scheduler.sinr`` gives it for all rows.
        """

        def granted(name: str) -> NDArray[Any]:
            slots = _SLOTS[: self.settings.slots]
            parts = [getattr(decision, slot + name) for slot in slots for decision in decisions]
            return np.concatenate(parts).reshape(-1, *self.shape)

        tti, queues = self._tti, demand.queues
        mcs, size, repeated = map(granted, ("mcs", "size", "retransmission"))
        blocks = self._harq.send(tti, demand.due, repeated, mcs, size)
        room = self.coding.block_bits(mcs, size * ~repeated)
        from_buffer = np.maximum(room.sum(axis=0) - queues.waiting, 0) * demand.arrivals.full
        queues = queues.add(tti, self._queue, NONE, from_buffer)
        offered = queues.waiting - self.queues.waiting
        for numbers, bits in zip(blocks["number"], room, strict=True):
            queues = queues.fill(numbers, bits)

        if len(blocks) > 1:
            second = np.concatenate([x.second_streams for x in decisions])[:, None, None]
            ack, effective = self._decode(blocks, np.stack([sinr * ~second, sinr * second]))
        else:
            ack, effective = self._decode(blocks, sinr[None])
        combined = effective + blocks["sinr"]
        lost, returned = self._harq.receive(tti, blocks, ack, combined, self._resend)
        self.queues, left = queues.settle(tti, blocks["number"][ack], lost, returned)
        self._outer_loop.add(blocks, ack)
        failed = (blocks["sent"] > 0) & ~ack
        self._nacks[tti % len(self._nacks)] = failed.any(axis=0)
        self._tti, self._packets = tti + 1, self._packets + demand.arrivals.user.shape[1]
        return Transmission(blocks, failed, effective, offered, self.queues.bits, left)

    def state(self) -> dict[str, NDArray[Any]]:
        """Copies of all that changes between TTIs, as plain arrays."""
        arrays = {
            "counts": [self._tti, self._packets],
            "queues": self.queues.columns,
            "harq": structured_to_unstructured(self._harq.failed, np.float64),
            "nacks": self._nacks,
            **self._outer_loop.state(),
        }
        return {name: np.array(values) for name, values in arrays.items()}

    def load(self, state: Mapping[str, NDArray[Any]]) -> None:
        """Go on from a ``state`` of the same shape and round trip."""
        self._tti, self._packets = state["counts"].tolist()
        self.queues = self.queues.with_columns(state["queues"].copy())
        self._harq.failed = unstructured_to_structured(state["harq"], BLOCK, copy=True)
        self._nacks = state["nacks"].copy()
        for name, values in self._outer_loop.state().items():
            values[...] = state[name]

    def _decode(self, blocks: Blocks, sinr: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Whether each block is decoded, and the effective SINR of this transmission."""
        ack, effective = np.zeros(blocks.shape, bool), np.zeros(blocks.shape)
        slot, row, user = sent = np.nonzero(blocks["sent"])
        if not len(row):
            return ack, effective
        mcs, size, earlier = (blocks[name][sent] for name in ("mcs", "size", "sinr"))
        samples = after_estimation(
            sinr[slot, row, :, :, user].reshape(len(row), -1), self.settings.data_pilots
        )
        effective[sent] = self.coding.effective_sinr(mcs, samples)
        error = self.coding.error_probability(mcs, size, effective[sent] + earlier)
        rng = np.random.default_rng([self.settings.seed, *b"link", self._tti])
        chance = rng.random((self.shape[0], len(_SLOTS), self.shape[1]))
        ack[sent] = chance[0 if self.settings.paired else row, slot, user] >= error
        return ack, effective
