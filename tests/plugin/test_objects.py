"""Sionna's own objects mean what the plain arrays mean."""

import numpy as np
import pytest
from plugin_cases import BATCH, NO, POINTS, USERS, channel, compiled, make_grid

from dps_rrm.errors import InputError
from dps_rrm.sionna import DPSScheduler, from_paths, rate_table
from dps_rrm.sionna.backend import phy, to_numpy, to_tensor

pytestmark = pytest.mark.sionna
H = channel()


def beams(h_freq, no=NO, options=None, **inputs):
    return to_numpy(DPSScheduler(make_grid(), **options or {})(h_freq, no, **inputs).precoder)


def test_stream_management_gives_the_candidates():
    streams = phy.mimo.StreamManagement(np.array([[0, 1], [0, 1], [1, 0], [1, 0]]), 2)
    decision = DPSScheduler(make_grid(), 46, -5)(H[:, :, :, :2], NO, candidates=streams)
    assert (decision.serving == [1, 1, 0, 0]).all()


def test_lists_of_tensors_are_arrays_also_in_a_graph():
    no = NO * np.arange(1.0, USERS + 1)
    options = {"bs_max_power_dbm": [30.0, 20.0, 10.0], "subband_size": 5}
    expected = beams(H, no, options)
    tensors = {
        "bs_max_power_dbm": [to_tensor(np.array(x)) for x in options["bs_max_power_dbm"]],
        "subband_size": to_tensor(np.array(5)),
    }
    block = DPSScheduler(make_grid(), **tensors)
    step = compiled(lambda h, no: block([h[0], h[1]], [no[i] for i in range(USERS)]).precoder)
    np.testing.assert_allclose(to_numpy(step(to_tensor(H), to_tensor(no))), expected, rtol=1e-5)


def test_users_may_be_grouped_by_sector():
    h, offset = H[:, :, :, :2], np.arange(BATCH * USERS).reshape(BATCH, USERS) / 4
    grouped = to_tensor(offset.reshape(BATCH, 2, 2))
    assert (beams(h, offset_db=grouped) == beams(h, offset_db=offset)).all()


@pytest.mark.parametrize("convert", [np.asarray, to_tensor])
def test_a_real_and_an_imaginary_part_are_one_channel(convert):
    pair = convert(H[0].real), convert(H[0].imag)
    np.testing.assert_allclose(beams(pair), beams(H[:1]), rtol=1e-6)


@pytest.mark.parametrize(
    ("h_freq", "advice"),
    [
        ((H, np.ones((BATCH, USERS, POINTS, 2))), "cir_to_ofdm_channel"),
        (H[0], "from_paths"),
        (H[0, :, :, 0, :, 0], "from_deepmimo"),
        ([H[0, :, :, 0, :, 0], H[0, :, :, 1, :2, 0]], "from_deepmimo"),
    ],
)
def test_a_channel_whose_meaning_is_not_plain_is_refused_with_advice(h_freq, advice):
    with pytest.raises(InputError, match=advice):
        beams(h_freq)


def test_a_grid_with_more_streams_than_are_sent_gets_a_warning():
    with pytest.warns(UserWarning, match="num_streams_per_tx=2"):
        DPSScheduler(phy.ofdm.ResourceGrid(1, 12, 15e3, num_streams_per_tx=2))


@pytest.mark.raytracing
def test_the_ray_tracers_objects_are_taken_as_they_come():
    from sionna import rt

    scene = rt.load_scene()
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for bs in range(2):
        scene.add(rt.Transmitter(f"bs{bs}", [300.0 * bs, 0, 10], power_dbm=20 + bs))
        scene.add(rt.Receiver(f"ut{bs}", [100.0 + 90 * bs, 50, 2]))
    paths = rt.PathSolver()(scene, max_depth=0)
    cfr = paths.cfr(rt.subcarrier_frequencies(H.shape[-1], 15e3), normalize_delays=False)
    caps = {"bs_max_power_dbm": [tx.power_dbm for tx in scene.transmitters.values()]}

    expected = beams(from_paths(cfr), options={"bs_max_power_dbm": [20, 21]})
    assert expected.any()
    for h_freq in (cfr, paths):
        np.testing.assert_allclose(beams(h_freq, options=caps), expected, rtol=1e-4)


def test_the_rate_table_takes_tensors_and_leaves_the_random_stream_alone():
    phy.config.seed = 3
    expected = to_numpy(phy.utils.complex_normal([4]))
    phy.config.seed = 3
    table = rate_table(to_tensor(np.array(6000)), table_index=2)
    np.testing.assert_array_equal(to_numpy(phy.utils.complex_normal([4])), expected)
    # TS 38.214, table 5.1.3.1-2: MCS 21 is 256-QAM at a rate of 711/1024.
    assert table.bits_per_re[table.mcs == 21].item() == pytest.approx(
        8 * 711 / 1024, rel=0.02, abs=0
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "num_re is 0"), ((144, 10), "bler_target holds 10"), ((144, 0.1, 3), "table is 3")],
)
def test_a_bad_rate_table_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        rate_table(*arguments)


def test_a_rate_table_for_subcarriers_in_place_of_resource_elements_gets_a_warning():
    with pytest.warns(UserWarning, match="times its data symbols"):
        rate_table(12)
