"""Files without an axis of points, and files that lack a gain."""

import numpy as np
import pytest
from channel_files import random_channel, write_hdf5, write_npy
from numpy.testing import assert_allclose, assert_array_equal

from dps_rrm.errors import InputError
from dps_rrm.files import inspect_channels, read_channels

H = random_channel(4, 6, 5)


@pytest.fixture
def path(tmp_path):
    return write_npy(tmp_path / "h.npy", h=H)


def test_a_file_without_points_is_one_cell(tmp_path):
    path = write_hdf5(tmp_path / "cell.h5", H_r=H.real, H_i=H.imag)
    assert_array_equal(read_channels(path, "ut,ant,time"), H.reshape(1, 4, 1, 1, 6, 5, 1))


@pytest.mark.parametrize(("antennas", "ends"), [(2, [2, 4]), ([2], [2, 4]), ([1, 3, 2], [1, 4])])
def test_stacked_antennas_are_shared_out_point_after_point(path, antennas, ends):
    h_freq = read_channels(path, "ut,ant,time", antennas_per_point=antennas)
    assert inspect_channels(path, "ut,ant,time", antennas_per_point=antennas).shape == h_freq.shape
    for bs, block in enumerate(np.split(H, ends, axis=1)):
        assert_array_equal(h_freq[0, :, 0, bs, : block.shape[1], :, 0], block)
    assert np.count_nonzero(h_freq) == H.size


def test_a_gain_and_an_fft_size_multiply_the_power(path):
    h_freq = read_channels(path, "ut,bs,ant", gain_db=-20, fft_size=4)
    assert_allclose(h_freq.squeeze(), H / 5)
    assert "-20 dB added" in str(inspect_channels(path, "ut,bs,ant", gain_db=-20))


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        *(("ut,ant,time", {"antennas_per_point": x}, "6 antennas") for x in (4, 0, 7, [], [7, -1])),
        ("ut,ant,time", {"antennas_per_point": 1.5}, "whole numbers"),
        ("ut,ant,bs", {"antennas_per_point": 2}, "without a bs axis"),
        ("ut,ant,bs", {"gain_db": np.nan}, "gain_db"),
        ("ut,ant,bs", {"fft_size": 0}, "fft_size"),
    ],
)
def test_options_that_do_not_fit_the_file_are_refused(path, axes, options, message):
    with pytest.raises(InputError, match=message):
        read_channels(path, axes, **options)
