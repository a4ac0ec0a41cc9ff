"""Power drawn by the points: the EARTH model (Auer et al., 2011)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray


class PowerModel(NamedTuple):
    """One transceiver chain draws ``idle_w + slope * output`` when sending, else ``sleep_w``."""

    idle_w: float
    slope: float
    sleep_w: float


EARTH = {
    "macro": PowerModel(130.0, 4.7, 75.0),
    "rrh": PowerModel(84.0, 2.8, 56.0),
    "micro": PowerModel(56.0, 2.6, 39.0),
}


def consumed_power(
    models: Sequence[str], chains: IntArray, tx_power_w: FloatArray, awake: FloatArray
) -> FloatArray:
    """Mean power that each point draws, W, ``[..., num_bs]``.

    Args:
        models: Each point's row of ``EARTH``.
        chains: Transceivers, one for each antenna, ``[num_bs]``.
        tx_power_w: Mean output of all chains together, ``[..., num_bs]``.
        awake: Share of TTIs in which the point sends, ``[..., num_bs]``.
    """
    idle_w, slope, sleep_w = np.array([EARTH[model] for model in models]).T
    return chains * (awake * idle_w + (1 - awake) * sleep_w) + slope * tx_power_w
