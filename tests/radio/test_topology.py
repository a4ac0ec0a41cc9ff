from itertools import combinations

import numpy as np
import pytest

from dps_rrm.errors import InputError
from dps_rrm.radio.topology import Layout, drop_topology


@pytest.fixture(scope="module")
def hetnet():
    layout = Layout(users_per_sector=30, nodes_per_sector=4, hotspot_fraction=2 / 3, floors=True)
    return drop_topology(layout, seed=1)


@pytest.mark.sionna
@pytest.mark.parametrize(("sites", "rings"), [(7, 1), (19, 2)])
def test_grid_and_wrap_around_are_sionnas(sites, rings):
    from dps_rrm.sionna.backend import system, to_numpy

    _, bs_loc, _, bs_orientation, *_, grid = system.gen_hexgrid_topology(
        1, rings, 1, "uma", return_grid=True
    )
    topology = drop_topology(Layout(sites=sites, users_per_sector=3), seed=0)
    mirrors = to_numpy(grid.mirror_cell_loc).repeat(3, axis=0)[..., :2]
    distance = np.linalg.norm(topology.ut_position[:, None, None, :2] - mirrors, axis=-1)

    np.testing.assert_allclose(topology.bs_position, to_numpy(bs_loc)[0], atol=1e-3)
    np.testing.assert_allclose(topology.bs_azimuth, to_numpy(bs_orientation)[0, :, 0], rtol=1e-6)
    np.testing.assert_allclose(topology.bs_tilt, to_numpy(bs_orientation)[0, :, 1], 1e-5)
    np.testing.assert_allclose(topology.distance(), distance.min(axis=-1), rtol=1e-4)


@pytest.mark.parametrize("sites", [1, 7, 19])
def test_the_nearest_point_is_the_sector_of_the_drop(sites):
    topology = drop_topology(Layout(sites=sites), seed=2)
    np.testing.assert_array_equal(topology.nearest_point(), topology.ut_sector)


def test_association_by_location_looks_across_the_wrap_around():
    topology = drop_topology(Layout(), seed=3)
    topology.ut_position[:, :2] += topology.layout.wrap_shifts[1]
    np.testing.assert_array_equal(topology.nearest_point(), topology.ut_sector)


def test_users_are_uniform_over_the_hexagon():
    topology = drop_topology(Layout(sites=1, users_per_sector=1000), seed=4)
    ring, hole = np.pi * (200**2 - 35**2), np.pi * 35**2
    share = ring / (np.sqrt(3) / 2 * 500**2 - hole)
    assert np.mean(topology.distance()[:, 0] < 200) == pytest.approx(share, rel=0.05, abs=0)


def test_least_distances_are_kept(hetnet):
    distance, nodes = hetnet.distance(), hetnet.bs_position[hetnet.is_node, :2]
    copies = hetnet.bs_position[:, None, :2] + hetnet.layout.wrap_shifts
    from_nodes = np.linalg.norm(nodes[:, None, None] - copies, axis=-1).min(axis=-1)

    assert distance[:, ~hetnet.is_node].min() >= 35
    assert distance[:, hetnet.is_node].min() >= 10
    assert from_nodes[:, ~hetnet.is_node].min() >= 75
    assert np.sort(from_nodes[:, hetnet.is_node])[:, 1].min() >= 40


def test_hotspot_users_gather_around_their_own_sectors_nodes(hetnet):
    own = hetnet.is_node & (hetnet.bs_sector == hetnet.ut_sector[:, None])
    near = ((hetnet.distance() <= 40) & own).any(axis=1).reshape(21, 30)
    assert near[:, :20].all()
    assert near[:, 20:].mean() < 0.4


def test_only_indoor_users_are_upstairs(hetnet):
    height = hetnet.ut_position[:, 2]
    assert set(height[~hetnet.indoor]) == {1.5}
    assert set(height[hetnet.indoor]) == {1.5 + 3 * floor for floor in range(8)}


@pytest.mark.parametrize("sites", [1, 7, 19])
def test_site_groups_hold_every_site_once_and_only_neighbours(sites):
    topology = drop_topology(Layout(sites=sites, users_per_sector=1), seed=0)
    groups, place = topology.site_groups(), topology.layout.site_position

    assert sorted(site for group in groups for site in group) == list(range(sites))
    assert [len(group) for group in groups] == [3] * (sites // 3) + [1]
    for one, other in (pair for group in groups for pair in combinations(group, 2)):
        apart = np.linalg.norm(place[one] - place[other] + topology.layout.wrap_shifts, axis=-1)
        assert apart.min() == pytest.approx(500, rel=1e-9, abs=0)


def test_the_seed_fixes_the_drop():
    first, again, other = (drop_topology(Layout(sites=1), seed).ut_position for seed in (5, 5, 6))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"isd_m": 100, "nodes_per_sector": 1}, "do not fit"),
        ({"isd_m": 50}, "no room for users"),
    ],
)
def test_an_impossible_layout_says_why(keys, message):
    with pytest.raises(InputError, match=message):
        drop_topology(Layout(**keys), seed=0)
