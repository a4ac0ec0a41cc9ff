import numpy as np
import pytest

from benchmarks.calibration import REFERENCE, percentiles
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.indoor import building_loss_db
from dps_rrm.radio.rays import sionna_topology
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.sionna.backend import GENERATION, own_random_stream, phy, to_numpy

pytestmark = pytest.mark.sionna


def test_medians_are_within_sampling_error_of_the_companies_range():
    ours = percentiles("umi", drops=2, users_per_sector=4)
    for quantity, sampling_error_db in [("coupling_gain_db", 1.5), ("geometry_sinr_db", 0.5)]:
        reported = REFERENCE["UMi-6GHz"][quantity]
        low, high = reported["min"][2] - sampling_error_db, reported["max"][2] + sampling_error_db
        assert low < ours[quantity]["direct path"][2] < high


def plain_indoor_losses(topology, o2i):
    """Sionna's loss up to the building and its loss from there, each ``[sites, num_ut]``."""
    tr38901 = phy.channel.tr38901
    antenna = tr38901.Antenna("single", "V", "omni", 6e9)
    with own_random_stream(1):
        scenario = tr38901.UMaScenario(6e9, o2i, antenna, antenna, "downlink")
        scenario.set_topology(**sionna_topology(topology, slice(None), np.array([0, 3])), los=True)
        generator = tr38901.LSPGenerator(scenario)
        generator.topology_updated_callback()
        total = to_numpy(generator.sample_pathloss())[0]
    outside = to_numpy(scenario.basic_pathloss)[0]
    return outside, total - outside - 0.5 * to_numpy(scenario.distance_2d_in)[0]


@pytest.mark.parametrize("o2i", ["low", "high"])
def test_the_wall_loss_is_sionnas(o2i):
    topology = drop_topology(Layout(users_per_sector=30, indoor_fraction=1), seed=1)
    _, wall = plain_indoor_losses(topology, o2i)
    ours = building_loss_db(topology, Radio(carrier_hz=6e9, o2i=o2i), seed=1)
    # The lesser of two depths up to 25 m has a mean of 25/3 m and a variance of 25²/18 m².
    assert ours.mean() - 0.5 * 25 / 3 == pytest.approx(wall.mean(), rel=0.06, abs=0)
    assert ours.var() - 0.25 * 25**2 / 18 == pytest.approx(wall.var(), rel=0.25, abs=0)


def test_quirk_sionna_1_gives_buildings_no_line_of_sight_and_a_wall_for_each_point():
    topology = drop_topology(Layout(users_per_sector=1, indoor_fraction=1), seed=1)
    outside, wall = plain_indoor_losses(topology, "low")
    distance = np.hypot(topology.distance()[:, 0], 23.5)
    line_of_sight = 28 + 22 * np.log10(distance) + 20 * np.log10(6)
    assert np.allclose(outside[0], line_of_sight, atol=0.01) == (GENERATION > 1)
    assert np.allclose(wall[0], wall[1], atol=0.01) == (GENERATION > 1)
