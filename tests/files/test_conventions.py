"""NetCDF's attributes and dimension names decide what a stored number means."""

import h5py
import numpy as np
import pytest
from channel_files import NETCDF_WRITERS, random_channel, write_netcdf3, write_netcdf4
from numpy.testing import assert_allclose, assert_array_equal

from dps_rrm.errors import InputError
from dps_rrm.files import read_channels

H = random_channel(4, 3, 2)
COUNTS = np.arange(1, 25, dtype=np.int16).reshape(H.shape)
DIMENSIONS = ("user", "bs", "antenna")
each_format = pytest.mark.parametrize("write", NETCDF_WRITERS)


def flat(source, axes="ut,bs,ant", **options):
    return read_channels(source, axes, **options)[0, :, 0, :, :, 0, 0]


def marked(array, mark):
    array = array.copy()
    array[2, 1] = mark
    return array


@each_format
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("mark", "attributes"),
    [
        (9.969209968386869e36, {}),
        (-9999, {"_FillValue": -9999.0}),
        (-999.9, {"missing_value": np.array([7, -999.9])}),
        (2, {"valid_range": np.array([-1.0, 1.0])}),
        (-2, {"valid_min": -1.0}),
        (2, {"valid_max": 1.0}),
    ],
)
def test_a_marked_value_is_refused_or_a_missing_link(write, dtype, mark, attributes, tmp_path):
    real, imag = ((marked(part, mark).astype(dtype), attributes) for part in (H.real, H.imag))
    path = write(tmp_path / "h.nc", DIMENSIONS, h_real=real, h_imag=imag)
    with pytest.raises(InputError, match=r"at \[2, 1, 0\].*fill value.*2 of 24"):
        flat(path)
    assert_allclose(flat(path, nan="missing"), marked(H, 0), rtol=1e-6)


@each_format
@pytest.mark.parametrize(
    ("mark", "attributes"),
    [
        (-32767, {}),
        (0, {"_FillValue": np.int16(0)}),
        (99, {"valid_range": np.array([0, 24], np.int16)}),
        (99, {"valid_range": np.array([-3.0, 9.0])}),
    ],
)
def test_packed_numbers_are_masked_and_unpacked(write, mark, attributes, tmp_path):
    attributes = attributes | {"scale_factor": 0.5, "add_offset": -3.0}
    path = write(tmp_path / "h.nc", DIMENSIONS, h=(marked(COUNTS, mark), attributes))
    assert_array_equal(flat(path, nan="missing"), marked(COUNTS / 2 - 3, 0))


@each_format
def test_unsigned_bytes_and_a_fill_of_zero(write, tmp_path):
    counts = marked(10 * COUNTS, 0)
    attributes = {"_Unsigned": "true", "_FillValue": np.int8(0)}
    path = write(tmp_path / "h.nc", DIMENSIONS, h=(counts.astype(np.int8), attributes))
    assert_array_equal(flat(path), counts)


def test_unwritten_complex_entries_of_plain_hdf5_are_missing(tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("h", H.shape, complex, fillvalue=-1 - 2j)[:3] = H[:3]
        file["h"].attrs["scale_factor"] = 2.0
    assert_array_equal(flat(tmp_path / "h.h5", nan="missing"), [*2 * H[:3], 0 * H[3]])


@each_format
@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"units": "dB"}, "amplitudes, not dB"),
        ({"scale_factor": "1e-5"}, "scale_factor that cannot be applied"),
        ({"valid_range": 1.0}, "valid_range that cannot be applied"),
    ],
)
def test_attributes_that_leave_no_amplitudes_are_named(write, attributes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        flat(write(tmp_path / "h.nc", DIMENSIONS, h=(H.real, attributes)))


@each_format
def test_a_dimension_called_complex_holds_the_parts_and_never_antennas(write, tmp_path):
    parts = np.stack([H.real, H.imag], axis=-1)
    path = write(tmp_path / "h.nc", (*DIMENSIONS, "complex"), h=(parts, {}))
    assert_array_equal(flat(path), H)
    assert_array_equal(flat(path, "ut,bs,ant,re_im"), H)
    for axes in ("ut,bs,ant,ant", "ut,bs,re_im,ant"):
        with pytest.raises(InputError, match="axes"):
            flat(path, axes)


@each_format
def test_axes_that_swap_the_files_own_names_are_refused(write, tmp_path):
    path = write(tmp_path / "h.nc", DIMENSIONS, h=(H.real, {}))
    with pytest.raises(InputError, match=r"dimensions \['user', 'bs', 'antenna'\]"):
        flat(path, "ant,bs,ut")
    assert read_channels(path, "ut,bs,batch").shape[0] == 2


def test_a_classic_attribute_may_have_any_name(tmp_path):
    path = write_netcdf3(tmp_path / "h.nc", DIMENSIONS, h=(H.real, {"DATA": "measured"}))
    assert_array_equal(flat(path.read_bytes().replace(b"DATA", b"data")), H.real)


def test_classic_netcdf_cut_anywhere_is_refused(tmp_path):
    content = write_netcdf3(tmp_path / "h.nc", DIMENSIONS, h=(H.real, {})).read_bytes()
    for length in range(4, len(content), 7):
        with pytest.raises(InputError, match=r"truncated|no array"):
            flat(content[:length])


def text_types(text):
    codes = np.frombuffer(text.encode(), np.uint8)
    strings = np.array([text], h5py.string_dtype())
    return [np.bytes_(text), np.array([text], "S8"), strings, codes.view("S1"), codes]


@pytest.mark.parametrize("units", text_types("dBm"))
def test_decibels_are_refused_in_every_type_of_text(units, tmp_path):
    with pytest.raises(InputError, match="amplitudes, not dB"):
        flat(write_netcdf4(tmp_path / "h.nc", DIMENSIONS, h=(H.real, {"units": units})))


@pytest.mark.parametrize("true", [*text_types("True"), True, np.array([1])])
def test_bytes_are_unsigned_in_every_type_of_truth(true, tmp_path):
    attributes = {"_Unsigned": true, "missing_value": -1.0, "valid_max": np.int16(300)}
    stored = marked(10 * COUNTS, 255).astype(np.int8)
    path = write_netcdf4(tmp_path / "h.nc", DIMENSIONS, h=(stored, attributes))
    assert_array_equal(flat(path, nan="missing"), marked(10 * COUNTS, 0))


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (marked(H.real, -999.9), {"missing_value": np.float32(-999.9)}, marked(H.real, 0)),
        (
            marked(COUNTS, -999),
            {"missing_value": -99.9, "scale_factor": 0.1},
            marked(COUNTS, 0) / 10,
        ),
        ((-COUNTS).astype(np.uint8), {"_Unsigned": "false"}, -COUNTS),
        (H.real, {"scale_factor": h5py.Empty("f8"), "units": h5py.Empty("S1")}, H.real),
    ],
)
def test_attributes_of_another_type_than_the_numbers_hold(stored, attributes, expected, tmp_path):
    path = write_netcdf4(tmp_path / "h.nc", DIMENSIONS, h=(stored, attributes))
    assert_allclose(flat(path, nan="missing"), expected)


@pytest.mark.parametrize("double", text_types("double"))
def test_matlabs_class_reverses_the_axes_in_every_type_of_text(double, tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("h", data=H.T).attrs["MATLAB_class"] = double
    assert_array_equal(flat(tmp_path / "h.h5"), H)
