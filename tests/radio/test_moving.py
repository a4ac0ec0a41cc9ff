"""The channel of moving users, against TR 38.901 and against what its own samples show."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import periodogram

from benchmarks.calibration import LAGS, shadowing_correlation
from dps_rrm.radio.channel import Channel, Radio
from dps_rrm.radio.clusters import RouteClusters
from dps_rrm.radio.paths import masts_of
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.parameters import radio_of

pytestmark = pytest.mark.sionna

RADIO = Radio(num_prb=6, moving=True)
# At 120 km/h users cover a metre in 30 TTIs, and pass a waypoint every 300.
TTIS = np.arange(-60, 540)
BLENDS = np.abs(TTIS % 300 - 150) < 8
DOPPLER = 120 / 3.6 / RADIO.wavelength_m * 1e-3


def links(channel, tti):
    """``[num_ut, num_bs, antennas and PRBs]``."""
    h_freq = channel.at(tti)[0, :, 0]
    return h_freq.reshape(*h_freq.shape[:2], -1).copy()


def power(h):
    return np.mean(np.abs(h) ** 2, axis=-1)


@pytest.fixture(scope="module")
def drive():
    """A channel without faint links, its gains over ``TTIS``, and its fading of unit power."""
    layout = Layout(users_per_sector=2, indoor_fraction=0.3, speed_kmh=120, isd_m=300)
    channel = Channel(drop_topology(layout, seed=1), RADIO, seed=1)
    pairs = [(channel.gain_at(tti), links(channel, tti)) for tti in TTIS]
    gain, h = map(np.array, zip(*pairs, strict=True))
    return channel, gain, h / np.sqrt(gain, dtype=np.float32)[..., None]


def test_the_keys_reach_the_radio():
    radio = radio_of(Scenario(users={"moving": True, "orientation": "random"}))
    assert (radio.moving, radio.upright) == (True, False)
    assert radio_of(Scenario()) == replace(radio, moving=False, upright=True)


def test_shadowing_has_the_spread_and_correlation_distance_of_table_7_5_6():
    for correlation in shadowing_correlation().values():
        np.testing.assert_allclose(correlation, np.exp(-LAGS), atol=0.12)


def test_clusters_last_for_their_correlation_distance_and_are_then_renewed():
    topology = drop_topology(Layout(sites=19, users_per_sector=1, indoor_fraction=0), seed=1)
    users, penetration = np.arange(57), draw_penetration(topology, 2e9, 1)
    route = RouteClusters(
        topology, RADIO, masts_of(topology, RADIO)[0], users, 1, penetration, True
    )

    def log_delay(metres):
        clusters = route.at(metres, route.geometry(topology))
        link = 57 * clusters.mast + clusters.user
        return np.log(np.bincount(link, clusters.power * clusters.delay))

    correlation = np.corrcoef([log_delay(metres) for metres in (0, 10, 40, 2000)])[0, 1:]
    np.testing.assert_allclose(correlation, np.exp(-np.array([10, 40, 2000]) / 40), atol=0.1)


def test_gains_change_by_tens_of_db_without_a_jump(drive):
    gain_db = 10 * np.log10(drive[1])
    assert np.ptp(gain_db, axis=0).max() > 25
    assert np.abs(np.diff(gain_db, axis=0)).max() < 0.7


def test_the_long_term_gain_is_the_mean_power_also_where_waypoints_blend(drive):
    fading = power(drive[2])
    np.testing.assert_allclose(np.percentile(fading.mean(axis=0), [5, 95]), 1, rtol=0.2)
    assert fading[BLENDS].mean() == pytest.approx(1, rel=0.03, abs=0)


def test_fading_keeps_its_doppler_spectrum_through_the_waypoints(drive):
    channel, _, fading = drive
    frequency, spectrum = periodogram(
        fading[..., 0], window="blackman", detrend=False, return_onesided=False, axis=0
    )
    beyond = spectrum[np.abs(frequency) > 1.15 * DOPPLER].sum(axis=0) / spectrum.sum(axis=0)
    steady = np.all(channel.topology_at(-60).ut_velocity == channel.topology_at(540).ut_velocity, 1)
    assert beyond[steady].max() < 2e-3
    # Level rays from all around would give a half. Those from above and below shift less.
    mean_square = np.average(frequency**2, weights=spectrum.sum(axis=(1, 2)))
    assert 0.35 < mean_square / DOPPLER**2 < 0.55


def test_a_direct_ray_turns_with_the_distance_and_does_not_fade_in_a_blend(drive):
    channel, _, fading = drive
    # Links that stay correlated over many wavelengths have a strong direct ray.
    direct = np.minimum(channel.correlation(100, 0), channel.correlation(100, 300)) > 0.8
    assert direct.sum() > 5
    # With a random phase between the waypoints, this median would be 0.7.
    assert np.median(np.abs(power(fading[TTIS == 150])[0, direct] - 1)) < 0.4
    around = fading[np.abs(TTIS - 300) < 100]
    turn = np.angle(np.sum(around[1:] * around[:-1].conj(), axis=(0, -1))) / (2 * np.pi)
    nearer = channel.topology_at(300).distance() - channel.topology_at(301).distance()
    assert np.median(np.abs(turn - nearer / RADIO.wavelength_m)[direct]) < 0.1 * DOPPLER


def test_the_correlation_is_that_of_the_present_waypoint(drive):
    channel, _, fading = drive
    around = fading[np.abs(TTIS - 300) < 130]
    measured = np.abs(np.mean(around[2:] * around[:-2].conj(), (0, -1))) / power(around).mean(0)
    assert np.abs(channel.correlation(2, 300) - measured).mean() < 0.06
    np.testing.assert_allclose(channel.correlation(0, 150), 1, rtol=1e-5)
    assert not channel.correlation(40, 170).any()


def test_a_tti_does_not_depend_on_what_was_asked_before(drive):
    channel, gain, fading = drive
    for index in (210, 3):
        np.testing.assert_array_equal(channel.gain_at(TTIS[index]), gain[index])
        expected = fading[index] * np.sqrt(gain[index])[..., None]
        np.testing.assert_allclose(links(channel, TTIS[index]), expected, rtol=1e-5)


@pytest.fixture(scope="module")
def with_nodes():
    """Indoor users are at rest, and the others cover a metre in 300 TTIs."""
    layout = Layout(sites=1, users_per_sector=6, nodes_per_sector=4, indoor_fraction=0.3)
    topology = drop_topology(replace(layout, speed_kmh=0, outdoor_speed_kmh=12), seed=1)
    return topology, Channel(topology, RADIO, 1, np.where(topology.is_node, 1.0, 40.0))


def faint_at(channel, tti):
    fadings = [group._fading(round(tti / group._period)) for group in channel._groups]
    return np.any([fading.faint for fading in fadings], axis=0)


def test_faint_links_follow_the_gain_and_fade_again_once_they_matter(with_nodes):
    topology, channel = with_nodes
    first, before, faint = links(channel, 0), channel.gain, faint_at(channel, 0)
    assert faint.mean() > 0.2
    assert not channel.faint.any()
    for tti in (2, 1200, -601):
        expected = first * np.sqrt(channel.gain_at(tti) / before)[..., None]
        np.testing.assert_allclose(links(channel, tti)[faint], expected[faint], rtol=0.05)

    for tti in (29_000, 30_000, 31_000):
        gain, later = channel.gain_at(tti), faint_at(channel, tti)
        assert (gain < 0.02 * gain.max(axis=1, keepdims=True))[later].all()
        assert not later[np.arange(topology.num_ut), channel.topology_at(tti).nearest_point()].any()
    assert (faint & ~later).any()


def test_users_at_rest_keep_their_channel_while_others_move(with_nodes):
    topology, channel = with_nodes
    change = power(links(channel, 30_000) - links(channel, 0)) / channel.gain
    assert change[topology.indoor].max() < 1e-9
    assert np.median(change[~topology.indoor]) > 0.5
