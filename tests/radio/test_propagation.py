"""What a study draws, against the formulas of TR 38.901 (7.4 and 7.5)."""

from dataclasses import replace

import numpy as np
import pytest
from numpy import log10

from dps_rrm.radio.channel import Radio, draw_drop
from dps_rrm.radio.draws import sionna_topology
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.sionna.backend import GENERATION, own_random_stream, phy, to_numpy

pytestmark = pytest.mark.sionna

GHZ, SEED = 2.0, 1
WAVELENGTH = 0.299792458 / GHZ


def urban_loss(model, ground, direct, mast, user):
    """Table 7.4.1-1, with and without a line of sight, for users up to 13 m high."""
    base, slope, bend = {"uma": (28, 22, 9), "umi": (32.4, 21, 9.5)}[model]
    knee = 4 * (mast - 1) * (user - 1) / WAVELENGTH
    far = 40 * log10(direct) - bend * log10(knee**2 + (mast - user) ** 2)
    los = base + 20 * log10(GHZ) + np.where(ground < knee, slope * log10(direct), far)
    if model == "uma":
        return los, 13.54 + 39.08 * log10(direct) + 20 * log10(GHZ) - 0.6 * (user - 1.5)
    return los, 22.4 + 35.3 * log10(direct) + 21.3 * log10(GHZ) - 0.3 * (user - 1.5)


def rural_loss(ground, direct, mast, user, roof=5, street=20):
    def near(distance):
        free_space = 20 * log10(40 * np.pi * distance * GHZ / 3)
        roofs = roof**1.72 * (0.03 * log10(distance) - 0.044)
        return free_space + roofs + 0.002 * log10(roof) * distance

    knee = 2 * np.pi * mast * user / WAVELENGTH
    los = np.where(ground < knee, near(direct), near(knee) + 40 * log10(direct / knee))
    town = 161.04 - 7.1 * log10(street) + 7.5 * log10(roof) + 20 * log10(GHZ)
    heights = (24.37 - 3.7 * (roof / mast) ** 2) * log10(mast) + 3.2 * log10(11.75 * user) ** 2
    return los, town - heights + 4.97 + (43.42 - 3.1 * log10(mast)) * (log10(direct) - 3)


def los_probability(model, outside):
    """Table 7.4.2-1, for users up to 13 m high."""
    if model == "rma":
        return np.exp(-(outside.clip(10) - 10) / 1000)
    outside = outside.clip(18)
    return 18 / outside + np.exp(-outside / {"uma": 63, "umi": 36}[model]) * (1 - 18 / outside)


@pytest.fixture(scope="module", params=["uma", "umi", "rma"])
def drop(request):
    """A drop with nodes, and each draw's model, points, clusters, scenario and median gain."""
    layout = Layout(
        model=request.param, isd_m=2500 if request.param == "rma" else 400, users_per_sector=3
    )
    topology = drop_topology(replace(layout, nodes_per_sector=1, indoor_fraction=0.5), SEED)
    topology.ut_position[::3, 2] = 7.5
    seen, draw = [], phy.channel.tr38901.LSPGenerator.__call__

    def watch(generator):
        seen.append((generator._scenario, draw(generator)))
        return seen[-1][1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(phy.channel.tr38901.LSPGenerator, "__call__", watch)
        draws = list(draw_drop(topology, Radio(), SEED))
    return topology, [
        (masts.model, masts.points[:, 0], clusters, scenario, gain / to_numpy(lsp.sf)[0])
        for ((masts, _, clusters), gain), (scenario, lsp) in zip(draws, seen, strict=True)
    ]


def test_the_loss_is_the_tables_plus_one_penetration_loss_towards_sites_and_nodes(drop):
    topology, draws = drop
    penetration_db = draw_penetration(topology, GHZ * 1e9, SEED).loss_db
    assert not penetration_db[~topology.indoor].any()
    for model, points, _, scenario, gain in draws:
        ground = topology.distance().T[points]
        mast, user = topology.bs_position[points, 2:], topology.ut_position[:, 2]
        geometry = ground, np.hypot(ground, mast - user), mast, user
        los, nlos = rural_loss(*geometry) if model == "rma" else urban_loss(model, *geometry)
        expected = np.where(to_numpy(scenario.outdoor_los)[0], los, np.maximum(los, nlos))
        actual = -10 * log10(gain)
        np.testing.assert_allclose(actual, expected + penetration_db, rtol=1e-5)


def test_users_and_buildings_have_a_line_of_sight_as_often_as_the_table_says(drop):
    topology, draws = drop
    depth_m = draw_penetration(topology, GHZ * 1e9, SEED).depth_m
    for model, points, _, scenario, _ in draws:
        expected = los_probability(model, topology.distance().T[points] - depth_m)
        np.testing.assert_allclose(to_numpy(scenario.los_probability)[0], expected, rtol=1e-4)
        in_sight = to_numpy(scenario.outdoor_los)[0]
        for users in (topology.indoor, ~topology.indoor):
            p = expected[:, users]
            assert abs(in_sight[:, users].sum() - p.sum()) < 3 * np.sqrt(np.sum(p * (1 - p)))
        np.testing.assert_array_equal(to_numpy(scenario.los)[0], in_sight & ~topology.indoor)


def test_the_direct_ray_arrives_from_the_mast(drop):
    topology, [(_, points, rays, *_), _] = drop
    direct = np.flatnonzero(rays.direct)
    zenith, azimuth = rays.ray_angles()[2:, 0, direct]
    ray = [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    user = rays.user[direct]
    towards = topology.bs_image[user, points[rays.mast[direct]]] - topology.ut_position[user]
    assert len(direct) > 5
    np.testing.assert_allclose(ray, towards.T / np.linalg.norm(towards, axis=1), atol=1e-4)


def test_rays_lie_evenly_about_their_cluster_and_users_choose_its_side_independently(drop):
    topology, [(_, points, rays, *_), _] = drop
    offset = topology.ut_position[rays.user] - topology.bs_image[rays.user, points[rays.mast]]
    turn = np.exp(1j * (rays.ray_angles()[1].T - np.arctan2(offset[:, 1], offset[:, 0])[:, None]))
    about_centre = np.sort(np.angle(turn / turn.mean(axis=1, keepdims=True)))
    np.testing.assert_allclose(about_centre, -about_centre[:, ::-1], atol=1e-4)

    sides = []
    for mast in range(len(points)):
        links = [(rays.mast == mast) & (rays.user == user) for user in np.where(topology.indoor)[0]]
        sides.append([np.sign(turn[link][:5].mean(axis=1).imag) for link in links])
    # With signs in common the mean over some 30 users is near 0.8, and without near 0.15.
    assert np.abs(np.mean(sides, axis=1)).mean() < 0.3


@pytest.mark.parametrize(
    ("keys", "ghz", "mean_db", "spread_db", "deepest_m"),
    [
        ({"model": "uma"}, 2, 11.83, 4.4, 25),
        ({"model": "umi", "high_loss_fraction": 1}, 6, 30.69, 6.5, 25),
        ({"model": "rma"}, 2, 11.83, 4.4, 10),
        ({"high_loss_fraction": 0.2}, 6, 0.8 * 13.40 + 0.2 * 30.69, 8.47, 25),
        ({"indoor_fraction": 0, "cars": True}, 2, 9, 5, 0),
    ],
)
def test_penetration_loss_is_that_of_section_7_4_3(keys, ghz, mean_db, spread_db, deepest_m):
    topology = drop_topology(
        Layout(**{"sites": 1, "users_per_sector": 30, "indoor_fraction": 1} | keys), SEED
    )
    depth_m, loss_db = np.hstack([draw_penetration(topology, ghz * 1e9, s) for s in range(300)])
    # The lesser of two uniform depths has a third of their range as its mean.
    assert depth_m.mean() == pytest.approx(deepest_m / 3, rel=0.02, abs=0)
    assert np.mean(loss_db - 0.5 * depth_m) == pytest.approx(mean_db, rel=0.01, abs=0)
    assert np.std(loss_db - 0.5 * depth_m) == pytest.approx(spread_db, rel=0.02, abs=0)


def test_quirk_sionna_1_ignores_the_masts_height_and_a_buildings_line_of_sight():
    topology = drop_topology(Layout(sites=1, users_per_sector=1, indoor_fraction=1), SEED)
    antenna = phy.channel.tr38901.Antenna("single", "V", "omni", 2e9)
    with own_random_stream(SEED):
        plain = phy.channel.tr38901.UMaScenario(2e9, "low", antenna, antenna, "downlink")
        plain.set_topology(**sionna_topology(topology, slice(None), [0]), los=True)
    ground = topology.distance()[:, 0]
    direct = np.hypot(ground, 23.5)
    los, nlos = urban_loss("uma", ground, direct if GENERATION > 1 else ground, 25, 1.5)
    expected = los if GENERATION > 1 else nlos
    np.testing.assert_allclose(to_numpy(plain.basic_pathloss)[0, 0], expected, rtol=1e-5)
