"""A file that cannot be read gets a message with the cause, and costs no time or memory."""

import gzip
import io
import os
import pickle
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from channel_files import (
    WRITERS,
    mat5_bytes,
    npy_header,
    random_channel,
    write_hdf5,
    write_mat_v6,
    write_mat_v7,
    write_npy,
    write_npz,
    write_npz_compressed,
)
from numpy.testing import assert_array_equal
from scipy.io import savemat

from dps_rrm.errors import InputError
from dps_rrm.files import file_bytes, inspect_channels, read_channels

AXES = "ut,bs,ant"
H = random_channel(4, 3, 2)
HUGE = (2000, 2000, 64)


def refusal(source, axes=AXES, **options):
    with pytest.raises(InputError) as caught:
        read_channels(source, axes, **options)
    return str(caught.value)


@pytest.mark.parametrize("write", WRITERS)
def test_nan_is_refused_with_its_place_or_read_as_a_missing_link(write, tmp_path):
    h = H.copy()
    h[2, 1] = complex(1, np.nan)
    path = write(tmp_path / "h", h=h.transpose(1, 2, 0))
    message = refusal(path, "bs,ant,ut")
    assert "NaN at [1, 0, 2] (bs 1, ant 0, ut 2" in message
    assert "2 of 24" in message
    h[2, 1] = 0
    assert_array_equal(read_channels(path, "bs,ant,ut", nan="missing").squeeze(), h)


def test_nan_in_one_part_names_that_part(tmp_path):
    imag = H.imag.copy()
    imag[3, 0, 1] = np.nan
    path = write_npz(tmp_path / "h.npz", h_re=H.real, h_im=imag)
    assert refusal(path).startswith("'h_im' in")
    assert read_channels(path, AXES, nan="missing").squeeze()[3, 0, 1] == 0


def test_infinity_is_never_a_missing_link(tmp_path):
    path = write_npy(tmp_path / "h.npy", h=np.where(H.real == H.real[1, 2, 0], -np.inf, H))
    assert "infinite entry at [1, 2, 0]" in refusal(path, nan="missing")
    assert "expected one of refuse, missing" in refusal(path, nan="zero")


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_cut_anywhere_is_refused_from_its_headers(write, tmp_path):
    content = write(tmp_path / "h", h=random_channel(8, 7, 4)).read_bytes()
    for length in [5, 20, 100, *range(130, len(content), 97), len(content) - 1]:
        with pytest.raises(InputError, match="truncated"):
            inspect_channels(content[:length], AXES)


@pytest.mark.parametrize("write", [write_npz, write_npz_compressed, write_mat_v7])
def test_checksums_catch_a_changed_byte(write, tmp_path):
    content = bytearray(write(tmp_path / "h", h=random_channel(40, 30, 2)).read_bytes())
    content[-2000] ^= 1
    assert "Copy or save it again" in refusal(bytes(content))


@pytest.mark.parametrize("write", [write_npy, write_npz, write_mat_v6, write_mat_v7])
def test_damage_anywhere_is_read_past_or_reported(write, tmp_path):
    content = write(tmp_path / "h", h=H[:2, :2]).read_bytes()
    refused = 0
    for place in range(len(content)):
        damaged = content[:place] + bytes([content[place] ^ 0xFF]) + content[place + 1 :]
        try:
            assert read_channels(damaged, AXES).size == 8
        except InputError:
            refused += 1
    assert refused > 40


def matlab_v4():
    file = io.BytesIO()
    savemat(file, {"H": H[..., 0]}, format="4")
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "its 0 bytes"),
        (b"1.0,2.0\r\n3.0,4.0\r\n", "begin with b'1.0,2.0"),
        (pickle.dumps(H), "unknown format"),
        (gzip.compress(npy_header((1, 1, 1)), mtime=0), "Unpack a compressed file"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git-lfs"),
        (b"# Created by Octave 9.2.0\n", "Octave"),
        (b"\n<!DOCTYPE html><title>404</title>", "DOCTYPE html"),
        (matlab_v4(), "MATLAB -v6, -v7"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(200)), "unknown format"),
        (2 * (npy_header((1, 1, 1)) + bytes(16)), "several arrays"),
        (npy_header((0, 3, 2)), "no array of numbers"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_foreign_content_is_named(content, cause):
    assert cause in refusal(content)


def test_paths_that_are_not_files(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "does not exist" in refusal(tmp_path / "absent.npy")
    assert "is a folder" in refusal(tmp_path)
    assert "a pipe" in refusal(tmp_path / "pipe")


class MakesFolderWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("write", [write_npy, write_npz])
def test_objects_are_never_unpickled(write, tmp_path):
    witness = tmp_path / "witness"
    path = write(tmp_path / "h", h=np.full((1, 1, 1), MakesFolderWhenUnpickled(witness)))
    assert "never unpickled" in refusal(path)
    assert not witness.exists()


def test_an_object_array_beside_the_channel_does_no_harm(tmp_path):
    witness = tmp_path / "witness"
    path = write_npz(tmp_path / "h.npz", settings={"a": MakesFolderWhenUnpickled(witness)}, h=H)
    assert_array_equal(read_channels(path, AXES).squeeze(), H)
    assert not witness.exists()


def test_hdf5_data_outside_the_file_is_refused(tmp_path):
    other = write_hdf5(tmp_path / "other.h5", h=H)
    (tmp_path / "raw").write_bytes(H.tobytes())
    layout = h5py.VirtualLayout(H.shape, H.dtype)
    layout[:] = h5py.VirtualSource(other, "h", H.shape)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(other, "h")
        file.create_dataset("stored", H.shape, H.dtype, external=tmp_path / "raw")
        file.create_virtual_dataset("virtual", layout)
    for variable in (None, "linked", "stored", "virtual"):
        assert "external" in refusal(file_bytes(tmp_path / "h.h5"), variable=variable)


def test_a_dataset_that_was_never_written_is_not_read_as_zeros(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("h", H.shape, H.dtype)
    assert "never written" in refusal(tmp_path / "h.h5")


def huge_npz():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("h.npy", npy_header(HUGE) + bytes(2**24))
    return file.getvalue()


def huge_hdf5():
    file = io.BytesIO()
    with h5py.File(file, "w") as root:
        root.create_dataset("h", HUGE, complex, compression="gzip")[0, 0, 0] = 1
    return file.getvalue()


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: npy_header(HUGE), id="npy"),
        pytest.param(lambda: npy_header((2**32, 2**32, 1)), id="overflow"),
        pytest.param(lambda: mat5_bytes(HUGE, 2**10), id="mat"),
        huge_npz,
        huge_hdf5,
    ],
)
def test_an_array_beyond_the_limit_is_refused_before_it_is_loaded(make):
    content = make()
    refusal(content)  # Imports would count as memory.
    tracemalloc.start()
    message = refusal(content)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "too large" in message
    assert "134,217,728" in message
    assert peak < 2**21


def test_more_data_than_a_matlab_header_declares_is_refused():
    assert "damaged" in refusal(mat5_bytes((2, 2, 2), 16))


def test_a_file_beyond_the_limit_is_refused_unread(tmp_path):
    path = write_npy(tmp_path / "h.npy", h=H)
    os.truncate(path, 2**32 + 1)
    assert "limit is 4 GiB" in refusal(path)
    with pytest.raises(InputError, match="limit is 4 GiB"):
        file_bytes(path)


def test_too_many_variables_are_refused():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for number in range(10_001):
            archive.writestr(str(number), b"")
    assert "limit of 10,000" in refusal(file.getvalue())
