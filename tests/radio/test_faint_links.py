"""The channel whose faint links stand still, against the one in which all links move."""

import numpy as np
import pytest

from benchmarks.channel import sinr_db
from dps_rrm.radio.channel import Channel, Radio
from dps_rrm.radio.topology import Layout, drop_topology

pytestmark = pytest.mark.sionna


@pytest.fixture(scope="module")
def network():
    layout = Layout(users_per_sector=2, nodes_per_sector=2, hotspot_fraction=0.5, downtilt_deg=12)
    radio = Radio(num_prb=12, node_antennas=2, ut_antennas=2, elements_per_port=10)
    topology = drop_topology(layout, seed=1)
    power = np.where(topology.is_node, 1.0, 40.0)
    return Channel(topology, radio, 1), Channel(topology, radio, 1, power), power


@pytest.mark.parametrize("silent", [0, 2])
def test_the_mean_sinr_moves_by_under_a_tenth_of_a_db(network, silent):
    full, short, power = network
    assert short.faint.mean() > 0.5
    exact, ours = (sinr_db(h, power, range(100, 2000, 200), silent) for h in (full, short))
    change_db = np.mean(ours - exact, axis=(0, 2))
    assert abs(change_db.mean()) < 0.1
    # Single users move further once their strongest interferers are silent.
    assert np.abs(change_db).mean() < (0.15 if silent else 0.1)


def test_faint_links_stand_still_at_their_gain_and_the_others_are_unchanged(network):
    full, short, _ = network
    faint = short.faint[:, None, :, None, None, None]
    np.testing.assert_array_equal(short.at(500), np.where(faint, short.at(0), full.at(500)))
    np.testing.assert_array_equal(short.gain[~short.faint], full.gain[~short.faint])
    ratio = (short.gain / full.gain)[short.faint]
    assert ratio.mean() == pytest.approx(1, rel=0.02)
    assert np.std(10 * np.log10(ratio)) < 0.5
    nodes = np.mean(np.abs(short.at(0)[0, :, :, 21:, :2]) ** 2, axis=(1, 3, 4, 5))
    assert np.mean((nodes / short.gain[:, 21:])[short.faint[:, 21:]]) == pytest.approx(1, rel=0.05)


def test_faint_links_are_not_said_to_be_known_better_than_the_others(network):
    full, short, _ = network
    moving = np.where(short.faint, 0, full.correlation(40))
    assert (short.correlation(40) <= moving.max(axis=1, keepdims=True)).all()
    np.testing.assert_allclose(short.correlation(40)[~short.faint], moving[~short.faint], 1e-5)


def test_a_view_of_one_tti_outlives_any_number_of_others(network):
    _, short, _ = network
    view = short.at(7)[0, 3:].view(np.float32)
    expected = view.copy()
    addresses = {short.at(tti).ctypes.data for tti in range(100, 110)}
    np.testing.assert_array_equal(view, expected)
    assert len(addresses) == 1
