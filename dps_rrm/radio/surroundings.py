"""Path loss, antenna gain, shadowing and line of sight along users' routes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.clusters import Clusters, Geometry
from dps_rrm.radio.fields import RandomFields
from dps_rrm.radio.paths import Paths, masts_of, weigh_rays
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.recent import Recent
from dps_rrm.radio.routes import Routes
from dps_rrm.radio.topology import Topology

# The correlation distance of the line of sight (TR 38.901, table 7.6.3.1-2).
_LOS_M = {"uma": 50.0, "umi": 50.0, "rma": 60.0}
# The change in the line of sight's field over which a link passes from one state to the other.
# That takes about 4 m, and is short enough to leave the distribution of the gains as it is.
_LOS_TRANSITION = 0.3
_WAYPOINTS_KEPT = 4


class _Waypoint(NamedTuple):
    """The links at a waypoint, first without a line of sight and then with one.

    Attributes:
        median_db: The gain without shadowing, ``[2, users, masts, sectors]``.
        shadowing_db: Its standard deviation, ``[2, users, masts]``.
        los_probability: ``[users, masts]``.
    """

    median_db: FloatArray
    shadowing_db: FloatArray
    los_probability: FloatArray
    geometries: list[Geometry]
    topology: Topology


class Surroundings:
    """The links from one kind of ``masts_of`` to some moving users.

    Time is counted in waypoints, which lie ``period`` TTIs apart. Sionna's model and the antennas
    are evaluated at whole waypoints, and shadowing and the line of sight at any moment.

    Args:
        seed: The channel's. It sets the buildings and the fields, which all users share.
        seeds: Sionna's, for each draw.

    Attributes:
        points: ``[masts, sectors]``.
    """

    def __init__(
        self,
        routes: Routes,
        period: int,
        users: IntArray,
        radio: Radio,
        kind: int,
        seed: int,
        seeds: Iterator[int],
    ) -> None:
        self._routes, self._period, self._users, self._radio = routes, period, users, radio
        self._plain_radio = _one_place(radio)
        self._masts, self._plain_masts = (
            masts_of(routes.start, arrays)[kind] for arrays in (radio, self._plain_radio)
        )
        self.points = self._masts.points
        penetration = draw_penetration(routes.start, radio.carrier_hz, seed)
        self._states = [
            Clusters(routes.start, radio, self._masts, users, next(seeds), penetration, los)
            for los in (False, True)
        ]
        self._phase_seed = next(seeds)
        rng = np.random.default_rng([seed, kind, *b"fields"])
        self._los_field, *self._shadowing = (RandomFields(len(self.points), rng) for _ in range(3))
        self._waypoints: Recent[_Waypoint] = Recent(_WAYPOINTS_KEPT)

    def gain_db(self, moment: float) -> FloatArray:
        """The long-term gain, ``[users, masts, sectors]``."""
        before = self._waypoints.get(math.floor(moment), self._evaluate)
        after = self._waypoints.get(math.ceil(moment), self._evaluate)
        median_db, shadowing_db, los_probability = (
            a + moment % 1 * (b - a) for a, b in zip(before[:3], after[:3], strict=True)
        )
        places = self._routes.unwrapped(moment * self._period)[self._users]
        blocked, clear = (
            field.at(places / state.shadowing_m[:, None])
            for field, state in zip(self._shadowing, self._states, strict=True)
        )
        # Indoors there is one shadowing, whether or not the building has a line of sight.
        clear = np.where(self._routes.start.indoor[self._users, None], blocked, clear)
        without, with_los = median_db + (shadowing_db * [blocked, clear])[..., None]
        return without + self._los_share(places, los_probability)[..., None] * (with_los - without)

    def paths(self, waypoint: int) -> list[Paths]:
        """Every link's rays at a waypoint, in its state there, without path loss or shadowing."""
        *_, los_probability, geometries, topology = self._waypoints.get(waypoint, self._evaluate)
        places = self._routes.unwrapped(waypoint * self._period)[self._users]
        los = self._los_share(places, los_probability).T > 0.5
        rng = np.random.default_rng([self._phase_seed, int(waypoint) % 2**64])
        blocked, clear = self._states
        rays = blocked.rays(topology, geometries[0], ~los, rng).beside(
            clear.rays(topology, geometries[1], los, rng)
        )
        # Where two waypoints are blended, their direct rays are in phase. A quarter turn between
        # them lets their powers add, as those of the other rays do.
        rays.phase[...] += np.float32(np.pi / 2 * (waypoint % 2))
        return weigh_rays(rays, topology, self._radio, self._masts, self._users)

    def _los_share(self, places: FloatArray, probability: FloatArray) -> FloatArray:
        """1 with a line of sight and 0 without, ``[users, masts]``."""
        margin = ndtri(probability) + self._los_field.at(places / _LOS_M[self._masts.model])
        return np.asarray(np.clip(0.5 + margin / _LOS_TRANSITION, 0, 1))

    def _evaluate(self, waypoint: int) -> _Waypoint:
        topology, users = self._routes.at(waypoint * self._period), self._users
        median_db = np.empty((2, len(users), *self.points.shape))
        geometries = [state.geometry(topology) for state in self._states]
        for state, geometry, gain_db in zip(self._states, geometries, median_db, strict=True):
            rays = state.few_rays(geometry)
            sectors = weigh_rays(rays, topology, self._plain_radio, self._plain_masts, users)
            antennas = np.column_stack([paths.gain() for paths in sectors]).reshape(gain_db.shape)
            gain_db[:] = 10 * np.log10(antennas) - geometry.loss_db.T[..., None]
        shadowing_db = np.array([geometry.shadowing_db.T for geometry in geometries])
        los_probability = geometries[0].los_probability.T.astype(float)
        return _Waypoint(median_db, shadowing_db, los_probability, geometries, topology)


def _one_place(radio: Radio) -> Radio:
    """Arrays with one antenna for each polarization, which have the whole arrays' mean gain."""
    return replace(
        radio,
        bs_rows=1,
        bs_antennas=radio.polarizations(radio.bs_antennas),
        node_antennas=radio.polarizations(radio.antennas_at_node),
        ut_antennas=radio.polarizations(radio.ut_antennas),
    )
