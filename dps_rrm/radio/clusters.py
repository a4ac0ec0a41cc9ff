"""Clusters that follow their user, and are renewed along its route.

TR 38.901 places a link's clusters around its direct path, so they turn with that path. Their
zeniths of departure also have an offset and a spread that depend on the distance.
"""

import math
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.radio import draws
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.draws import unbatched
from dps_rrm.radio.paths import Masts
from dps_rrm.radio.penetration import Penetration
from dps_rrm.radio.rays import Clusters
from dps_rrm.radio.recent import Recent
from dps_rrm.radio.topology import Topology
from dps_rrm.sionna.backend import own_random_stream

# Clusters' correlation distances without and with a line of sight (TR 38.901, table 7.6.3.1-2).
_CORRELATION_M = {"uma": (50, 40), "umi": (15, 12), "rma": (60, 50), "inh": (10, 10)}
_THROUGH_A_WALL_M = 15


class Geometry(NamedTuple):
    """What Sionna's model says of the links at one moment, each ``[masts, users]``.

    Attributes:
        loss_db: Path loss and the loss into a building or car.
        shadowing_db: The standard deviation.
        azimuth: Of the direct path at the mast, rad.
        departure: The zenith around which rays leave the mast, rad.
        departure_spread: The median spread of those zeniths, degrees.
        arrival: The zenith around which rays reach the user, rad.
    """

    loss_db: FloatArray
    shadowing_db: FloatArray
    los_probability: FloatArray
    azimuth: FloatArray
    departure: FloatArray
    departure_spread: FloatArray
    arrival: FloatArray


class RouteClusters:
    """The clusters from masts of one kind to some users, all with or all without a line of sight.

    Each link takes a new draw at even distances, from a random start. The distance is such that
    1/e of the links keep their clusters over TR 38.901's correlation distance.

    Args:
        users: All indoors, or all outdoors.

    Attributes:
        shadowing_m: The correlation distance of their shadowing.
    """

    def __init__(
        self,
        start: Topology,
        radio: Radio,
        masts: Masts,
        users: IntArray,
        seed: int,
        penetration: Penetration,
        los: bool,
    ) -> None:
        self._start, self._radio, self._masts, self._users = start, radio, masts, users
        self._seed, self._penetration, self._los = seed, penetration, los
        self._scenario = draws.sionna_scenario(masts.model, radio)
        self._drawn_at = self.geometry(start)
        self.shadowing_m = float(unbatched(self._scenario.get_param("corrDistSF"))[0, 0])
        indoor = start.indoor[users[0]]
        correlation_m = _THROUGH_A_WALL_M if indoor else _CORRELATION_M[masts.model][los]
        self._lifetime_m = correlation_m / (1 - 1 / math.e)
        self._age = np.random.default_rng(seed).random((len(masts.points), len(users)))
        self._draws: Recent[Clusters] = Recent(4)

    def geometry(self, topology: Topology) -> Geometry:
        """Ask Sionna about the links, with the users where ``topology`` has them."""
        scenario, users, points = self._scenario, self._users, self._masts.points[:, 0]
        # The same seed, because UMa draws the height of the surroundings of high users.
        with own_random_stream(self._seed):
            draws.place_users(scenario, topology, users, points, self._penetration, self._los)
        zenith = np.deg2rad(unbatched(scenario.los_zod))
        return Geometry(
            loss_db=unbatched(scenario.basic_pathloss) + self._penetration.loss_db[users],
            shadowing_db=10 * unbatched(scenario.lsp_log_std)[..., draws.SHADOWING],
            los_probability=unbatched(scenario.los_probability).clip(0, 1),
            azimuth=np.deg2rad(unbatched(scenario.los_aod)),
            departure=zenith + np.deg2rad(unbatched(scenario.zod_offset)),
            departure_spread=10 ** unbatched(scenario.lsp_log_mean)[..., draws.ZENITH_SPREAD],
            arrival=np.where(topology.indoor[users], np.pi / 2, np.pi - zenith),
        )

    def at(self, metres: float, geometry: Geometry) -> Clusters:
        """After the users have travelled so far, to this geometry. Each link has a power of 1."""
        number = np.floor(self._age + metres / self._lifetime_m).astype(int)
        clusters = Clusters.joined(
            self._draws.get(n, self._draw).of(number == n) for n in np.unique(number).tolist()
        )
        then, now = (
            Geometry(*(x[clusters.mast, clusters.user] for x in moment))
            for moment in (self._drawn_at, geometry)
        )
        angles, widening = clusters.angles, now.departure_spread / then.departure_spread
        angles[:, 0] = (angles[:, 0] - then.departure) * widening + now.departure
        angles[:, 2] += now.arrival - then.arrival
        angles[:, 1::2] += (now.azimuth - then.azimuth)[:, None]
        clusters.spreads[:, 0] *= widening
        return clusters

    def _draw(self, number: int) -> Clusters:
        seed = int(np.random.default_rng([self._seed, number % 2**64]).integers(2**63))
        links = self._masts.model, self._users, self._masts.points
        return draws.draw_clusters(
            self._start, self._radio, *links, seed, self._penetration, self._los
        )[0]
