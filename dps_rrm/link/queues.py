"""Queues of packets, which follow each bit until it is decoded or dropped."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import BoolArray, FloatArray, IntArray

NONE = -1


class Pieces(NamedTuple):
    """Parts of packets, queue by queue and the oldest first. A block's edge splits a packet.

    Attributes:
        queue: The flat index of the user, in ``[row, num_ut]``.
        packet: The packet's number, or ``NONE`` for a full buffer's bits and a lost packet's rest.
        arrival: The TTI in which the packet arrived.
        deadline: The last TTI in which its bits are in time.
        packet_bits: The length of the whole packet.
        bits: The length of the piece.
        block: The number of the HARQ block that holds it, or ``NONE`` while it waits for one.
    """

    queue: IntArray
    packet: IntArray
    arrival: IntArray
    deadline: IntArray
    packet_bits: IntArray
    bits: IntArray
    block: IntArray


class Departures(NamedTuple):
    """What left the queues in one TTI.

    Attributes:
        delivered: The bits that were decoded, ``[row, num_ut]``.
        late: Those of them that had passed their deadline, ``[row, num_ut]``.
        dropped: The bits that were given up, ``[row, num_ut]``.
        pieces: All those bits.
        ended: One piece of each packet that has now been decoded whole, or can no longer be.
        lost: For each of ``ended``, whether the latter holds.
    """

    delivered: IntArray
    late: IntArray
    dropped: IntArray
    pieces: Pieces
    ended: Pieces
    lost: BoolArray


@dataclass(frozen=True)
class Queues:
    """A first-in, first-out queue for each user of each row. Changes give new ``Queues``.

    Attributes:
        budget: The TTIs that a packet has, counting the one of its arrival, ``[row, num_ut]``.
        expires: Bits are useless after that, and those that still wait are dropped.
        columns: The fields of ``Pieces``, ``[field, piece]``.
    """

    budget: IntArray
    expires: BoolArray
    columns: IntArray

    @classmethod
    def empty(cls, budget: IntArray, expires: BoolArray) -> Self:
        return cls(budget, expires, np.zeros((len(Pieces._fields), 0), np.int64))

    def with_columns(self, columns: IntArray) -> Self:
        return type(self)(self.budget, self.expires, columns)

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(*self.columns)

    @cached_property
    def waiting(self) -> IntArray:
        """The bits that wait for a first transmission, ``[row, num_ut]``."""
        return self.total(self.pieces.queue, self.pieces.bits * (self.pieces.block == NONE))

    @property
    def bits(self) -> IntArray:
        """Those that wait and those that HARQ holds, ``[row, num_ut]``."""
        return self.total(self.pieces.queue, self.pieces.bits)

    def total(self, queue: IntArray, bits: IntArray) -> IntArray:
        """Sum bits by their queue, into ``[row, num_ut]``."""
        sums = np.bincount(queue, bits, self.budget.size)
        return sums.astype(np.int64).reshape(self.budget.shape)

    def oldest(self, tti: int, where: ArrayLike = True) -> IntArray:
        """When the first of these pieces arrived, or ``tti`` if none did, ``[row, num_ut]``."""
        arrival = np.full(self.budget.shape, tti)
        np.minimum.at(arrival.ravel(), self.pieces.queue, np.where(where, self.pieces.arrival, tti))
        return arrival

    def add(self, tti: int, queue: IntArray, packet: ArrayLike, bits: IntArray) -> Self:
        """Append packets, of which those without bits are left out."""
        if not bits.any():
            return self
        new = np.empty((len(self.columns), *queue.shape), np.int64)
        deadline = tti + self.budget.take(queue) - 1
        for column, values in zip(
            new, (queue, packet, tti, deadline, bits, bits, NONE), strict=True
        ):
            column[...] = values
        columns = np.concatenate([self.columns, new[:, Pieces(*new).bits > 0]], axis=1)
        return self.with_columns(columns.take(columns[0].argsort(kind="stable"), axis=1))

    def fill(self, block: IntArray, room: IntArray) -> Self:
        """Put the oldest waiting bits into the blocks with these numbers, ``[row, num_ut]``."""
        old = self.pieces
        waiting = old.bits * (old.block == NONE)
        limit = room.ravel() + self.waiting.cumsum() - self.waiting.ravel()
        taken = np.minimum(limit[old.queue] - waiting.cumsum() + waiting, waiting)
        sent = taken > 0
        split = sent & (taken < old.bits)
        place = np.arange(len(split)) + split.cumsum() - split
        filled = self.with_columns(self.columns.repeat(1 + split, axis=1))
        filled.pieces.bits[place[split] + 1] -= taken[split]
        filled.pieces.bits[place[sent]] = taken[sent]
        filled.pieces.block[place[sent]] = block.take(old.queue[sent])
        return filled

    def settle(
        self, tti: int, decoded: IntArray, lost: IntArray, returned: IntArray
    ) -> tuple[Self, Departures]:
        """End a TTI, given the numbers of the blocks that were decoded, lost or taken apart."""
        pieces = Pieces(*(columns := self.columns.copy()))
        pieces.block[among(pieces.block, returned)] = NONE
        delivered = among(pieces.block, decoded)
        slack: FloatArray = np.where(self.expires.take(pieces.queue), pieces.deadline - tti, np.inf)
        overdue = (slack <= 0) & ~delivered
        dropped = among(pieces.block, lost) | (overdue & (pieces.block == NONE))
        leaving = delivered | dropped

        first = np.ones(len(leaving), bool)
        first[1:] = (columns[:2, 1:] != columns[:2, :-1]).any(axis=0)
        packet = first.cumsum() - 1
        is_lost = np.bincount(packet, dropped | overdue)[packet] > 0
        is_gone = np.bincount(packet, ~leaving)[packet] == 0
        ends = first & (is_lost | is_gone) & (pieces.packet != NONE)

        fates = delivered, delivered & (slack < 0), dropped
        flows = [self.total(pieces.queue, pieces.bits * fate) for fate in fates]
        left, ended = (Pieces(*columns.compress(mask, axis=1)) for mask in (leaving, ends))
        pieces.packet[is_lost] = NONE
        departures = Departures(flows[0], flows[1], flows[2], left, ended, is_lost[ends])
        return self.with_columns(columns.compress(~leaving, axis=1)), departures


def among(values: IntArray, few: IntArray) -> BoolArray:
    """``np.isin``, in a fifth of its time for small arrays."""
    if not len(few):
        return np.zeros(len(values), bool)
    ordered = np.sort(few)
    return ordered.searchsorted(values, "right") > ordered.searchsorted(values)
