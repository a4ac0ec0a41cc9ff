"""From SINR to decoded blocks, by Sionna's tables. SINRs are linear unless named ``_db``."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import FloatArray, IntArray

GRID_STEP_DB = 0.1
GRID_DB = np.linspace(-10.0, 30.0, 401)
"""The effective SINRs of the BLER curves. Sionna's own grid is the part from -5 dB on."""
_LEAST_SINR, _MOST_SINR = 1e-3, 1e3  # The range of Sionna's EESM.


@dataclass(frozen=True)
class Coding:
    """One of NR's downlink MCS tables, for blocks whose ``Decision.size`` is a multiple of a step.

    Attributes:
        beta: The parameter of the exponential effective SINR mapping (EESM), ``[mcs]``.
        curves: A code block's error rate on ``GRID_DB``, ``[mcs, code block length, sinr]``.
        step: The difference between two sizes.
        payload: A transport block's bits without checksums, ``[size / step, mcs]``.
        code_blocks: The number of code blocks into which it is split, ``[size / step, mcs]``.
        length: Their place on the second axis of ``curves``, ``[size / step, mcs]``.
    """

    beta: FloatArray
    curves: FloatArray
    step: int
    payload: IntArray
    code_blocks: IntArray
    length: IntArray

    def block_bits(self, mcs: ArrayLike, size: ArrayLike) -> IntArray:
        """The payload of a block; 0 for the size 0."""
        return self.payload[np.floor_divide(size, self.step), np.asarray(mcs)]

    def effective_sinr(self, mcs: IntArray, sinr: FloatArray) -> FloatArray:
        """EESM over the positive entries of ``sinr``, ``[block, sample]``; 0 if there are none."""
        beta, used = self.beta[mcs], sinr > 0
        count = used.sum(axis=1)
        total = np.exp(sinr / -beta[:, None]).sum(axis=1, where=used)
        effective = -beta * np.log(np.maximum(total / np.maximum(count, 1), 1e-300))
        return np.minimum(np.maximum(effective, _LEAST_SINR), _MOST_SINR) * (count > 0)

    def error_probability(self, mcs: ArrayLike, size: ArrayLike, sinr: ArrayLike) -> FloatArray:
        """That of a transport block with this effective SINR."""
        block = np.floor_divide(size, self.step), np.asarray(mcs)
        sinr_db = 10 * np.log10(np.maximum(sinr, 10 ** (GRID_DB[0] / 10)))
        place = np.minimum(np.rint((sinr_db - GRID_DB[0]) / GRID_STEP_DB), len(GRID_DB) - 1)
        error = self.curves[block[1], self.length[block], place.astype(int)]
        return 1 - (1 - error) ** self.code_blocks[block]


def extended_curves(curves: FloatArray, efficiency: FloatArray, last_db: float) -> FloatArray:
    """Complete Sionna's BLER curves, and leave them as they are within their range.

    Below -5 dB no block is decoded at an MCS that Sionna has. Above ``last_db`` a curve goes on
    like that of the highest MCS that has reached zero by then, shifted so that the two join. An
    MCS that Sionna lacks gets the curve of its lowest, shifted by the difference between the
    SINRs at which Shannon's formula gives their two efficiencies.

    Args:
        curves: On the end of ``GRID_DB``, and infinite for a missing MCS, ``[mcs, length, sinr]``.
        efficiency: Bits for each resource element, ``[mcs]``.
        last_db: The highest SINR that Sionna has simulated.
    """
    lowest = int(np.isfinite(curves[:, 0, 0]).argmax())
    whole = np.pad(
        curves, [(0, 0), (0, 0), (len(GRID_DB) - curves.shape[-1], 0)], constant_values=1
    )
    last, places = round((last_db - GRID_DB[0]) / GRID_STEP_DB), np.arange(len(GRID_DB))

    for of_length in whole[lowest:].swapaxes(0, 1):
        model = of_length[np.flatnonzero(of_length[:, last] == 0)[-1]].copy()
        for curve in of_length:
            joint = np.argmax(model <= curve[last])
            tail = model.take(joint + places[: len(curve) - last - 1], mode="clip")
            curve[last + 1 :] = np.minimum(tail, curve[last])

    needed_db = 10 * np.log10(2**efficiency - 1)
    for mcs in range(lowest):
        shift = round((needed_db[lowest] - needed_db[mcs]) / GRID_STEP_DB)
        whole[mcs] = whole[lowest].take(places + shift, axis=-1, mode="clip")
    return whole
