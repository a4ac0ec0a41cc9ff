import numpy as np
import pytest

from dps_rrm.radio.interpolation import longest_window


@pytest.mark.parametrize("doppler", [0, 1e-5, 0.0056, 0.056, 0.22, 3.3])
def test_any_tone_within_the_doppler_band_is_recovered(doppler):
    window = longest_window(doppler)
    tones = 2j * np.pi * np.random.default_rng(0).uniform(-doppler, doppler, 200)
    recovered = window.weights @ np.exp(np.outer(window.instants, tones))
    exact = np.exp(np.outer(np.arange(len(window.weights)), tones))
    assert np.abs(recovered - exact).max() < 10 ** (-54.5 / 20)


def test_walking_users_need_a_sample_for_25_ttis():
    ttis, samples = longest_window(3 / 3.6 / 0.15 * 1e-3).weights.shape
    assert ttis / samples > 25
