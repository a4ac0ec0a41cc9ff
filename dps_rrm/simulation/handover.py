"""Each user's serving cell, which all schemes share."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Serving:
    """The serving cells in one TTI, in the terms of the scheduler's keywords.

    Attributes:
        cell: The serving point, ``[num_ut]``.
        rsrp: Long-term received power as the network knows it, W, ``[num_ut, num_bs]``. With the
            bias, the serving cell is the strongest of the candidates.
        candidates: The points that may serve the user, ``[num_ut, num_bs]``.
        interrupted: The user is changing its cell and can receive nothing, ``[num_ut]``.
    """

    cell: IntArray
    rsrp: FloatArray
    candidates: BoolArray
    interrupted: BoolArray


def ideal_serving(rsrp: FloatArray, bias_db: FloatArray) -> Serving:
    """The strongest point serves, at once and without an interruption."""
    cell = (rsrp * 10 ** (bias_db / 10)).argmax(axis=1)
    return Serving(cell, rsrp, np.ones(rsrp.shape, bool), np.zeros(len(rsrp), bool))
