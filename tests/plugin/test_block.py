from dataclasses import fields

import numpy as np
import pytest
from plugin_cases import BATCH, NO, POINTS, SYMBOLS, USERS, channel, compiled, framework, make_grid

from dps_rrm import Scheduler
from dps_rrm.errors import InputError
from dps_rrm.sionna import DPSScheduler
from dps_rrm.sionna.backend import (
    TENSORFLOW,
    is_tensor,
    own_random_stream,
    phy,
    system,
    to_numpy,
    to_tensor,
)

pytestmark = pytest.mark.sionna

EFFECTIVE = [2, 3, 4, 5, 6, 7, 9, 10, 11, 12, 13, 14]
OPTIONS = {"bs_max_power_dbm": 30.0, "sinr_target_db": 5.0, "subband_size": 5}


@pytest.fixture(scope="module")
def grid():
    return make_grid()


def assert_same_decision(actual, expected):
    for field in fields(expected):
        tensor, array = getattr(actual, field.name), getattr(expected, field.name)
        assert is_tensor(tensor)
        assert tuple(tensor.shape) == array.shape
        np.testing.assert_allclose(to_numpy(tensor), array, rtol=1e-6, err_msg=field.name)


def beams(decision):
    """Each user's beam at every point, ``[batch, effective subcarrier, ut, bs, ant]``."""
    at_point = to_numpy(decision.serving)[..., None] == np.arange(POINTS)
    beam = at_point[..., None] * to_numpy(decision.precoder)[..., None, :]
    return beam[:, np.arange(len(EFFECTIVE)) // OPTIONS["subband_size"]]


def sionna_sinr(h, decision, **options):
    """Sionna's SINR, with one virtual transmitter for each user."""
    h_eff = np.einsum("burqatf,bfvqa->burvtf", h[..., EFFECTIVE], beams(decision))
    grid = phy.ofdm.ResourceGrid(SYMBOLS, len(EFFECTIVE), 15e3, num_tx=USERS)
    streams = phy.mimo.StreamManagement(np.eye(USERS, dtype=int), 1)
    receiver = phy.ofdm.LMMSEPostEqualizationSINR(grid, streams, precision="double")
    h_eff = to_tensor(h_eff[:, :, :, :, None] / NO**0.5)
    return to_numpy(receiver(h_eff, to_tensor(np.ones(1)), **options))


@pytest.mark.parametrize("scheme", ["dps", "cscb-rsrp", "uncoordinated", "jt"])
@pytest.mark.parametrize("wrap", [lambda function: function, compiled], ids=["eager", "graph"])
def test_the_block_is_the_scheduler_tti_after_tti(grid, scheme, wrap):
    options = {**OPTIONS, "scheme": scheme, "clusters": [[0, 1], [2]], "fairness_window": 5}
    block, scheduler = DPSScheduler(grid, **options), Scheduler(**options)
    backlog = np.array([np.inf, 0, np.inf, np.inf])

    @wrap
    def step(h, backlog):
        decision = block(h, NO, backlog=backlog, offset_db=1.0)
        return decision, block.sinr(h, decision, NO)

    for tti in range(3):
        h = channel(tti)
        decision, sinr = step(to_tensor(h), to_tensor(backlog))
        expected = scheduler(h[..., EFFECTIVE], NO, backlog=backlog, offset_db=1.0)
        assert_same_decision(decision, expected)
        assert (expected.serving >= 0).any(axis=(0, 1)).tolist() == [True, False, True, True]
        expected_sinr = scheduler.sinr(h[..., EFFECTIVE], expected, NO)
        np.testing.assert_allclose(to_numpy(sinr)[:, :, EFFECTIVE], expected_sinr, rtol=1e-4)


def test_a_decision_passes_from_one_graph_to_another(grid):
    block, h = DPSScheduler(grid, **OPTIONS), to_tensor(channel())
    decision = compiled(lambda h: block(h, NO))(h)
    sinr = compiled(lambda h, decision: block.sinr(h, decision, NO))(h, decision)
    np.testing.assert_array_equal(to_numpy(sinr), to_numpy(block.sinr(h, decision, NO)))


def test_xla_is_refused_with_advice_and_gradients_are_dropped(grid):
    block, h = DPSScheduler(grid, **OPTIONS), to_tensor(channel())
    if TENSORFLOW:
        with pytest.raises(InputError, match="without jit_compile"):
            framework.function(lambda h: block(h, NO), jit_compile=True, autograph=False)(h)
    else:
        assert not block(h.requires_grad_().conj(), NO).precoder.requires_grad


@pytest.mark.parametrize(
    ("given", "precision", "expected"),
    [("c8", None, "c8"), ("c16", None, "c16"), ("c16", "single", "c8"), ("c8", "double", "c16")],
)
def test_tensors_come_back_in_the_callers_precision(grid, given, precision, expected):
    block, h = DPSScheduler(grid, **OPTIONS, precision=precision), to_tensor(channel(dtype=given))
    decision = block(h, NO)
    sinr = block.sinr(h, decision, NO)
    assert isinstance(block, phy.Block)
    assert to_numpy(decision.precoder).dtype == expected
    assert to_numpy(sinr).dtype == to_numpy(decision.sinr_target).dtype == np.finfo(expected).dtype
    assert sinr.device == decision.precoder.device == h.device


def test_arrays_reach_the_scheduler_uncopied_and_come_back_as_arrays(grid):
    block, h = DPSScheduler(grid, **OPTIONS), np.ascontiguousarray(channel()[..., EFFECTIVE])
    decision = block(h, NO)
    assert isinstance(decision.precoder, np.ndarray)
    assert isinstance(block.sinr(h, decision, NO), np.ndarray)
    block.scheduler = lambda h_freq, no: h_freq
    assert block(h, NO) is h


def test_null_carriers_get_no_power_and_no_bits(grid):
    h = channel()
    h[..., [0, 1, 8, 15]] = np.nan
    needed = Scheduler(**OPTIONS)(h[..., EFFECTIVE], NO).bs_power
    # This cap suffices only if the null carriers take no share of it.
    block = DPSScheduler(grid, **OPTIONS | {"bs_max_power_dbm": 10 * np.log10(1050 * needed.max())})
    decision = block(to_tensor(h), NO)
    sinr = block.sinr(to_tensor(h), decision, NO)

    power = np.sum(np.abs(beams(decision)) ** 2, axis=(1, 2, 4))
    np.testing.assert_allclose(to_numpy(decision.bs_power), power, rtol=1e-5)
    np.testing.assert_allclose(power, needed, rtol=1e-4)
    assert np.flatnonzero(to_numpy(sinr).any(axis=(0, 1, 3, 4))).tolist() == EFFECTIVE
    narrow = block.sinr(to_tensor(h[..., EFFECTIVE]), decision, NO)
    eesm, mcs = system.EESM(), to_tensor(np.full((BATCH, USERS), 10, np.int32))
    np.testing.assert_allclose(to_numpy(eesm(sinr, mcs)), to_numpy(eesm(narrow, mcs)), rtol=1e-5)


@pytest.mark.parametrize(
    ("cut", "message"), [(np.s_[..., :13], "16, or its 12 effective"), (np.s_[0], "num_ut_ant")]
)
@pytest.mark.parametrize("convert", [np.asarray, to_tensor])
def test_a_channel_of_the_wrong_shape_is_refused(grid, cut, message, convert):
    with pytest.raises(InputError, match=message):
        DPSScheduler(grid)(convert(channel()[cut]), NO)


def test_a_forgotten_resource_grid_is_named():
    with pytest.raises(InputError, match="resource_grid is a float"):
        DPSScheduler(46.0)


def test_the_sinr_is_sionnas_without_its_whitening(grid):
    block, h = DPSScheduler(grid, **OPTIONS), channel(dtype=np.complex128)
    decision = block(h, NO)
    ours = block.sinr(h, decision, NO)[:, :, EFFECTIVE]
    expected = sionna_sinr(h, decision, interference_whitening=False)
    np.testing.assert_allclose(ours, expected, rtol=1e-8)
    assert ours.min() > 0


def test_quirk_sionnas_default_sinr_counts_interference_twice(grid):
    block, h = DPSScheduler(grid, **OPTIONS), channel(dtype=np.complex128)
    decision = block(h, NO)
    ratio = sionna_sinr(h, decision) / block.sinr(h, decision, NO)[:, :, EFFECTIVE]
    assert 0.5 < ratio.min() < 0.9
    assert ratio.max() < 1


def test_quirk_stream_management_refuses_unequal_cells():
    with pytest.raises((AssertionError, ValueError)):
        phy.mimo.StreamManagement(np.array([[1, 0], [1, 0], [0, 1]]), 1)


@pytest.mark.parametrize("ut_antennas", [1, 2, 4])
def test_the_sinr_is_that_of_symbols_sent_through_sionnas_channel(grid, ut_antennas):
    count = 4000
    h = channel(ut_antennas=ut_antennas)[..., :1, EFFECTIVE]
    block = DPSScheduler(grid, **OPTIONS, clusters=[[0, 1], [2]])
    decision = block(h, NO)
    rng = np.random.default_rng(1)
    symbols = 1j ** rng.integers(4, size=(BATCH, USERS, count, len(EFFECTIVE)))
    sent = np.einsum("bfuqa,butf->bqatf", beams(decision), symbols).astype(np.complex64)
    with own_random_stream(1):
        received = phy.channel.ApplyOFDMChannel()(to_tensor(sent), to_tensor(h), NO)

    # The best linear receiver, fitted to the symbols alone, leaves an error of 1 / (1 + SINR).
    y, s = to_numpy(received).astype(complex) / NO**0.5, symbols
    covariance = np.einsum("burtf,bustf->bfurs", y, y.conj()) / count
    correlation = np.einsum("burtf,butf->bfur", y, s.conj())[..., None] / count
    explained = (correlation.conj().mT @ np.linalg.solve(covariance, correlation)).real[..., 0]
    measured, ours = explained / (1 - explained), block.sinr(h, decision, NO)[:, 0]
    np.testing.assert_allclose(measured, ours, rtol=0.15, atol=0.02)
    assert measured.sum() == pytest.approx(ours.sum(), rel=0.01, abs=0)
