"""Networks from a list of sites, with the hexagonal grid as the oracle."""

from dataclasses import replace

import numpy as np
import pytest

import dps_rrm
from dps_rrm.errors import InputError
from dps_rrm.radio.channel import Channel
from dps_rrm.radio.hexgrid import site_positions
from dps_rrm.radio.topology import drop_topology
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.parameters import radio_of
from dps_rrm.simulation.placement import layout_of

# In no order, in a national grid, and with one to three sectors a site.
UNEVEN = """\
site,x_m,y_m,azimuth_deg,height_m,tilt_deg,power_dbm
A,691000,5334000,90,30,4,43
B,691600,5334100,270,20,,
A,691000,5334000,200,30,10,40
C,691250,5334500,,,,
"""


@pytest.fixture
def listed(tmp_path):
    def scenario(text, **keys):
        (tmp_path / "sites.csv").write_text(text)
        return load_scenario({"network": {"sites_file": str(tmp_path / "sites.csv")}}, keys)

    return scenario


def grid_as_a_list():
    around = 500 * np.exp(1j * np.radians([150, 90, 30, -30, -90, -150]))
    return "x_m,y_m\n0,0\n" + "".join(f"{z.real},{z.imag}\n" for z in around)


def topology_of(scenario):
    return drop_topology(layout_of(scenario), 1)


def test_the_grid_as_a_list_has_the_grids_geometry_at_its_centre(listed):
    grid, own = topology_of(load_scenario({})), topology_of(listed(grid_as_a_list()))
    for name in ("bs_position", "bs_azimuth", "bs_tilt", "bs_site"):
        np.testing.assert_allclose(getattr(own, name), getattr(grid, name), rtol=1e-9, atol=1e-9)
    # The same users, who within 180 m of the centre hear no wrapped copy of any site.
    same, centre = replace(own, ut_position=grid.ut_position), grid.distance()[:, 0] < 180
    assert centre.any()
    np.testing.assert_allclose(same.distance()[centre], grid.distance()[centre], rtol=1e-9)
    assert (same.distance() > grid.distance() + 100).any()
    assert (own.layout.macros.sector_at(grid.ut_position[:, :2]) == grid.ut_sector).all()


def test_users_of_the_centre_fill_its_hexagon_evenly(listed):
    own = topology_of(listed(grid_as_a_list(), **{"users.per_sector": 100}))
    lone = topology_of(load_scenario({"network": {"sites": 1}}))
    xy = own.ut_position[own.ut_sector < 3, :2]
    assert lone.covers(xy).all()
    assert not lone.covers(own.ut_position[own.ut_sector >= 3, :2]).any()
    # A hexagon's mean square radius is 5/36 of the square of the distance between sites.
    assert np.mean(xy**2) * 2 == pytest.approx(5 / 36 * 500**2, rel=0.08, abs=0)


def test_points_keep_their_rows_and_users_stand_before_their_sectors(listed):
    own = topology_of(listed(UNEVEN, **{"nodes.per_sector": 1, "network.downtilt_deg": 7}))
    assert own.bs_site.tolist() == [0, 1, 0, 2, 2, 2] * 2
    assert np.degrees(own.bs_azimuth[:6]) == pytest.approx([0, 180, 250, 60, 180, 300])
    assert np.degrees(own.bs_tilt[:7]) == pytest.approx([4, 7, 10, 7, 7, 7, 0])
    assert own.bs_position[:4, 2].tolist() == [30, 20, 30, 25]
    assert [group.tolist() for group in own.sectors_by_site()] == [[[1]], [[0, 2]], [[3, 4, 5]]]
    offset = (own.ut_position - own.bs_position[own.ut_sector]) @ [1, 1j, 0]
    assert np.abs(np.angle(offset / np.exp(1j * own.bs_azimuth[own.ut_sector]))).max() < 1.31
    assert own.covers(own.ut_position[:, :2]).all()


@pytest.mark.parametrize("jitter_m", [0, 60])
def test_the_inner_sites_of_two_rings_are_the_first_seven(listed, jitter_m):
    xy = 500 * site_positions(19) + np.random.default_rng(0).uniform(-1, 1, (19, 2)) * jitter_m
    layout = layout_of(listed("x_m,y_m\n" + "".join(f"{x},{y}\n" for x, y in xy)))
    assert np.flatnonzero(layout.macros.inner()).tolist() == list(range(7))


@pytest.mark.sionna
def test_only_the_users_of_inner_sites_count_if_there_are_any(listed):
    def counted(text, **keys):
        return deploy(listed(text, **{"users.per_sector": 1} | keys), 1, 1).counted

    assert np.flatnonzero(counted(grid_as_a_list())).tolist() == [0, 1, 2]
    assert counted(grid_as_a_list(), **{"network.counted_sites": "all"}).all()
    assert counted("x_m,y_m\n0,0\n500,0").all()


def test_a_sector_that_another_site_hides_still_gets_users(listed):
    own = topology_of(listed("x_m,y_m,az\n0,0,0\n0,10,0/70/290\n0,900,180"))
    assert (own.ut_position[own.ut_sector == 0, 1] > own.bs_position[0, 1]).all()


def test_groups_of_sites_are_neighbours(listed):
    rows = [f"{x + dx},{dy}" for dx, dy in ((0, 0), (400, 0), (0, 400)) for x in (0, 3000)]
    assert topology_of(listed("\n".join(["x,y", *rows]))).site_groups() == [[0, 2, 4], [1, 3, 5]]


@pytest.mark.sionna
@pytest.mark.parametrize("elements", [1, 8])
def test_a_sectors_tilt_is_its_own(listed, elements):
    def gain(*tilts):
        text = "x_m,y_m,az,tilt\n0,0,0,{}\n0,0,180,{}".format(*tilts)
        scenario = listed(text, **{"network.elements_per_antenna": elements, "carrier.prbs": 1})
        return Channel(topology_of(scenario), radio_of(scenario), 1).gain

    aimed, down = gain(5, 5), gain(5, 45)
    np.testing.assert_allclose(down[:, 0], aimed[:, 0], rtol=1e-5)
    assert np.median(down[5:, 1] / aimed[5:, 1]) < 0.7


@pytest.mark.sionna
def test_a_study_stores_the_list_and_resumes_only_with_the_same_network(listed, tmp_path):
    keys = {"ttis": 5, "warmup_ttis": 0, "carrier.prbs": 6, "schemes": ["dps"]}
    keys |= {"users.per_sector": 1, "users.moving": True}
    results = dps_rrm.run(listed(UNEVEN, **keys), tmp_path / "out", progress=False)
    points = results.table("points")
    assert points["site_name"].tolist() == list("ABACCC")
    assert points["cluster"].tolist() == [0, 1, 0, 2, 2, 2]
    assert points["x_m"].tolist()[:3] == [691000, 691600, 691000]
    assert points["max_power_w"].to_numpy()[:3] == pytest.approx([19.95, 39.81, 10], rel=1e-3)
    assert results.table("users")["y_m"].between(5333000, 5335500).all()
    users, routes = results.table("users"), results.table("routes")
    offset = routes.query("tti == 4")[["x_m", "y_m"]].to_numpy() - users[["x_m", "y_m"]].to_numpy()
    assert np.hypot(*offset.T) == pytest.approx(4e-3 * 3 / 3.6, rel=1e-5, abs=0)
    assert users["counted"].all()
    with pytest.raises(InputError, match="site list's hash"):
        dps_rrm.run(listed(UNEVEN.replace(",43", ",44"), **keys), tmp_path / "out")
