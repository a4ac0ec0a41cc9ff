"""The link's rates: which SINR buys how many bits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm import checks
from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.errors import InputError


@dataclass(frozen=True, init=False, eq=False)
class RateTable:
    """The modulation and coding schemes (MCSs) that the scheduler may choose, in rising order.

    Args:
        sinr_db: The SINR that each MCS needs, ``[num_mcs]``, in any order. An MCS is left out if
            another carries as much at no higher SINR.
        bits_per_re: Information bits per resource element, ``[num_mcs]``.
        mcs: What ``Decision.mcs`` calls each; by default its position in the arguments.
    """

    sinr_db: FloatArray
    bits_per_re: FloatArray
    mcs: IntArray

    def __init__(
        self, sinr_db: ArrayLike, bits_per_re: ArrayLike, mcs: ArrayLike | None = None
    ) -> None:
        sinr = checks.numbers("sinr_db", sinr_db, -checks.MAX_DB, checks.MAX_DB)
        bits = checks.positive("bits_per_re", bits_per_re)
        labels = np.arange(sinr.size) if mcs is None else checks.integers("mcs", mcs)
        if sinr.ndim != 1 or not sinr.size or not sinr.shape == bits.shape == labels.shape:
            raise InputError(
                f"sinr_db, bits_per_re and mcs have shapes {sinr.shape}, {bits.shape} and "
                f"{labels.shape}; expected [num_mcs] each"
            )
        if labels.min() < 0 or len(set(labels)) < len(labels):
            raise InputError(f"mcs is {labels.tolist()}; expected distinct numbers from 0 up")
        order = np.lexsort((-bits, sinr))
        useful = order[np.diff(np.maximum.accumulate(bits[order]), prepend=0) > 0]
        for name, column in (("sinr_db", sinr), ("bits_per_re", bits), ("mcs", labels)):
            object.__setattr__(self, name, column[useful])


_STEPS_DB = np.arange(-20.0, 61.0)
SHANNON = RateTable(_STEPS_DB, np.log2(1 + 10 ** (_STEPS_DB / 10)))
"""Stands in for a table where a scheme has rates but no target."""
