from types import SimpleNamespace

import numpy as np
import pytest
from channel_files import random_channel
from numpy.testing import assert_allclose

from dps_rrm.errors import InputError
from dps_rrm.files import from_deepmimo

MACRO, NODE = random_channel(5, 2, 4, 3), random_channel(5, 2, 1, 3, seed=1)


def test_points_are_joined_padded_and_given_back_their_gain():
    h_freq = from_deepmimo([NODE, MACRO], fft_size=64)
    assert h_freq.shape == (1, 5, 2, 2, 4, 1, 3)
    assert_allclose(h_freq[0, :, :, 0, :1, 0], 8 * NODE)
    assert_allclose(h_freq[0, :, :, 1, :, 0], 8 * MACRO)
    assert not h_freq[0, :, :, 0, 1:].any()


def test_time_moves_before_frequency_and_single_precision_stays():
    moving = random_channel(5, 2, 4, 3, 6).astype(np.complex64)
    h_freq = from_deepmimo([moving], fft_size=1)
    assert h_freq.dtype == np.complex64
    assert_allclose(h_freq[0, :, :, 0, :, 4, 1], moving[..., 1, 4])


def version4(channel, subcarriers=64, freq_domain=1, shift=0):
    """The keys of a ``Dataset``, which is a mapping."""
    parameters = {"freq_domain": freq_domain, "ofdm": {"subcarriers": subcarriers}}
    return {"channel": channel, "ch_params": parameters, "rx_pos": np.eye(5, 3) + shift}


def test_datasets_are_taken_as_they_come_and_version_4_knows_its_fft_size():
    expected = from_deepmimo([NODE, MACRO], fft_size=64)
    points = [version4(NODE), version4(MACRO)]
    assert_allclose(from_deepmimo(points), expected)
    assert_allclose(from_deepmimo(SimpleNamespace(datasets=points)), expected)
    assert_allclose(from_deepmimo(points[1], fft_size=1), expected[:, :, :, 1:] / 8)
    version3 = [{"user": {"channel": channel}} for channel in (NODE, MACRO)]
    assert_allclose(from_deepmimo(version3, fft_size=64), expected)


@pytest.mark.parametrize(
    ("channels", "fft_size", "message"),
    [
        (MACRO, 64, "one array for each point"),
        ([], 64, "is empty"),
        ([MACRO, NODE[:1]], 64, r"channels\[1\] has 1 users"),
        ([MACRO, NODE[..., :1]], 64, r"channels\[1\] has 1 subcarriers"),
        ([MACRO[0]], 64, r"channels\[0\] is complex128 \[2, 4, 3\]"),
        ([MACRO, NODE * np.nan], 64, r"channels\[1\] has NaN"),
        ([MACRO], 0, "fft_size"),
        ([MACRO], None, "Give fft_size"),
        ([version4(MACRO), version4(NODE, subcarriers=8)], None, "Give fft_size"),
        (version4(MACRO, freq_domain=0), None, "paths, not subcarriers"),
        ([version4(MACRO), version4(NODE, shift=1)], None, "other places"),
        (SimpleNamespace(datasets=[version4(MACRO)], n_scenes=1), None, "list of scenes"),
        ({"H": MACRO}, 64, "lacks 'channel'"),
    ],
)
def test_bad_input_is_named(channels, fft_size, message):
    with pytest.raises(InputError, match=message):
        from_deepmimo(channels, fft_size=fft_size)
