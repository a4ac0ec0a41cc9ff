"""The indoor office, against TR 38.901's hall and its calibration."""

import numpy as np
import pytest

from benchmarks import calibration
from dps_rrm.errors import InputError
from dps_rrm.radio.routes import Routes
from dps_rrm.radio.topology import drop_topology
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.placement import layout_of


def office(**network):
    return load_scenario(
        {"channel": {"model": "inh"}, "network": network}, {"users.per_sector": 50}
    )


def test_the_default_office_is_that_of_table_7_2_2_and_its_users_stay_inside():
    topology = drop_topology(layout_of(office()), 1)
    expected = [(x, y, 3) for y in (-10, 10) for x in range(-50, 51, 20)]
    np.testing.assert_array_equal(topology.bs_position, expected)
    assert (office().network.power_dbm, topology.indoor.any()) == (24, False)
    for moment in topology, Routes(topology, 1e-3).at(200_000):
        xy = moment.ut_position[:, :2]
        assert (np.abs(xy) <= (60, 25)).all()
        np.testing.assert_allclose(xy.std(axis=0), np.array([120, 50]) / 12**0.5, rtol=0.06)


def test_a_list_gives_one_point_a_row_and_a_hall_around_them(tmp_path):
    (tmp_path / "points.csv").write_text("x_m,y_m,height_m\n0,0,3\n10,0,4\n20,0,3\n20,10,3")
    topology = drop_topology(layout_of(office(sites_file=str(tmp_path / "points.csv"))), 1)
    assert topology.bs_position[:, 2].tolist() == [3, 4, 3, 3]
    assert topology.is_omni.all()
    corners = np.percentile(topology.ut_position[:, :2], [0, 100], axis=0)
    np.testing.assert_allclose(corners, [(-6, -6), (26, 16)], atol=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"network.ceiling_rows": 4}, "span 100 by 60 m and the hall is 120 by 50"),
        ({"nodes.per_sector": 1}, "nodes.per_sector has no meaning"),
        ({"channel.model": "uma", "network.ceiling_rows": 2}, "need channel.model"),
        ({"channel.model": "uma", "network.height_m": 3}, "height_m must be at least 10"),
    ],
)
def test_an_impossible_office_says_why(keys, message):
    with pytest.raises(InputError, match=message):
        load_scenario("indoor", keys)


@pytest.mark.sionna
def test_sionna_2_meets_the_calibration_and_sionna_1_names_the_way_out():
    scenario = load_scenario("indoor", {"users.moving": True, "carrier.prbs": 6})
    if calibration.backend.GENERATION == 1:
        for refused in scenario, load_scenario({"channel": {"spec_version": 19.2}}):
            with pytest.raises(InputError, match=r"(inh|19.2). needs Sionna 2.2.*pip install"):
                deploy(refused, 1, 1)
        return
    for quantity, ours in calibration.office(drops=3).items():
        np.testing.assert_allclose(ours, calibration.OFFICE[quantity], atol=1.5)

    # Omnidirectional points in sight lose what table 7.4.1-1 says. A crossed pair gets half of
    # the power, and a little more by scattering.
    drop = deploy(scenario, 1, 1)
    distance = np.hypot(drop.topology.distance(), 2)
    excess_db = 10 * np.log10(2 * drop.gain_at(0)) + 32.4 + 17.3 * np.log10(distance)
    assert abs(np.median(excess_db[distance < 10]) + 20 * np.log10(3.5)) < 1.5
