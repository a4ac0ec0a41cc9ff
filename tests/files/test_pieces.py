"""Cell arrays, struct arrays and numbered variables are joined, their own axes first."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io.matlab
from channel_files import (
    MATLAB_WRITERS,
    NAMED_WRITERS,
    cells,
    random_channel,
    structs,
    write_hdf5,
    write_mat_v7,
    write_mat_v73,
)
from numpy.testing import assert_array_equal

from dps_rrm.errors import InputError
from dps_rrm.files import inspect_channels, pieces, read_channels

H = random_channel(4, 3, 2)
each_version = pytest.mark.parametrize("write", MATLAB_WRITERS)


def flat(source, axes="ut,bs,ant", **options):
    return read_channels(source, axes, **options)[0, :, 0, :, :, 0, 0]


def links(ut, bs):
    return H[ut, bs, :, None]


def point(*index):
    return H[:, sum(index)]


@each_version
@pytest.mark.parametrize(
    ("held", "axes", "name"),
    [
        (cells((4, 3), links), "ut,bs,ant", "H"),
        (cells((4, 3), lambda ut, bs: H[ut, bs]), "ut,bs,ant", "H"),
        (cells((4, 3), links), "ut,bs,ant,time,freq", "H"),
        (cells((4, 3, 2), lambda *index: np.array(H[index])), "ut,bs,ant", "H"),
        (cells((1, 3), point), "bs,ut,ant", "H"),
        (cells((1, 3), point), "batch,bs,ut,ant", "H"),
        (cells((3, 1), point), "bs,ut,ant", "H"),
        (cells((3,), lambda bs: cells((4,), lambda ut: links(ut, bs))), "bs,ut,ant", "H"),
        (
            structs((4, 3), xy=lambda *_: np.ones(2), h=links, tag=lambda *_: "a"),
            "ut,bs,ant",
            "H.h",
        ),
        ({"drop": structs((3,), h=point)}, "bs,ut,ant", "H.drop.h"),
        (
            cells((3,), lambda bs: {"user": cells((4,), lambda ut: {"channel": links(ut, bs)})}),
            "bs,ut,ant",
            "H.user.channel",
        ),
    ],
)
def test_containers_give_back_what_was_put_in(write, held, axes, name, tmp_path):
    path = write(tmp_path / "h.mat", distance=np.ones((4, 3)), H=held, noise=1e-12)
    assert inspect_channels(path, axes).variable == name
    assert_array_equal(flat(path, axes), H)


def test_a_struct_array_that_matlab_itself_saved():
    path = Path(scipy.io.matlab.__file__).parent / "tests/data/teststructarr_7.4_GLNX86.mat"
    assert read_channels(path, "ut,bs", variable="teststructarr(1).two").item() == 2


@each_version
def test_one_piece_or_one_row_is_picked_where_sizes_differ(write, tmp_path):
    rows = cells((2, 3), lambda row, bs: H[: 2 + 2 * row, bs])
    path = write(tmp_path / "h.mat", H=cells((2,), lambda k: H[: 2 + 2 * k]), G=rows)
    with pytest.raises(InputError, match=r"'H\{1\}'.*\[2, 3, 2\].*\[4, 3, 2\]; name one"):
        flat(path)
    for name in ("H{2}", "H{1, 2}"):
        assert_array_equal(flat(path, variable=name), H)
    assert_array_equal(flat(path, "bs,ut,ant", variable="G{2,:}"), H)


@each_version
def test_an_empty_cell_is_refused_or_a_missing_link(write, tmp_path):
    held, h = cells((4, 3), links), H.copy()
    held[0, 0], h[0, 0] = np.zeros((0, 0)), 0
    path = write(tmp_path / "h.mat", H=held)
    with pytest.raises(InputError, match="an empty piece"):
        flat(path)
    assert_array_equal(flat(path, nan="missing"), h)


@each_version
def test_it_is_not_guessed_which_axis_of_length_1_has_no_name(write, tmp_path):
    path = write(tmp_path / "h.mat", H=cells((1, 3), links))
    with pytest.raises(InputError, match=r"shape \[1, 3, 2, 1\], but axes names 3"):
        flat(path)
    assert_array_equal(flat(path, "ut,bs,ant,batch"), H[:1])


@each_version
def test_a_plain_array_goes_before_pieces_that_fit_too(write, tmp_path):
    assert_array_equal(flat(write(tmp_path / "a.mat", W=cells((4, 3), links), H=2 * H)), 2 * H)
    path = write(tmp_path / "b.mat", users=structs((4,), xy=lambda _: np.ones(2)), g=H.real[..., 0])
    assert_array_equal(flat(path, "ut,bs"), H.real[..., :1])


@each_version
def test_parts_in_two_cell_arrays_are_paired_and_never_taken_alone(write, tmp_path):
    real, imag = (cells((3,), lambda bs, part=part: part(H[:, bs])) for part in (np.real, np.imag))
    path = write(tmp_path / "h.mat", H_re=real, H_im=imag)
    assert_array_equal(flat(path, "bs,ut,ant"), H)
    for name in ("H_re{2}", "H_re{:}"):
        with pytest.raises(InputError, match="one part of a complex array"):
            flat(path, "bs,ut,ant", variable=name)


@pytest.mark.parametrize("write", NAMED_WRITERS)
def test_one_variable_for_each_point_in_the_order_of_their_numbers(write, tmp_path):
    path = write(tmp_path / "h", H10=H[:, 2], H2=H[:, 1], H1=H[:, 0], Hest=H[:, 0])
    with pytest.raises(InputError, match=r"'H\*' to join"):
        flat(path, "bs,ut,ant")
    assert_array_equal(flat(path, "bs,ut,ant", variable="H*"), H)
    assert_array_equal(flat(path, "bs,ut,ant", variable="H10, Hest"), H[:, [2, 0]])
    with pytest.raises(InputError, match="no variable 'H3'"):
        flat(path, "bs,ut,ant", variable="H1,H3")


def test_each_number_in_a_name_is_an_axis(tmp_path):
    parts = {"re": H.real, "im": H.imag}
    arrays = {f"bs{b}/ue{u}/{key}": parts[key][u, b] for u, b in np.ndindex(4, 3) for key in parts}
    path = write_hdf5(tmp_path / "h.h5", **arrays)
    assert_array_equal(
        flat(path, "bs,ut,ant", variable="bs*/ue*/re", imag_variable="bs*/ue*/im"), H
    )


def test_a_changed_byte_in_the_last_cell_is_caught(tmp_path):
    held = cells((3,), lambda bs: random_channel(40, 30, seed=bs))
    content = bytearray(write_mat_v7(tmp_path / "h.mat", H=held).read_bytes())
    content[-2000] ^= 1
    with pytest.raises(InputError, match="Copy or save it again"):
        flat(bytes(content), "bs,ut,ant")


def test_too_many_pieces_and_a_cell_that_holds_itself_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "MAX_PIECES", 20)
    path = write_mat_v73(tmp_path / "h.mat", H=cells((3,), point))
    with h5py.File(path, "a") as file:
        file["H"][0, 0] = file["H"].ref
    with pytest.raises(InputError, match="limit of 20"):
        flat(path, "bs,ut,ant")
