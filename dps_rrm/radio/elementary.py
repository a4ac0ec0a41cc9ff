"""Small functions for the channel's compiled loops."""

import numpy as np

from dps_rrm.numerics.decorators import inlined


@inlined
def scrambled(key: np.uint64, index: int) -> np.uint64:
    """Number ``index`` of a random stream (SplitMix64), which can so be read in any order."""
    x = key + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))
