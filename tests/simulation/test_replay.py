"""What is long-term in a replayed file follows it in time, and never looks ahead."""

import numpy as np
import pytest
from channel_files import random_channel
from numpy.testing import assert_allclose, assert_array_equal

from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.replay import ReplayedChannel
from dps_rrm.simulation.replay_gain import LongTermGain

WARMUP = 30


@pytest.fixture
def scenario_of(tmp_path):
    def scenario(h, ttis=200, warmup=WARMUP, keys=None, **channel):
        np.save(tmp_path / "h.npy", h)
        return Scenario(
            schemes=["dps", "cscb-rsrp"],
            ttis=ttis,
            warmup_ttis=warmup,
            channel={"model": "file", "file": str(tmp_path / "h.npy"), **channel},
            carrier={"prbs": 6},
            coordination={"clusters": "network"},
            **keys or {},
        )

    return scenario


@pytest.fixture
def replay(scenario_of):
    return lambda *args, **keys: ReplayedChannel(scenario_of(*args, **keys), seed=0)


def drive(samples=200):
    """Two users pass six points in opposite directions, without fading: the gain and ``h``."""
    x = np.linspace([0, 1000], [1000, 0], samples)[..., None] - 200.0 * np.arange(6)
    distance = np.hypot(x, [[30.0], [45.0]])
    gain = 10**-14.81 * (distance / 1e3) ** -3.76
    steering = np.exp(1j * np.pi * np.arange(4) * (x / distance)[..., None])
    return gain, np.sqrt(gain)[..., None] * steering


def fading(doppler_hz, antennas, samples=400, rays=24):
    """Clarke's model for 12 standing users and 3 points, sampled at 1 kHz."""
    rng = np.random.default_rng(0)
    shift = doppler_hz * np.cos(rng.uniform(0, np.pi, (12, 3, rays)))
    turn = np.exp(2j * np.pi * shift * np.arange(samples)[:, None, None, None] / 1e3)
    return np.einsum("tubr,ubra->tuba", turn, random_channel(12, 3, rays, antennas))


def gains(channel, ttis):
    return np.array([channel.gain_at(WARMUP + tti) for tti in ttis])


@pytest.mark.parametrize("step_ms", [1, 250])
def test_without_fading_the_long_term_gain_is_the_present_one_at_any_pace(replay, step_ms):
    gain, h = drive()
    found = gains(replay(h, step_ms=step_ms), step_ms * np.arange(400))
    assert_allclose(found, np.concatenate([gain, gain]), rtol=1e-4)


@pytest.mark.sionna
def test_on_a_drive_without_fading_dps_saves_nothing(scenario_of):
    gain, h = drive(60)
    scenario = scenario_of(h, 60, keys={"traffic": {"rate_mbps": 0.25}})
    dps, cscb = drop_kpis(simulate_drop(scenario, seed=0))["tx_power_w"]
    assert cscb == pytest.approx(dps, rel=0.1, abs=0)
    # This rate needs less than the power for 10 dB on the whole band, from the nearest point.
    noise_w = 10 ** ((-174 + scenario.users.noise_figure_db - 30) / 10) * 6 * 180e3
    assert 0 < dps < (10 * noise_w / (4 * gain.max(axis=-1))).sum(axis=1).mean()


def test_under_fading_the_strongest_point_follows_a_drive(replay):
    gain, _ = drive()
    h = np.sqrt(gain)[..., None] * 1e5 * random_channel(*gain.shape, 4)
    chosen = gains(replay(h), range(200)).argmax(axis=-1, keepdims=True)
    loss_db = 10 * np.log10(gain.max(axis=-1, keepdims=True) / np.take_along_axis(gain, chosen, -1))
    assert loss_db.mean() < 0.3


@pytest.mark.parametrize(("doppler_hz", "antennas"), [(400, 4), (5.6, 4), (50, 1)])
@pytest.mark.parametrize("step_ms", [1, 1000])
def test_standing_users_get_the_mean_over_the_file(replay, doppler_hz, antennas, step_ms):
    h = fading(doppler_hz, antennas)
    power = (np.abs(h) ** 2).mean(axis=-1)
    found = gains(replay(h, step_ms=step_ms), step_ms * np.arange(300, 400))
    ours, present = (np.abs(np.log(x / power.mean(axis=0))).mean() for x in (found, power[300:]))
    assert ours < 0.2 * present


def test_padding_and_blocked_links_leave_the_others_gain_alone(replay):
    h = fading(400, 4)
    h[:, :, 0, 1:] = h[:, 0, 1] = 0
    expected = (np.abs(h) ** 2).mean(axis=0).sum(axis=-1) / [1, 4, 4]
    assert np.isclose(gains(replay(h), [399]), expected, rtol=1e-4, atol=0).mean() > 0.9


def test_a_window_of_fixed_length_is_a_plain_mean(replay):
    h = np.sqrt([1.0, 3, 8, 20]).reshape(4, 1, 1, 1)
    found = gains(replay(h, step_ms=2, gain_window_ms=4), range(0, 10, 2))
    assert_allclose(found.ravel(), [1, 2, 5.5, 14, 10.5], rtol=1e-6)


@pytest.mark.parametrize(("ttis", "same"), [(200, 60), (10, 10)])
def test_later_samples_change_nothing_before_their_time(replay, ttis, same):
    h = fading(50, 4)
    first, second = (replay(x, ttis) for x in (h, np.concatenate([h[:same], h[same:, ::-1] * 9])))
    assert_array_equal(first.gain_at(-10_000), second.gain_at(-10_000))
    for tti in range(WARMUP + same):
        assert_array_equal(first.at(tti), second.at(tti))
        assert_array_equal(first.gain_at(tti), second.gain_at(tti))
        assert first.correlation(5, tti) == second.correlation(5, tti)


def test_the_warm_up_leads_into_the_first_sample_without_a_jump(replay):
    channel = replay(np.arange(1.0, 5).reshape(4, 1, 1, 1), warmup=5)
    assert [channel.at(tti).flat[0] for tti in range(8)] == [2, 3, 4, 3, 2, 1, 2, 3]


def test_the_correlation_follows_a_channel_that_starts_to_turn(replay):
    angle = 0.1 * np.maximum(np.arange(800) - 400, 0)
    channel = replay(np.stack([np.cos(angle), np.sin(angle)], axis=-1)[:, None, None], 800)
    for tti, expected in [(399, 1), (799, np.cos(0.5))]:
        assert channel.correlation(5, WARMUP + tti) == pytest.approx(expected, rel=1e-5, abs=0)


def test_the_scenario_says_how_to_read_the_file(replay):
    h = random_channel(3, 4)
    channel = replay(h, axes="ut,ant", antennas_per_point=2, gain_db=-20, fft_size=4)
    assert_allclose(channel.at(0)[0, :, 0, :, :, 0, 0], h.reshape(3, 2, 2) / 5, rtol=1e-6)


def test_zero_padding_lowers_the_gain_of_neither_a_point_nor_a_user():
    samples = np.ones((2, 2, 2, 4, 3, 1), np.complex64)
    samples[1, 1], samples[:, :, 1, 2:] = 0, 0
    assert_allclose(LongTermGain(samples, np.array([4, 2]), window=0).at(2), 1)
