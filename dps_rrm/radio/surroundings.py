"""Path loss, antenna gain, shadowing and line of sight along users' routes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.clusters import Geometry, RouteClusters
from dps_rrm.radio.draws import direct_phasors
from dps_rrm.radio.fields import RandomFields
from dps_rrm.radio.paths import Draw, masts_of, weigh_rays
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.rays import PATTERNS, THINNING, Clusters
from dps_rrm.radio.recent import Recent
from dps_rrm.radio.routes import Routes
from dps_rrm.radio.topology import Topology

# TR 38.901's shortest correlation distance of clusters.
WAYPOINT_M = 10.0
# The correlation distance of the line of sight (TR 38.901, table 7.6.3.1-2).
_LOS_M = {"uma": 50.0, "umi": 50.0, "rma": 60.0, "inh": 10.0}
# A state of the line of sight that has less of a link's power is left out of its fading.
_LEAST_SHARE = 0.05
_WAYPOINTS_KEPT = 4


class _Waypoint(NamedTuple):
    """The links at a waypoint, first without a line of sight and then with one.

    Attributes:
        antenna_db: The antennas' gain over the rays, ``[2, users, masts, sectors]``.
        loss_db: Without shadowing, ``[2, users, masts]``.
        shadowing_db: Its standard deviation, ``[2, users, masts]``.
        los_probability: ``[users, masts]``.
    """

    antenna_db: FloatArray
    loss_db: FloatArray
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
            RouteClusters(routes.start, radio, self._masts, users, next(seeds), penetration, los)
            for los in (False, True)
        ]
        self._phase_seed = next(seeds)
        rng = np.random.default_rng([seed, kind, *b"fields"])
        self._los_field, *self._shadowing = (RandomFields(len(self.points), rng) for _ in range(3))
        self._waypoints: Recent[_Waypoint] = Recent(_WAYPOINTS_KEPT)

    def gain_db(self, moment: float) -> FloatArray:
        """The long-term gain, ``[users, masts, sectors]``."""
        isotropic, antenna = self._state_gains(moment)
        return np.asarray(10 * np.log10(np.sum(isotropic[..., None] * antenna, axis=0)))

    def draw(self, waypoint: int) -> Draw:
        """Every link's clusters at a waypoint, with new phases and without its long-term gain."""
        isotropic, antenna = self._state_gains(waypoint)
        parts = isotropic[..., None] * antenna
        matters = (parts > _LEAST_SHARE * parts.sum(axis=0)).any(axis=-1)
        *_, geometries, topology = self._waypoints.get(waypoint, self._evaluate)
        states = zip(self._states, geometries, matters, isotropic / isotropic.sum(0), strict=True)
        clusters = Clusters.joined(
            state.at(waypoint * WAYPOINT_M, geometry).of(links.T).times(share.T)
            for state, geometry, links, share in states
        )
        rng = np.random.default_rng([self._phase_seed, int(waypoint) % 2**64])
        clusters.patterns[:, -1] = rng.integers(PATTERNS, size=len(clusters.user))
        # Where two waypoints are blended, their direct rays are in phase. A quarter turn between
        # them lets their powers add, as those of the other rays do.
        direct = direct_phasors(topology, self._radio, self._users, self.points)
        direct = direct[clusters.mast, clusters.user] * (1j if waypoint % 2 else 1)
        clusters = clusters._replace(direct=direct * (clusters.direct != 0))
        return Draw(self._masts, self._users, clusters)

    def _state_gains(self, moment: float) -> tuple[FloatArray, FloatArray]:
        """What each state adds to the gain of isotropic antennas, and the antennas' gain in it.

        The states' powers mix by the soft line of sight, equations (7.6-18) and (7.6-19).
        """
        before = self._waypoints.get(math.floor(moment), self._evaluate)
        after = self._waypoints.get(math.ceil(moment), self._evaluate)
        antenna_db, loss_db, shadowing_db, los_probability = (
            a + moment % 1 * (b - a) for a, b in zip(before[:4], after[:4], strict=True)
        )
        places = self._routes.unwrapped(moment * self._period)[self._users]
        # Indoors there is one shadowing, whether or not the building has a line of sight.
        fields = (
            self._shadowing[:1] * 2 if before.topology.indoor[self._users[0]] else self._shadowing
        )
        shadowing = [
            field.at(places / state.shadowing_m)
            for field, state in zip(fields, self._states, strict=True)
        ]
        margin = ndtri(los_probability) + self._los_field.at(places / _LOS_M[self._masts.model])
        soft = 0.5 + np.arctan(math.sqrt(20 / self._radio.wavelength_m) * margin) / np.pi
        gain = 10 ** ((shadowing_db * shadowing - loss_db) / 10)
        return gain * [1 - soft**2, soft**2], 10 ** (antenna_db / 10)

    def _evaluate(self, waypoint: int) -> _Waypoint:
        topology, users = self._routes.at(waypoint * self._period), self._users
        antenna = np.empty((2, len(users), *self.points.shape))
        geometries = [state.geometry(topology) for state in self._states]
        for state, geometry, gain in zip(self._states, geometries, antenna, strict=True):
            draw = Draw(self._plain_masts, users, state.at(waypoint * WAYPOINT_M, geometry))
            sectors = weigh_rays(draw, topology, self._plain_radio, THINNING)
            gain[:] = np.column_stack([paths.gain() for paths in sectors]).reshape(gain.shape)
        loss_db, shadowing_db, los = np.array([g[:3] for g in geometries], float).transpose(
            1, 0, 3, 2
        )
        return _Waypoint(
            10 * np.log10(antenna), loss_db, shadowing_db, los[0], geometries, topology
        )


def _one_place(radio: Radio) -> Radio:
    """Arrays with one antenna for each polarization, which have the whole arrays' mean gain."""
    return replace(
        radio,
        bs_rows=1,
        bs_antennas=radio.polarizations(radio.bs_antennas),
        node_antennas=radio.polarizations(radio.antennas_at_node),
        ut_antennas=radio.polarizations(radio.ut_antennas),
    )
