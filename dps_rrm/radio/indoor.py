"""The path loss of indoor users as TR 38.901 (7.4.3.1) has it, where Sionna 1 departs from it.

Sionna 1 never gives their buildings a line of sight, which costs them several dB, and draws a
building's loss anew for each point, which adds a diversity that point selection would exploit.
"""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.topology import Topology

# Share of glass in the wall, its loss in dB and dB/GHz, and the spread between buildings in dB.
_BUILDINGS = {"low": (0.3, 2.0, 0.2, 4.4), "high": (0.7, 23.0, 0.3, 6.5)}
_LOSS_DB_PER_M = 0.5


def building_loss_db(topology: Topology, radio: Radio, seed: int) -> FloatArray:
    """The loss through the wall and inside, ``[num_ut]``: the same towards every point."""
    rng = np.random.default_rng([seed, *b"buildings"])
    rural = topology.layout.model == "rma"
    share, glass_db, glass_slope, spread_db = _BUILDINGS["low" if rural else radio.o2i]
    ghz = radio.carrier_hz / 1e9
    glass, concrete = 10 ** (-(glass_db + glass_slope * ghz) / 10), 10 ** (-(5 + 4 * ghz) / 10)
    wall_db = 5 - 10 * np.log10(share * glass + (1 - share) * concrete)
    depth_m = rng.uniform(0, 10 if rural else 25, (2, topology.num_ut)).min(axis=0)
    loss_db = rng.normal(wall_db, spread_db, topology.num_ut) + _LOSS_DB_PER_M * depth_m
    return loss_db * topology.indoor
