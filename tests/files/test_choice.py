"""The channel is the only variable that fits, or the user is shown what the file holds."""

import h5py
import numpy as np
import pytest
from channel_files import (
    MATLAB_WRITERS,
    NAMED_WRITERS,
    random_channel,
    write_hdf5,
    write_mat_v7,
    write_npz,
)
from numpy.testing import assert_array_equal
from scipy import sparse

from dps_rrm.errors import InputError
from dps_rrm.files import inspect_channels, read_channels

H = random_channel(4, 3, 2)


def flat(source, **options):
    return read_channels(source, "ut,bs,ant", **options).reshape(H.shape)


@pytest.mark.parametrize("write", NAMED_WRITERS)
def test_the_only_fit_is_taken_from_among_other_variables(write, tmp_path):
    others = {"xy": np.ones((4, 2)), "noise": 1e-12, "note": "drop", "los": H.real > 0}
    assert_array_equal(flat(write(tmp_path / "h", **others, H=H)), H)


def test_matlab_cells_and_sparse_matrices_are_passed_over_and_explained(tmp_path):
    cells = np.array([[np.ones(2), "a"]], object)
    path = write_mat_v7(tmp_path / "h.mat", C=cells, S=sparse.eye(3), H=H, E=np.zeros((0, 0)))
    assert_array_equal(flat(path), H)
    for name, cause in {"C": "cell array", "S": "sparse", "E": "empty"}.items():
        with pytest.raises(InputError, match=cause):
            flat(path, variable=name)


@pytest.mark.parametrize("write", NAMED_WRITERS)
def test_several_fits_are_listed_and_one_can_be_named(write, tmp_path):
    path = write(tmp_path / "h", true=H, estimate=2 * H)
    with pytest.raises(InputError, match="several arrays") as refusal:
        flat(path)
    assert "'true': complex128 [4, 3, 2]" in str(refusal.value)
    assert "'estimate': complex128 [4, 3, 2]" in str(refusal.value)
    assert_array_equal(flat(path, variable="estimate"), 2 * H)
    with pytest.raises(InputError, match=r"(?s)no variable 'estimat'.*'estimate'"):
        flat(path, variable="estimat")


@pytest.mark.parametrize("write", NAMED_WRITERS)
@pytest.mark.parametrize("table_shape", [(4, 3), (4, 3, 2)])
def test_a_real_table_is_not_mistaken_for_a_channel_with_an_unnamed_axis(
    write, table_shape, tmp_path
):
    path = write(tmp_path / "h", H=random_channel(4, 3, 2, 5), distance=np.ones(table_shape))
    with pytest.raises(InputError, match=r"'H': complex128 \[4, 3, 2, 5\]"):
        flat(path)


@pytest.mark.parametrize("write", MATLAB_WRITERS)
def test_fields_of_nested_matlab_structs(write, tmp_path):
    run = {"name": "one", "before": np.ones((5, 2)), "links": {"H": H, "fc": 2e9}, "after": 1.0}
    path = write(tmp_path / "h.mat", run=run)
    assert inspect_channels(path, "ut,bs,ant").variable == "run.links.H"
    assert_array_equal(flat(path), H)
    assert_array_equal(flat(path, variable="run.links.H"), H)


def test_nested_hdf5_groups_even_with_a_loop(tmp_path):
    path = write_hdf5(tmp_path / "h.h5", **{"drop/0/h": H})
    with h5py.File(path, "a") as file:
        file["drop/0/up"] = file["drop"]
        file["latest"] = h5py.SoftLink("/drop/0/h")
    assert_array_equal(flat(path), H)
    assert_array_equal(flat(path, variable="/drop/0/h"), H)
    with pytest.raises(InputError, match="a link to '/drop/0/h'"):
        flat(path, variable="latest")


@pytest.mark.parametrize("write", NAMED_WRITERS)
def test_parts_in_separate_variables(write, tmp_path):
    path = write(tmp_path / "h", a=H.real, b=H.imag)
    assert_array_equal(flat(path, variable="a", imag_variable="b"), H)


@pytest.mark.parametrize(
    ("real", "imag"),
    [("H_re", "H_im"), ("Hr", "Hi"), ("realH", "imagH"), ("run/h/real", "run/h/imag")],
)
def test_parts_are_paired_by_name_and_never_taken_alone(real, imag, tmp_path):
    path = write_hdf5(tmp_path / "h.h5", **{imag: H.imag, real: H.real})
    assert_array_equal(flat(path), H)
    for name in (real, imag):
        with pytest.raises(InputError, match="one part of a complex array"):
            flat(path, variable=name)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"imag_variable": "a"}, "needs variable"),
        ({"variable": "a", "imag_variable": "a"}, "both name 'a'"),
        ({"variable": "a", "imag_variable": "short"}, "of one shape"),
        ({"variable": "a", "imag_variable": "whole"}, "must be real"),
    ],
)
def test_parts_that_do_not_belong_together(options, message, tmp_path):
    path = write_npz(tmp_path / "h.npz", a=H.real, short=H.imag[:1], whole=H)
    with pytest.raises(InputError, match=message):
        flat(path, **options)
