"""The loss into buildings and cars (TR 38.901, 7.4.3), the same towards every point.

Sionna draws all or part of it anew for each link, which adds a diversity that point selection
would exploit, and its generations choose different models.
"""

from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.radio.topology import Topology

# Share of glass in the wall, its loss in dB and dB/GHz, and the spread between buildings in dB.
_LOW_LOSS, _HIGH_LOSS = (0.3, 2.0, 0.2, 4.4), (0.7, 23.0, 0.3, 6.5)
_LOSS_DB_PER_M = 0.5
_CAR_DB, _CAR_SPREAD_DB = 9.0, 5.0


class Penetration(NamedTuple):
    """Each user's distance from the outer wall, m, and its loss, dB; both ``[num_ut]``."""

    depth_m: FloatArray
    loss_db: FloatArray


def draw_penetration(topology: Topology, carrier_hz: float, seed: int) -> Penetration:
    """Draw a building for each indoor user and, if the layout has cars, a car for each other."""
    rng = np.random.default_rng([seed, *b"buildings"])
    layout, num_ut, ghz = topology.layout, topology.num_ut, carrier_hz / 1e9
    high = rng.random(num_ut) < layout.high_loss_fraction
    share, glass_db, glass_slope, spread_db = np.where(high[:, None], _HIGH_LOSS, _LOW_LOSS).T
    glass, concrete = 10 ** (-(glass_db + glass_slope * ghz) / 10), 10 ** (-(5 + 4 * ghz) / 10)
    wall_db = 5 - 10 * np.log10(share * glass + (1 - share) * concrete)
    depth_m = rng.uniform(0, 10 if layout.model == "rma" else 25, (2, num_ut)).min(axis=0)
    building_db = rng.normal(wall_db, spread_db) + _LOSS_DB_PER_M * depth_m
    car_db = rng.normal(_CAR_DB, _CAR_SPREAD_DB, num_ut) * layout.cars
    return Penetration(depth_m * topology.indoor, np.where(topology.indoor, building_db, car_db))
