from types import SimpleNamespace

import numpy as np
import pytest
from channel_files import cells, random_channel, write_mat_v7, write_mat_v73
from numpy.testing import assert_allclose

from dps_rrm.errors import InputError
from dps_rrm.files import from_deepmimo, inspect_channels, read_channels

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
        ([MACRO, NODE[:1]], 64, r"channels\[1\]' is \[1, 2, 1, 3, 1\].*\[5, 2, 1, 3, 1\]"),
        ([MACRO, NODE[..., :1]], 64, r"channels\[1\]' is \[5, 2, 1, 1, 1\]"),
        ([MACRO[0]], 64, r"channels\[0\] is complex128 \[2, 4, 3\]"),
        ([MACRO, NODE * np.nan], 64, r"channels\[1\] has NaN"),
        ([MACRO], 0, "fft_size"),
        ([MACRO], None, "Give fft_size"),
        ([version4(MACRO), version4(NODE, subcarriers=8)], None, "Give fft_size"),
        (version4(MACRO, freq_domain=0), None, "paths, not subcarriers"),
        ([version4(MACRO), version4(NODE, shift=1)], None, "other places"),
        ([[version4(MACRO)], [version4(NODE)]], None, "Only the antennas of different points"),
        ([{"user": [{"channel": MACRO[0]}]}], 64, "path of its file"),
        ({"H": MACRO}, 64, "lacks 'channel'"),
    ],
)
def test_bad_input_is_named(channels, fft_size, message):
    with pytest.raises(InputError, match=message):
        from_deepmimo(channels, fft_size=fft_size)


def test_scenes_follow_each_other_in_time():
    expected = np.concatenate([k * from_deepmimo([NODE, MACRO], fft_size=64) for k in (1, 2)], -2)
    version3 = [[{"user": {"channel": k * h}} for h in (NODE, MACRO)] for k in (1, 2)]
    assert_allclose(from_deepmimo(version3, fft_size=64), expected)
    scenes = [SimpleNamespace(datasets=[version4(k * NODE), version4(k * MACRO)]) for k in (1, 2)]
    assert_allclose(from_deepmimo(SimpleNamespace(datasets=scenes, n_scenes=2)), expected)
    assert_allclose(from_deepmimo(scenes), expected)
    alone = SimpleNamespace(datasets=[version4(MACRO), version4(2 * MACRO)], n_scenes=2)
    assert_allclose(from_deepmimo(alone), expected[:, :, :, 1:])


def polarisations(h):
    """The four blocks of ``[..., ut_ant, ant, freq]``, named by the point's and the user's half."""
    return {
        bs + ut: block
        for ut, rows in zip("VH", np.split(h, 2, axis=-3), strict=True)
        for bs, block in zip("VH", np.split(rows, 2, axis=-2), strict=True)
    }


def test_two_polarisations_double_the_antennas_at_both_ends():
    users = {name: {"channel": block} for name, block in polarisations(MACRO).items()}
    assert_allclose(from_deepmimo({"user": users}, fft_size=64)[0, :, :, 0, :, 0], 8 * MACRO)


def saved(points, fields=lambda h: {"channel": h}, **more):
    """``DeepMIMO_dataset`` as the MATLAB generators of versions 2 and 3 make it."""
    more = {"loc": np.ones(3), "path_params": {"ToA": np.ones(2)}} | more

    def point(bs):
        users = cells((len(points[bs]),), lambda ut: fields(points[bs][ut]) | more)
        masts = cells((len(points),), lambda _: fields(np.ones_like(points[0][0])))
        return {"loc": np.ones(3), "user": users, "basestation": masts}

    return cells((len(points),), point)


def dual(h):
    return {f"channel_{name}": block for name, block in polarisations(h).items()}


SIZE = {"num_OFDM": 64.0}
PAIR = [MACRO, 2j * MACRO]
FIRST = cells((2,), lambda bs: {"user": cells((5,), lambda ut: {"channel": PAIR[bs][ut, 0]})})
MOVING = random_channel(5, 2, 4, 3, 6)
LAYOUTS = {
    "version 1": (FIRST, SIZE, [h[:, :1] for h in PAIR]),
    "version 2": (saved(PAIR), SIZE, PAIR),
    "one point": (saved([MACRO]), SIZE, [MACRO]),
    "one subcarrier": (saved([MACRO[..., :1]]), SIZE, [MACRO[..., :1]]),
    "unequal arrays": (saved([NODE, MACRO]), SIZE, [NODE, MACRO]),
    "vertical only": (saved(PAIR, lambda h: {"channel_VV": h}), SIZE, PAIR),
    "two polarisations": (saved([MACRO[:, :, :2], MACRO], dual), SIZE, [MACRO[:, :, :2], MACRO]),
    "scenes": (
        cells((6,), lambda k: saved([MOVING[..., k], -MOVING[..., k]])),
        cells((6,), lambda _: SIZE),
        [MOVING, -MOVING],
    ),
    "5G NR": (saved([np.moveaxis(MOVING, -1, 1)]), {"OFDM_limit": 3.0}, [MOVING / 8]),
    "Python's": (
        cells((2,), lambda bs: {"user": {"channel": (NODE, MACRO)[bs]}}),
        {"OFDM": {"subcarriers": 64.0}},
        [NODE, MACRO],
    ),
}


@pytest.mark.parametrize("write", [write_mat_v7, write_mat_v73])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_saved_layout_gives_what_its_arrays_give(write, layout, tmp_path):
    dataset, parameters, arrays = LAYOUTS[layout]
    path = write(tmp_path / "d.mat", DeepMIMO_dataset=dataset, dataset_params=parameters)
    expected = from_deepmimo(arrays, fft_size=64)
    assert_allclose(from_deepmimo(path), expected, strict=True)
    assert inspect_channels(path, "DeepMIMO").shape == expected.shape


@pytest.mark.parametrize(
    ("points", "axes", "variable", "part"),
    [
        (PAIR, "bs,ut,ut_ant,ant,freq", None, np.s_[:]),
        (PAIR, "bs,ut,ut_ant,ant,freq", "D.user.channel", np.s_[:]),
        ([NODE, MACRO], "bs,ut,ut_ant,ant,freq", None, np.s_[:]),
        (PAIR, "ut,ut_ant,ant,freq", "D{2}.user.channel", np.s_[1:]),
        (PAIR, "deepmimo", "D{2}", np.s_[1:]),
    ],
)
def test_named_axes_and_pieces_get_their_gain_back_too(points, axes, variable, part, tmp_path):
    path = write_mat_v7(tmp_path / "d.mat", D=saved(points), params=SIZE)
    expected = from_deepmimo(points[part], fft_size=64)
    assert_allclose(read_channels(path, axes, variable=variable), expected)
    assert "64 subcarriers undone" in str(inspect_channels(path, axes, variable=variable))


def test_a_missing_fft_size_is_asked_for(tmp_path):
    path = write_mat_v7(tmp_path / "d.mat", D=saved(PAIR))
    with pytest.raises(InputError, match="Give fft_size"):
        read_channels(path, "bs,ut,ut_ant,ant,freq")
    assert_allclose(from_deepmimo(path, fft_size=64), from_deepmimo(PAIR, fft_size=64))
    with pytest.warns(UserWarning, match="may be a DeepMIMO dataset"):
        unmarked = read_channels(write_mat_v7(path, H=FIRST), "bs,ut,ant,freq")
    assert_allclose(unmarked, from_deepmimo(PAIR, fft_size=1)[:, :, :1])


@pytest.mark.parametrize(
    ("dataset", "parameters", "axes", "message"),
    [
        (saved(PAIR, ToA=np.ones(3)), SIZE, "deepmimo", "paths, not subcarriers"),
        (saved(PAIR), SIZE | {"generate_OFDM_channels": 0.0}, "deepmimo", "paths, not sub"),
        (saved([MACRO, MACRO[:2]]), SIZE, "deepmimo", "differ in their users"),
        (FIRST, SIZE, "time,ut,bs,ant", "--axes deepmimo"),
        (saved(PAIR), SIZE, "ut,bs,ant", "--axes deepmimo"),
        (MACRO, SIZE, "deepmimo", "exactly one DeepMIMO dataset"),
    ],
)
def test_a_saved_dataset_that_would_mislead_is_refused(
    dataset, parameters, axes, message, tmp_path
):
    with pytest.raises(InputError, match=message):
        read_channels(write_mat_v7(tmp_path / "d.mat", D=dataset, params=parameters), axes)
