from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import ks_2samp

from dps_rrm.radio.fields import RandomFields
from dps_rrm.radio.routes import Routes
from dps_rrm.radio.sites import Sites
from dps_rrm.radio.topology import Layout, drop_topology

TWO_SITES = Sites(
    position=np.array([[0.0, 0, 25], [400, 100, 30]]),
    spacing=np.full(2, 400.0),
    site=np.array([0, 0, 1]),
    azimuth=np.deg2rad([0.0, 120, 200]),
    tilt=np.full(3, 0.1),
    origin=np.zeros(2),
)
LAYOUTS = {
    "wrap-around": Layout(isd_m=300, users_per_sector=15, nodes_per_sector=1),
    "lone site": Layout(sites=1, isd_m=200, users_per_sector=100),
    "own sites": Layout(own_sites=TWO_SITES, users_per_sector=100),
}


def routes_of(layout):
    """Users cover a metre in 100 TTIs."""
    return Routes(drop_topology(replace(layout, speed_kmh=36), seed=1), 1e-3)


@pytest.mark.parametrize("name", LAYOUTS)
def test_users_travel_at_their_velocity_and_only_where_they_could_be_dropped(name):
    routes = routes_of(LAYOUTS[name])
    np.testing.assert_allclose(routes.at(0).ut_position, routes.start.ut_position, atol=1e-9)
    turned = []
    for tti in range(-50_000, 100_000, 7001):
        now, later = routes.at(tti), routes.at(tti + 1)
        assert np.abs(later.distance() - now.distance()).max() < 0.0101
        steady = np.all(now.ut_velocity == later.ut_velocity, axis=1)
        step = routes.unwrapped(tti + 1) - routes.unwrapped(tti)
        np.testing.assert_allclose(step[steady], 1e-3 * now.ut_velocity[steady, :2], atol=1e-9)
        assert steady.mean() > 0.98
        assert (now.distance() > np.where(now.is_node, 10, 35) - 0.02).all()
        # Obstacles are sought every metre, so a route may cut a corner of the area.
        assert now.covers(now.ut_position[:, :2]).mean() > 0.99
        turned.append(np.any(now.ut_velocity != routes.start.ut_velocity, axis=1).mean())
    assert max(turned) > 0.2


@pytest.mark.parametrize("name", ["wrap-around", "lone site"])
def test_users_stay_as_far_from_the_sites_as_freshly_dropped_ones(name):
    routes = routes_of(LAYOUTS[name])
    dropped = routes.start.distance()[:, ~routes.start.is_node].min(axis=1)
    for tti in (-10_000, 4000, 300_000):
        later = routes.at(tti).distance()[:, ~routes.start.is_node].min(axis=1)
        assert ks_2samp(dropped, later).pvalue > 0.01


def test_a_position_does_not_depend_on_what_was_asked_before():
    fresh, used = (routes_of(LAYOUTS["wrap-around"]) for _ in range(2))
    used.at(200_000)
    for tti in (7, -900, 12_345):
        np.testing.assert_array_equal(fresh.at(tti).ut_position, used.at(tti).ut_position)


def test_users_dropped_beyond_the_area_move_too():
    start = routes_of(LAYOUTS["lone site"]).start
    outside = replace(start, ut_position=start.ut_position + np.array([1000, 0, 0]))
    moved = Routes(outside, 1e-3).at(2000).ut_position - outside.ut_position
    np.testing.assert_allclose(np.linalg.norm(moved, axis=1), 20)


@pytest.mark.parametrize("distance", [0.1, 0.5, 1, 2])
def test_fields_are_standard_normal_with_an_exponential_correlation(distance):
    rng = np.random.default_rng(0)
    fields, places = RandomFields(100, rng), rng.uniform(0, 1000, (500, 2))
    angle = rng.uniform(0, 2 * np.pi, 500)
    here = fields.at(places)
    there = fields.at(places + distance * np.column_stack([np.cos(angle), np.sin(angle)]))
    assert here.std() == pytest.approx(1, rel=0.02, abs=0)
    assert np.mean(here * there) == pytest.approx(np.exp(-distance), abs=0.04)
