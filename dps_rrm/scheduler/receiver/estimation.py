"""What a terminal loses because it must estimate the channel of its data from pilots."""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.rates import RateTable


def after_estimation(sinr: FloatArray, pilots: int) -> FloatArray:
    """``P s² / (1 + s + P s)``: the error of an MMSE estimate from ``P`` pilots acts as noise.

    With 0 pilots the channel is taken as known.
    """
    return sinr * (pilots * sinr / (1 + sinr + pilots * sinr)) if pilots else sinr


def allowing_for_estimation(table: RateTable, pilots: int) -> RateTable:
    """The table whose thresholds ``after_estimation`` turns into those of this one."""
    if not pilots:
        return table
    needed = 10 ** (table.sinr_db / 10)
    half = needed * (1 + pilots) / (2 * pilots)
    sinr = half + np.sqrt(half**2 + needed / pilots)
    return RateTable(10 * np.log10(sinr), table.bits_per_re, table.mcs)
