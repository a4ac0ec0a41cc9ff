"""Every format gives back the numbers that were saved, in the plugin's layout."""

import io

import h5py
import numpy as np
import pytest
from channel_files import (
    MATLAB_WRITERS,
    WRITERS,
    mat5_bytes,
    random_channel,
    write_hdf5,
    write_mat_v73,
    write_npy,
    write_npz,
)
from numpy.testing import assert_array_equal
from scipy.io import loadmat

from dps_rrm.errors import InputError
from dps_rrm.files import file_bytes, inspect_channels, read_channels

H = random_channel(4, 3, 2)


def flat(source, axes="ut,bs,ant", **options):
    return read_channels(source, axes, **options)[0, :, 0, :, :, 0, 0]


@pytest.mark.parametrize("write", WRITERS)
def test_axes_in_any_order_become_h_freq_whatever_the_extension(write, tmp_path):
    h_freq = random_channel(2, 3, 4, 5, 6, 7, 8)
    path = write(tmp_path / "channels.dat", h=np.einsum("burqatf->fqtubar", h_freq))
    axes = "Frequency, BS, time, ut, batch, ant, ut_ant"
    for source in (path, str(path), file_bytes(path)):
        found, info = read_channels(source, axes), inspect_channels(source, axes)
        assert_array_equal(found, h_freq, strict=True)
        assert found.flags.c_contiguous
        assert (info.shape, info.nbytes) == (found.shape, found.nbytes)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize(
    ("stored", "returned"),
    [("c8", "c8"), ("f4", "c8"), ("f8", "c16"), ("i2", "c16")],
)
def test_real_integer_and_single_precision_data(write, stored, returned, tmp_path):
    h = (1e7 * (H if stored == "c8" else H.real)).astype(stored)
    assert_array_equal(flat(write(tmp_path / "h", h=h)), h.astype(returned), strict=True)


@pytest.mark.parametrize("write", [write_npy, write_npz, write_hdf5])
def test_big_endian_data_in_fortran_order(write, tmp_path):
    path = write(tmp_path / "h", h=np.asfortranarray(H.astype(">c16")))
    assert_array_equal(flat(path), H, strict=True)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("field_of", [None, "run"])
def test_matlab_doubles_stored_as_bytes_in_either_byte_order(order, field_of):
    content = mat5_bytes((4, 3, 2), range(24), order=order, field_of=field_of)
    by_scipy = loadmat(io.BytesIO(content), simplify_cells=True)
    assert_array_equal(flat(content), by_scipy.get("run", by_scipy)["h"])


@pytest.mark.filterwarnings("error")
def test_matlab_objects_beside_the_channel_do_no_harm():
    content = mat5_bytes((4, 3, 2), range(24), strings=("title", "author"))
    assert_array_equal(flat(content), np.arange(24).reshape(4, 3, 2, order="F"))


@pytest.mark.parametrize("write", [write_npy, write_hdf5])
@pytest.mark.parametrize("fields", [("real", "imag"), ("Re", "Im"), ("i", "r")])
def test_records_of_a_real_and_an_imaginary_part(write, fields, tmp_path):
    records = np.empty(H.shape, [(name, "f8") for name in fields])
    for name in fields:
        records[name] = H.real if name[0] in "rR" else H.imag
    assert_array_equal(flat(write(tmp_path / "h", h=records)), H)


def test_parts_along_an_axis(tmp_path):
    path = write_npy(tmp_path / "h", h=np.stack([H.real, H.imag], axis=1))
    assert_array_equal(flat(path, "ut,re_im,bs,ant"), H)
    with pytest.raises(InputError, match="length 2"):
        flat(path, "ut,bs,re_im,ant")


@pytest.mark.parametrize("write", MATLAB_WRITERS)
def test_matlab_drops_a_trailing_antenna_axis(write, tmp_path):
    path = write(tmp_path / "h.mat", H=H[..., :1], noise=1e-12, targets=np.ones(4))
    assert_array_equal(flat(path), H[..., :1])
    assert inspect_channels(path, "ut,bs,ant").assumed_axes == ("ant",)


def test_only_matlab_files_may_lack_trailing_axes(tmp_path):
    path = write_hdf5(tmp_path / "h.mat", h=H[..., 0])
    assert_array_equal(flat(path, "ut,bs"), H[..., :1])
    with pytest.raises(InputError, match=r"shape \[4, 3\], but axes names 3"):
        flat(path)


def test_equal_lengths_cannot_hide_reversed_axes(tmp_path):
    h = random_channel(3, 3, 3)
    assert_array_equal(flat(write_mat_v73(tmp_path / "a.h5", h=h)), h)
    assert_array_equal(flat(write_hdf5(tmp_path / "b.mat", h=h)), h)


def test_octave_hdf5_is_reversed_too(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["H/type"] = np.bytes_("complex matrix")
        file["H/value"] = H.T.copy().view([("real", "f8"), ("imag", "f8")])
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert_array_equal(flat(tmp_path / "h.h5"), H)


def test_several_batch_axes_are_flattened_in_the_files_order(tmp_path):
    h = random_channel(2, 4, 5, 3)
    h_freq = read_channels(write_npy(tmp_path / "h", h=h), ["batch", "ut", "batch", "bs"])
    assert h_freq.shape == (10, 4, 1, 3, 1, 1, 1)
    assert_array_equal(h_freq[7].squeeze(), h[1, :, 2])


@pytest.mark.parametrize("write", WRITERS)
def test_a_repeated_name_joins_its_axes_the_first_one_slowest(write, tmp_path):
    h = random_channel(4, 2, 5, 3)
    found = flat(write(tmp_path / "h", h=h), "ant,ut,bs,ut")
    for user, cell in np.ndindex(2, 3):
        assert_array_equal(found[3 * user + cell], h[:, user, :, cell].T)


@pytest.mark.parametrize("write", WRITERS)
def test_conjugate(write, tmp_path):
    assert_array_equal(flat(write(tmp_path / "h", h=H), conjugate=True), H.conj())


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("ut,bs,antt", "unknown name 'antt'. Use batch, ut"),
        ("ut,bs,re_im,re_im", "'re_im' twice"),
        ("time,bs,ant", "must name 'ut'"),
        ("", "must name 'ut'"),
    ],
)
def test_wrong_axes_are_named(axes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        flat(write_npy(tmp_path / "h", h=H), axes)
