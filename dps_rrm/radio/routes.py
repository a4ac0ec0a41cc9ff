"""Where moving users are at any time.

A user travels along a straight line, and turns back where no user could have been dropped. Users
who were dropped uniformly therefore stay uniform at all times.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.radio.topology import NODE_TO_USER_M, Topology

# Routes are searched for obstacles at these distances beyond the part that is known to be free.
_PROBES_M = np.arange(1.0, 33.0)
# A hotspot can reach beyond the covered area. Its users there may travel this far outside it.
_OUTSIDE_M = 100.0


def speeds_of(topology: Topology) -> FloatArray:
    """``[num_ut]``, m/s, rounded so that equal speeds compare as equal."""
    return np.asarray(np.linalg.vector_norm(topology.ut_velocity, axis=-1).round(6))


class Routes:
    """The routes of a drop's users, who pass the places of ``start`` in TTI 0."""

    def __init__(self, start: Topology, tti_s: float) -> None:
        self.start, self._shifts = start, start.layout.wrap_shifts
        speed = np.linalg.vector_norm(start.ut_velocity, axis=-1)
        self._step_m = speed * tti_s
        self._heading = start.ut_velocity[:, :2] / np.where(speed > 0, speed, 1)[:, None]
        self._keep_off = [
            (KDTree((places[:, None] + self._shifts).reshape(-1, 2)), least_m)
            for places, least_m in [
                (start.layout.site_position, start.layout.sizes_m[2]),
                (start.bs_position[start.is_node, :2], NODE_TO_USER_M),
            ]
        ]
        self._outside = ~self._covered(start.ut_position[:, :2])
        # Behind and ahead of each user: how far its line is free, and whether it ends there.
        self._free_m = np.zeros((2, start.num_ut))
        self._ends = np.zeros((2, start.num_ut), bool)

    def at(self, tti: float) -> Topology:
        """The drop with its users' positions and velocities in ``tti``."""
        along_m, direction = self._along(tti)
        position = self.start.ut_position.copy()
        position[:, :2] = self._wrapped(position[:, :2] + along_m[:, None] * self._heading)
        velocity = self.start.ut_velocity * direction[:, None]
        return replace(self.start, ut_position=position, ut_velocity=velocity)

    def unwrapped(self, tti: float) -> FloatArray:
        """Positions ``[num_ut, 2]`` that go on into the copies of the grid, and so never jump."""
        return self.start.ut_position[:, :2] + self._along(tti)[0][:, None] * self._heading

    def _along(self, tti: float) -> tuple[FloatArray, FloatArray]:
        """Each user's signed distance from its start, and +1 or -1 as it goes forth or back."""
        travelled = self._step_m * tti
        self._explore(np.abs(travelled))
        behind, ahead = self._free_m
        along = 2 * travelled.clip(-behind, ahead) - travelled
        back = along != travelled
        # After a second turn both ends are known, and the user goes to and fro between them.
        shuttles = (along < -behind) | (along > ahead)
        lap = np.maximum(2 * (behind + ahead), 1e-9)
        phase = (travelled + behind) % lap
        along = np.where(shuttles, np.minimum(phase, lap - phase) - behind, along)
        return along, np.where(np.where(shuttles, phase > lap / 2, back), -1.0, 1.0)

    def _explore(self, needed_m: FloatArray) -> None:
        """Search each line, both ways, until it ends or is free beyond ``needed_m``."""
        while (unknown := ~self._ends & (self._free_m <= needed_m)).any():
            side, user = np.nonzero(unknown)
            along = (2 * side[:, None] - 1) * (self._free_m[unknown][:, None] + _PROBES_M)
            places = self.start.ut_position[user, None, :2]
            places = places + along[..., None] * self._heading[user, None]
            places = self._wrapped(places.reshape(-1, 2))
            free = self._covered(places).reshape(along.shape)
            free |= self._outside[user, None] & (np.abs(along) <= _OUTSIDE_M)
            for masts, least_m in self._keep_off:
                free &= masts.query(places)[0].reshape(along.shape) >= least_m
            reached = free.cumprod(axis=1)
            self._free_m[unknown] += (reached * _PROBES_M).max(axis=1)
            self._ends[unknown] = reached[:, -1] == 0

    def _covered(self, places: FloatArray) -> BoolArray:
        return self.start.covers(places) if len(self._shifts) == 1 else np.ones(len(places), bool)

    def _wrapped(self, places: FloatArray) -> FloatArray:
        """Move positions ``[n, 2]`` from any copy of the grid into the grid itself."""
        if len(self._shifts) == 1:
            return places
        lattice = self._shifts[1:3]
        places = places - np.rint(places @ np.linalg.inv(lattice)) @ lattice
        nearest_site = self._keep_off[0][0].query(places)[1]
        return places - self._shifts[nearest_site % len(self._shifts)]
