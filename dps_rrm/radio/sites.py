"""Macro sites at any positions: the area that each sector covers, and groups of neighbours."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, QhullError
from scipy.spatial.distance import cdist

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.radio.hexgrid import heading

# TR 38.901's element has lost 16 dB at this angle from its boresight.
SECTOR_HALF_WIDTH = np.deg2rad(75.0)
# An inner site has others on all sides: within this many spacings, with no wider gap between them.
_NEIGHBOURHOOD, _WIDEST_GAP = 3.0, np.deg2rad(145.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites:
    """Masts and their sectors.

    Attributes:
        origin: The place in the user's own coordinates from which positions count, ``[2]``, m.
        position: Of the antennas, ``[sites, 3]``, m.
        spacing: The distance between sites around each of them, ``[sites]``, m.
        site: Of each sector, ``[sectors]``.
        azimuth: Counter-clockwise from the x axis, or NaN if omnidirectional, ``[sectors]``, rad.
        tilt: Below the horizon, ``[sectors]``, rad.
    """

    origin: FloatArray
    position: FloatArray
    spacing: FloatArray
    site: IntArray
    azimuth: FloatArray
    tilt: FloatArray

    def draw(self, sector: int, rng: np.random.Generator, count: int) -> FloatArray:
        """At most ``count`` positions ``[n, 2]``, uniform over the area that a sector covers."""
        places = self._in_front(sector, self.spacing[self.site[sector]], rng, count)
        return places[self.sector_at(places) == sector]

    def draw_in_front(self, sector: int, rng: np.random.Generator, count: int) -> FloatArray:
        """Positions for a sector that covers nothing, because another site stands before it."""
        return self._in_front(sector, self.spacing[self.site[sector]] / np.sqrt(3), rng, count)

    def covers(self, places: FloatArray) -> BoolArray:
        return self.sector_at(places) >= 0

    def sector_at(self, places: FloatArray) -> IntArray:
        """The sector that covers each of ``[n, 2]`` positions, or -1.

        It belongs to the nearest site that faces the position, and faces it most squarely. A site
        reaches as far as the corner of its hexagon would, and between sites as far as its spacing.
        """
        offset = places[:, None] - self.position[self.site, :2]
        distance = np.linalg.vector_norm(offset, axis=-1)
        facing = np.vecdot(offset, heading(self.azimuth)) / np.maximum(distance, 1e-9)
        facing[:, np.isnan(self.azimuth)] = 1
        reach = np.where(self._between_sites(places), 1, 3**-0.5)[:, None] * self.spacing[self.site]
        covers = (facing >= np.cos(SECTOR_HALF_WIDTH)) & (distance <= reach)
        rank = np.where(covers, distance - 1e-3 * facing, np.inf)
        return np.where(covers.any(axis=1), rank.argmin(axis=1), -1)

    def inner(self) -> BoolArray:
        """Which sites are surrounded by others, ``[sites]``."""
        xy, gaps = self.position[:, :2], []
        for place, spacing in zip(xy, site_spacing(xy, 0), strict=True):
            offset = (xy - place) @ [1, 1j]
            angles = np.sort(
                np.angle(offset[(offset != 0) & (abs(offset) < _NEIGHBOURHOOD * spacing)])
            )
            gaps.append(max(np.diff([*angles, *angles[:1] + 2 * np.pi]), default=2 * np.pi))
        return np.less(gaps, _WIDEST_GAP)

    def triples(self) -> list[list[int]]:
        """Groups of three neighbours, formed from the border inwards; the last may be smaller."""
        free, groups = np.arange(len(self.position)), []
        while len(free):
            xy = self.position[free, :2]
            outermost = np.linalg.vector_norm(xy - xy.mean(axis=0), axis=1).round(3).argmax()
            near = np.argsort(cdist(xy[[outermost]], xy)[0].round(3), kind="stable")[:3]
            groups.append(sorted(free[near].tolist()))
            free = np.delete(free, near)
        return sorted(groups)

    def _in_front(
        self, sector: int, reach: float, rng: np.random.Generator, count: int
    ) -> FloatArray:
        direction = heading(self.azimuth[sector] + SECTOR_HALF_WIDTH * rng.uniform(-1, 1, count))
        radius = reach * np.sqrt(rng.random((count, 1)))
        return self.position[self.site[sector], :2] + radius * direction

    def _between_sites(self, places: FloatArray) -> BoolArray:
        if self._triangles is None:
            return np.zeros(len(places), bool)
        return np.asarray(self._triangles.find_simplex(places) >= 0)

    @cached_property
    def _triangles(self) -> Delaunay | None:
        try:
            return Delaunay(self.position[:, :2])
        except QhullError:  # Fewer than three sites, or all in a line.
            return None


@dataclass(frozen=True, eq=False, kw_only=True)
class Hall(Sites):
    """Points on the ceiling of a rectangular hall, whose users are uniform over all of it.

    Attributes:
        size: Along x and y, ``[2]``, m. The points' extent is centred in it.
    """

    size: FloatArray

    def draw(self, sector: int, rng: np.random.Generator, count: int) -> FloatArray:
        return self._centre + self.size * rng.uniform(-0.5, 0.5, (count, 2))

    draw_in_front = draw

    def covers(self, places: FloatArray) -> BoolArray:
        return np.all(np.abs(places - self._centre) <= self.size / 2, axis=1)

    def inner(self) -> BoolArray:
        """All, since the walls are a real border."""
        return np.ones(len(self.position), bool)

    @property
    def _centre(self) -> FloatArray:
        return np.asarray(self.position.min(axis=0) + self.position.max(axis=0))[:2] / 2


def site_spacing(xy: FloatArray, alone_m: float) -> FloatArray:
    """The median distance from each of ``[sites, 2]`` to its three nearest neighbours."""
    if len(xy) == 1:
        return np.array([alone_m])
    nearest = np.sort(cdist(xy, xy), axis=1)[:, 1:4]
    return np.quantile(nearest, 0.5, axis=1, method="lower")
