"""Where the points and users of one drop are.

Sionna's ``gen_hexgrid_topology`` has the same grid, but no lone site, low-power nodes or hotspots,
and its two generations drop different users for one seed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.radio import hexgrid
from dps_rrm.radio.sites import Sites

# Inter-site distance, height of a site and least distance to a user, in m (TR 38.901, 7.2).
_MODEL_SIZES = {
    "uma": (500.0, 25.0, 35.0),
    "umi": (200.0, 10.0, 10.0),
    "rma": (1732.0, 35.0, 35.0),
    "inh": (20.0, 3.0, 0.0),
}
_SITE_TO_NODE_M = 75.0
_NODE_TO_NODE_M = 40.0
NODE_TO_USER_M = 10.0
_USER_HEIGHT_M, _OFFICE_USER_HEIGHT_M = 1.5, 1.0
_FLOOR_HEIGHT_M, _NODE_HEIGHT_M = 3.0, 10.0
_ATTEMPTS = (16, 4096)

_Draw = Callable[[int], FloatArray]


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The recipe for a drop. Sizes left at ``None`` are the propagation model's usual ones.

    Attributes:
        own_sites: In place of the hexagonal grid. There is then no wrap-around.
        high_loss_fraction: Of the indoor users, those in TR 38.901's high-loss buildings.
        cars: Outdoor users sit in cars, which costs them 9 dB on average.
        outdoor_speed_kmh: Of the outdoor users; ``None`` is ``speed_kmh``, as indoors.
    """

    model: str = "uma"
    sites: int = 7
    own_sites: Sites | None = None
    users_per_sector: int = 10
    isd_m: float | None = None
    bs_height_m: float | None = None
    min_distance_m: float | None = None
    downtilt_deg: float | None = None
    indoor_fraction: float = 0.8
    floors: bool = False
    high_loss_fraction: float = 0.0
    cars: bool = False
    speed_kmh: float = 3.0
    outdoor_speed_kmh: float | None = None
    nodes_per_sector: int = 0
    hotspot_fraction: float = 0.0
    hotspot_radius_m: float = 40.0

    @cached_property
    def macros(self) -> Sites:
        """The sites and their sectors: ``own_sites``, or those of the grid."""
        if self.own_sites is not None:
            return self.own_sites
        isd, height, _ = self.sizes_m
        return Sites(
            origin=np.zeros(2),
            position=_at_height(isd * hexgrid.site_positions(self.sites), height),
            spacing=np.full(self.sites, isd),
            site=np.arange(self.sites).repeat(3),
            azimuth=np.tile(hexgrid.SECTOR_AZIMUTHS, self.sites),
            tilt=np.full(3 * self.sites, self.tilt_at(isd, height)),
        )

    @property
    def num_sectors(self) -> int:
        return len(self.macros.site)

    @property
    def num_ut(self) -> int:
        return self.num_sectors * self.users_per_sector

    @property
    def num_bs(self) -> int:
        return self.num_sectors * (1 + self.nodes_per_sector)

    @property
    def sizes_m(self) -> tuple[float, float, float]:
        """Inter-site distance, height of a site and least distance from a site to a user."""
        isd, height, least = _MODEL_SIZES[self.model]
        return (
            isd if self.isd_m is None else self.isd_m,
            height if self.bs_height_m is None else self.bs_height_m,
            least if self.min_distance_m is None else self.min_distance_m,
        )

    def tilt_at(self, isd: FloatArray | float, height: FloatArray | float) -> FloatArray:
        """``downtilt_deg`` in radians; by default at the middle of the sector, as in Sionna."""
        if self.downtilt_deg is not None:
            return np.full(np.shape(height), np.deg2rad(self.downtilt_deg))
        return np.asarray(np.arctan2(height, (self.sizes_m[2] + isd / 2) / 2))

    @property
    def site_position(self) -> FloatArray:
        return self.macros.position[:, :2]

    @property
    def wrap_shifts(self) -> FloatArray:
        return self.sizes_m[0] * hexgrid.wrap_shifts(self.sites if self.own_sites is None else 1)


@dataclass(frozen=True, kw_only=True)
class Topology:
    """One drop. Points are the sectors, and then the low-power nodes.

    Attributes:
        ut_position: ``[num_ut, 3]``, m.
        ut_velocity: ``[num_ut, 3]``, m/s.
        ut_orientation: Bearing, tilt and slant of each terminal, ``[num_ut, 3]``, rad.
        indoor: Behind an outer wall, as seen from the points, ``[num_ut]``.
        ut_sector: The sector in which each user was dropped, ``[num_ut]``.
        bs_position: ``[num_bs, 3]``, m.
        bs_azimuth: Counter-clockwise from the x axis, ``[num_bs]``, rad.
        bs_sector: The sector in which a node stands; a sector's own index, ``[num_bs]``.
    """

    layout: Layout
    ut_position: FloatArray
    ut_velocity: FloatArray
    ut_orientation: FloatArray
    indoor: BoolArray
    ut_sector: IntArray
    bs_position: FloatArray
    bs_azimuth: FloatArray
    bs_sector: IntArray

    @property
    def num_ut(self) -> int:
        return len(self.ut_position)

    @property
    def num_bs(self) -> int:
        return len(self.bs_position)

    @property
    def bs_site(self) -> IntArray:
        return self.layout.macros.site[self.bs_sector]

    @property
    def bs_tilt(self) -> FloatArray:
        """Below the horizon, ``[num_bs]``, rad."""
        return np.where(self.is_omni, 0.0, self.layout.macros.tilt[self.bs_sector])

    @property
    def is_omni(self) -> BoolArray:
        return self.is_node | np.isnan(self.layout.macros.azimuth[self.bs_sector])

    @property
    def is_node(self) -> BoolArray:
        return np.arange(self.num_bs) >= self.layout.num_sectors

    @cached_property
    def bs_image(self) -> FloatArray:
        """The wrap-around copy of each point that each user hears, ``[num_ut, num_bs, 3]``."""
        image = np.tile(self.bs_position, (self.num_ut, 1, 1))
        image[..., :2] = hexgrid.nearest_copies(
            self.ut_position[:, :2], self.bs_position[:, :2], self.layout.wrap_shifts
        )
        return image

    def distance(self) -> FloatArray:
        """Distances on the ground, ``[num_ut, num_bs]``, m."""
        return np.linalg.vector_norm(self._offset(), axis=-1)

    def facing_distance(self) -> FloatArray:
        """``distance``, with a site's sectors ranked by how squarely they face the user."""
        x, y = np.moveaxis(self._offset(), -1, 0)
        millimetres = (1 - np.cos(np.arctan2(y, x) - self.bs_azimuth)) * ~self.is_omni
        return np.asarray(np.hypot(x, y) + 1e-3 * millimetres)

    def nearest_point(self) -> IntArray:
        return np.asarray(self.facing_distance().argmin(axis=1))

    def covers(self, xy: FloatArray) -> BoolArray:
        """Whether each of ``[n, 2]`` positions lies in the area over which users are dropped."""
        if self.layout.own_sites is not None:
            return self.layout.own_sites.covers(xy)
        sides = hexgrid.heading(np.pi / 6 + np.arange(3) * np.pi / 3)
        across = np.abs((xy[:, None] - self.layout.site_position) @ sides.T).max(axis=-1)
        return np.asarray(across.min(axis=1) <= self.layout.sizes_m[0] / 2)

    def site_groups(self) -> list[list[int]]:
        """The sites in triples of neighbours, and those that are left over."""
        if self.layout.own_sites is not None:
            return self.layout.own_sites.triples()
        return hexgrid.site_triples(self.layout.sites)

    def sectors_by_site(self) -> list[IntArray]:
        """The macro points as ``[sites, sectors]``: an array for each number of sectors a site."""
        site = self.layout.macros.site
        points, size = np.argsort(site, kind="stable"), np.bincount(site)
        return [points[size[site[points]] == n].reshape(-1, n) for n in np.unique(size)]

    def _offset(self) -> FloatArray:
        return self.ut_position[:, None, :2] - self.bs_image[..., :2]


def drop_topology(layout: Layout, seed: int) -> Topology:
    """Drop the nodes and users of a layout. The same seed gives the same drop."""
    rng = np.random.default_rng([seed, *b"topology"])
    macros, sectors = layout.macros, np.arange(layout.num_sectors)
    nodes = _drop_nodes(layout, rng)
    users = np.vstack([_drop_users(layout, sector, nodes, rng) for sector in range(len(sectors))])
    in_office = layout.model == "inh"
    indoor = rng.random(layout.num_ut) < layout.indoor_fraction * (not in_office)
    course = hexgrid.heading(rng.uniform(-np.pi, np.pi, layout.num_ut))
    speed_kmh = np.full((layout.num_ut, 1), float(layout.speed_kmh))
    if layout.outdoor_speed_kmh is not None:
        speed_kmh[~indoor] = layout.outdoor_speed_kmh
    orientation = rng.uniform(-np.pi / 2, np.pi / 2, (layout.num_ut, 3))
    heights = _user_heights(indoor & layout.floors, rng)
    return Topology(
        layout=layout,
        ut_orientation=orientation,
        ut_position=_at_height(users, _OFFICE_USER_HEIGHT_M if in_office else heights),
        ut_velocity=_at_height(speed_kmh / 3.6 * course, 0.0),
        indoor=indoor,
        ut_sector=sectors.repeat(layout.users_per_sector),
        bs_position=np.vstack([macros.position[macros.site], _at_height(nodes, _NODE_HEIGHT_M)]),
        bs_azimuth=np.append(np.nan_to_num(macros.azimuth), np.zeros(len(nodes))),
        bs_sector=np.append(sectors, sectors.repeat(layout.nodes_per_sector)),
    )


def _drop_nodes(layout: Layout, rng: np.random.Generator) -> FloatArray:
    nodes = np.empty((0, 2))
    for sector in np.arange(layout.num_sectors).repeat(layout.nodes_per_sector).tolist():
        keep_off = [(layout.site_position, _SITE_TO_NODE_M), (nodes, _NODE_TO_NODE_M)]
        node = _place(_in_sector(layout, sector, rng), keep_off, layout.wrap_shifts)
        if node is None:
            raise InputError(
                f"{layout.nodes_per_sector} nodes do not fit in a sector, {_SITE_TO_NODE_M:g} m "
                f"from the site and {_NODE_TO_NODE_M:g} m from each other. Use fewer nodes or a "
                "larger inter-site distance."
            )
        nodes = np.vstack([nodes, node])
    return nodes


def _drop_users(
    layout: Layout, sector: int, nodes: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """One sector's users: those in hotspots, spread evenly over its nodes, and then the others."""
    least = layout.sizes_m[2]
    keep_off = [(layout.site_position, least), (nodes, NODE_TO_USER_M)]
    shifts = layout.wrap_shifts
    users = np.empty((layout.users_per_sector, 2))
    for index in range(layout.users_per_sector):
        draws = _in_sector(layout, sector, rng)
        if index < round(layout.hotspot_fraction * layout.users_per_sector):
            node = nodes[sector * layout.nodes_per_sector + index % layout.nodes_per_sector]
            draws = [partial(_in_disc, node, layout.hotspot_radius_m, rng)]
        if (user := _place(draws, keep_off, shifts)) is None:
            raise InputError(
                f"There is no room for users {least:g} m from a site and {NODE_TO_USER_M:g} m "
                "from a node. Use a larger inter-site distance or hotspot radius."
            )
        users[index] = user
    return users


def _place(
    draws: list[_Draw], keep_off: list[tuple[FloatArray, float]], shifts: FloatArray
) -> FloatArray | None:
    """The first drawn position that keeps its distance from each set of places."""
    for draw, count in product(draws, _ATTEMPTS):
        positions = draw(count)
        for places, least in keep_off:
            distance = hexgrid.wrapped_distance(positions, places, shifts)
            positions = positions[(distance >= least).all(axis=1)]
        if len(positions):
            return positions[0]
    return None


def _in_sector(layout: Layout, sector: int, rng: np.random.Generator) -> list[_Draw]:
    """The ways to draw positions in a sector, the preferred one first."""
    if (sites := layout.own_sites) is None:
        return [partial(_in_rhombus, layout, sector, rng)]
    return [partial(sites.draw, sector, rng), partial(sites.draw_in_front, sector, rng)]


def _in_rhombus(layout: Layout, sector: int, rng: np.random.Generator, count: int) -> FloatArray:
    """A sector of the grid is the rhombus between its site and the corners 60° to either side."""
    sides = hexgrid.heading(hexgrid.SECTOR_AZIMUTHS[sector % 3] + np.array([-1, 1]) * np.pi / 3)
    radius = layout.sizes_m[0] / np.sqrt(3)
    return layout.site_position[sector // 3] + radius * rng.random((count, 2)) @ sides


def _in_disc(centre: FloatArray, radius: float, rng: np.random.Generator, count: int) -> FloatArray:
    direction = hexgrid.heading(rng.uniform(-np.pi, np.pi, count))
    return centre + radius * np.sqrt(rng.random((count, 1))) * direction


def _user_heights(on_a_floor: BoolArray, rng: np.random.Generator) -> FloatArray:
    """Any floor of a building of 4 to 8 floors is equally likely."""
    floor = rng.integers(0, rng.integers(4, 9, len(on_a_floor)))
    return _USER_HEIGHT_M + _FLOOR_HEIGHT_M * floor * on_a_floor


def _at_height(xy: FloatArray, height: float | FloatArray) -> FloatArray:
    return np.column_stack([xy, np.broadcast_to(height, len(xy))])
