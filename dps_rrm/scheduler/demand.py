"""What each user asks of a TTI: the MCSs open to it, and what its bits are worth."""

from dataclasses import dataclass

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import Layout
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.rates import shannon_table

HEADROOM = 2.0
"""A user counts as weak unless its best subband, alone, offers this multiple of its least SINR."""
BEST_EFFORT = 0.25
"""Without power control, a weak user is still tried at this share of the lowest threshold, which
four combined transmissions make up for."""


@dataclass(frozen=True)
class Demand:
    """Arrays are ``[cluster, user]``, or ``[cluster, user, level]``.

    Level ``n + 1`` is row ``n`` of the rate table. Level 0 is row 0 again, with as much of the
    outer loop's offset as the user can reach: one that is never scheduled would get no feedback,
    and its offset would never fall.

    Attributes:
        threshold: Linear SINR of each level.
        bits: What one subcarrier of one layer carries there.
        top: The highest level of use.
        backlog: Bits, and no more than a block can hold; those of its block for a repeat.
        rate_weight: The utility of the first bit.
        bend: The utility of ``b`` bits is ``rate_weight × log(1 + bend × b) / bend``.
        repeat: Subcarriers times layers to fill exactly, or 0.
        repeat_rank: The layers on which to do so.
        boost: May take more than an even share of power to reach level 0.
    """

    threshold: FloatArray
    bits: FloatArray
    top: IntArray
    backlog: FloatArray
    rate_weight: FloatArray
    bend: FloatArray
    repeat: IntArray
    repeat_rank: IntArray
    boost: BoolArray

    @property
    def least(self) -> FloatArray:
        return np.ascontiguousarray(self.threshold[..., 0])

    def sinr(self, level: IntArray) -> FloatArray:
        return _at(self.threshold, level)

    def level_below(self, sinr: FloatArray) -> IntArray:
        """The highest level of use that an SINR reaches, or 0."""
        return np.minimum((self.threshold[..., 1:] <= sinr[..., None]).sum(axis=-1), self.top)

    def level_for(self, size: IntArray) -> IntArray:
        """The first level from 1 on that carries the backlog, or one past the last."""
        return _lowest_level(self.bits, size, self.backlog)

    def carried(self, level: IntArray, size: IntArray) -> FloatArray:
        """Bits of the backlog in a block. Level 0 holds as many as level 1, but is worth less."""
        held = _at(self.bits, level.clip(1))
        return np.minimum(held * size, self.backlog) * (_at(self.bits, level) / held)

    def slope(self, level: IntArray) -> FloatArray:
        """Bits that a subcarrier gains with the log of its SINR, around a level."""
        last = self.bits.shape[-1] - 1
        low, high = (level - 2).clip(1), (level + 2).clip(max=last)
        span = np.log(self.sinr(high) / self.sinr(low))
        return (_at(self.bits, high) - _at(self.bits, low)) / np.maximum(span, 1e-9)

    def utility(self, bits: FloatArray) -> FloatArray:
        bend = np.where(self.bend > 0, self.bend, 1)
        return self.rate_weight * np.where(self.bend > 0, np.log1p(bend * bits) / bend, bits)


def demand_of(
    options: Options,
    inputs: Inputs,
    layout: Layout,
    served: FloatArray,
    alone: FloatArray,
    shared: FloatArray,
) -> Demand:
    """The demand under proportional fairness, or under the call's ``rate_weight``.

    Args:
        options: The scheduler's.
        inputs: The call's.
        layout: The clusters.
        served: Bits in the fairness window, ``[batch, num_ut]``.
        alone: Each user's SINR on its best subband at even power, ``[cluster, user]``.
        shared: The same at the power that regard for other clusters leaves.
    """
    threshold, bits, top = _levels(options, inputs, layout, alone)
    repeat = layout.users(inputs.retransmit_size)
    top = np.where(repeat > 0, layout.users(inputs.retransmit_row) + 1, top)
    largest = np.where(repeat > 0, repeat, layout.edges[-1] * layout.layers) * _at(bits, top)
    backlog = np.where(repeat > 0, largest, np.minimum(layout.users(inputs.backlog), largest))
    # Where power is saved, a TTI's backlog counts as had: then cheap bits go first from the start.
    saving = options.rate_table is not None and not options.raising
    weight = bend = 1 / (layout.users(served) + bits[..., 1] + saving * backlog)
    if inputs.rate_weight is not None:
        most = inputs.rate_weight.max(axis=-1, keepdims=True)[layout.batch]
        weight = np.where(repeat > 0, np.where(most > 0, most, 1), layout.users(inputs.rate_weight))
        bend = np.zeros(weight.shape)
    needs_boost = (shared < HEADROOM * threshold[..., 1]) | (options.rate_table is None)
    return Demand(
        threshold=threshold,
        bits=bits,
        top=np.minimum(top, _lowest_level(bits, layout.size[-1:], backlog)),
        backlog=backlog,
        rate_weight=weight,
        bend=bend,
        repeat=repeat,
        repeat_rank=layout.users(inputs.retransmit_rank, 1),
        boost=needs_boost & (not options.uncoordinated),
    )


def _levels(
    options: Options, inputs: Inputs, layout: Layout, alone: FloatArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Thresholds, bits, and the highest level that the options allow."""
    batch, num_ut = inputs.noise.shape
    target = checks.spread("sinr_target_db", options.target, batch=batch, num_ut=num_ut)
    target, offset = layout.users(target, 1.0)[..., None], layout.users(inputs.offset, 1.0)
    elements = options.resource_elements or inputs.symbols
    if options.rate_table is None and not options.uncoordinated:  # The target, and nothing less.
        bits = elements * np.log1p(target) / np.log(2)
        return (
            (target * offset[..., None]).repeat(2, -1),
            bits.repeat(2, -1),
            np.ones_like(layout.ut),
        )

    table = options.rate_table or shannon_table()
    needed = 10 ** (table.sinr_db / 10)
    threshold = offset[..., None] * np.append(needed[0], needed)
    lowest = np.minimum(
        threshold[..., 0], needed[0] * (BEST_EFFORT if options.uncoordinated else 1)
    )
    threshold[..., 0] = np.clip(alone / HEADROOM, lowest, threshold[..., 0])
    bits = np.ones(threshold.shape) * elements * np.append(table.bits_per_re[0], table.bits_per_re)
    bits[..., 0] *= threshold[..., 0] / threshold[..., 1]
    limit = np.full(offset.shape, np.inf) if options.raising else target[..., 0] * (1 + 1e-9)
    return threshold, bits, np.searchsorted(needed, limit, "right").clip(1)


def _lowest_level(bits: FloatArray, size: IntArray, backlog: FloatArray) -> IntArray:
    return 1 + (bits[..., 1:] * size[..., None] < backlog[..., None]).sum(axis=-1)


def _at(values: FloatArray, level: IntArray) -> FloatArray:
    rows = np.arange(level.size).reshape(level.shape) * values.shape[-1]
    return values.take(rows + level)
