"""Clusters that Sionna draws once, and that then follow their user.

TR 38.901 places a link's clusters around its direct path, so they turn with that path. Their
zeniths of departure also have an offset and a spread that depend on the distance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.paths import Masts
from dps_rrm.radio.penetration import Penetration
from dps_rrm.radio.rays import Rays, draw_rays, place_users, sionna_scenario, unbatched
from dps_rrm.radio.topology import Topology
from dps_rrm.sionna.backend import own_random_stream

# Their places among Sionna's large-scale parameters.
_SHADOWING, _ZENITH_SPREAD = 3, 6
# A link's mean gain is estimated from every fifth ray of each cluster.
_THINNING = 5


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


class Clusters:
    """The rays from masts of one kind to some users, all with or all without a line of sight.

    Each link's rays have a total power of 1.

    Attributes:
        shadowing_m: The correlation distance of each user's shadowing, ``[users]``.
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
        self._points, self._users, self._wavelength_m = masts.points, users, radio.wavelength_m
        self._seed, self._penetration, self._los = seed, penetration, los
        rays = draw_rays(start, radio, masts.model, users, masts.points, seed, penetration, los)
        level = np.sqrt(rays.large_scale_gain[rays.mast, rays.user, None])
        self._direct = rays.amplitude[:, 1] == 0
        # Co-sited sectors share these phases, so that the estimate errs alike for all of them.
        phase = rays.phase[:1, :, ::_THINNING].copy()
        self._rays = replace(
            rays,
            amplitude=(rays.amplitude / level).astype(np.float32),
            phase=np.broadcast_to(phase, (masts.points.shape[1], *phase.shape[1:])),
        )
        self._scenario = sionna_scenario(masts.model, radio)
        self._drawn_at = self.geometry(start)
        self.shadowing_m = unbatched(self._scenario.get_param("corrDistSF"))[0].copy()

    def geometry(self, topology: Topology) -> Geometry:
        """Ask Sionna about the links, with the users where ``topology`` has them."""
        scenario, users = self._scenario, self._users
        # The same seed, because UMa draws the height of the surroundings of high users.
        with own_random_stream(self._seed):
            place_users(scenario, topology, users, self._points[:, 0], self._penetration, self._los)
        zenith = np.deg2rad(unbatched(scenario.los_zod))
        return Geometry(
            loss_db=unbatched(scenario.basic_pathloss) + self._penetration.loss_db[users],
            shadowing_db=10 * unbatched(scenario.lsp_log_std)[..., _SHADOWING],
            los_probability=unbatched(scenario.los_probability).clip(0, 1),
            azimuth=np.deg2rad(unbatched(scenario.los_aod)),
            departure=zenith + np.deg2rad(unbatched(scenario.zod_offset)),
            departure_spread=10 ** unbatched(scenario.lsp_log_mean)[..., _ZENITH_SPREAD],
            arrival=np.where(topology.indoor[users], np.pi / 2, np.pi - zenith),
        )

    def few_rays(self, geometry: Geometry) -> Rays:
        """Enough of every link's rays to tell its mean gain."""
        rays = self._turned(geometry, slice(None), slice(None, None, _THINNING))
        share = np.where(self._direct, 1, _THINNING**0.5).astype(np.float32)
        return replace(rays, amplitude=rays.amplitude * share[:, None])

    def rays(
        self, topology: Topology, geometry: Geometry, links: BoolArray, rng: np.random.Generator
    ) -> Rays:
        """All rays of the ``[masts, users]`` links that are asked for, with new phases.

        The phase of a direct ray is not random: it is that of the distance.
        """
        chosen = np.flatnonzero(links[self._rays.mast, self._rays.user])
        rays = self._turned(geometry, chosen, slice(None))
        phase = rng.random((self._points.shape[1], *rays.amplitude.shape, 4), np.float32)
        phase *= np.float32(2 * np.pi)
        direct = self._direct[chosen]
        user, point = self._users[rays.user[direct]], self._points[rays.mast[direct], 0]
        path = topology.ut_position[user] - topology.bs_image[user, point]
        turns = np.linalg.vector_norm(path, axis=-1) / self._wavelength_m % 1
        phase[:, direct] = -2 * np.pi * turns[:, None, None] + [0, 0, 0, np.pi]
        return replace(rays, phase=phase)

    def _turned(self, geometry: Geometry, clusters: IntArray | slice, kept: slice) -> Rays:
        rays = self._rays
        mast, user = rays.mast[clusters], rays.user[clusters]
        then, now = (
            Geometry(*(x[mast, user, None].astype(np.float32) for x in moment))
            for moment in (self._drawn_at, geometry)
        )
        departure, arrival = (x[:, clusters, kept].copy() for x in (rays.departure, rays.arrival))
        departure[0] -= then.departure
        departure[0] *= now.departure_spread / then.departure_spread
        departure[0] += now.departure
        arrival[0] += now.arrival - then.arrival
        for zenith, azimuth in (departure, arrival):
            zenith[:] = np.arccos(np.cos(zenith))  # TR 38.901 reflects zeniths at the poles.
            azimuth += now.azimuth - then.azimuth
        return replace(
            rays,
            user=user,
            mast=mast,
            delay=rays.delay[clusters],
            delay_spread=rays.delay_spread[clusters],
            departure=departure,
            arrival=arrival,
            amplitude=rays.amplitude[clusters, kept],
            cross_polar=rays.cross_polar[clusters, kept],
        )
