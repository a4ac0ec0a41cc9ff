"""Sionna RT's channels reach the plugin; the tests marked ``raytracing`` trace real rays."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from channel_files import random_channel
from numpy.testing import assert_allclose, assert_array_equal

from dps_rrm.errors import InputError
from dps_rrm.sionna import from_paths

LOOP = Path(__file__).parents[2] / "integrations" / "sionna_rt_loop.py"
CFR = random_channel(2, 1, 3, 4, 5, 6).astype(np.complex64)
CARRIER_HZ = 2e9
POINTS = np.array([[0.0, 0, 10], [300, 0, 10]])
USERS = np.array([[20.0, 5, 10], [290, -30, 10], [100, 80, 10]])
FREQUENCIES = 15e3 * np.arange(12)


@pytest.mark.parametrize("cfr", [CFR, (CFR.real, CFR.imag), [CFR.real, CFR.imag]])
def test_a_batch_axis_is_added(cfr):
    assert_array_equal(from_paths(cfr), CFR[None], strict=True)


@pytest.mark.parametrize("cfr", [CFR[None], CFR.real, (CFR, CFR), (CFR.real,), None])
def test_anything_else_is_refused(cfr):
    with pytest.raises(InputError, match=r"expected the result of paths\.cfr"):
        from_paths(cfr)


@pytest.mark.sionna
def test_a_frameworks_tensor_stays_one():
    from dps_rrm.sionna.backend import GENERATION

    if GENERATION == 1:
        from tensorflow import constant as as_tensor
    else:
        from torch import as_tensor
    h_freq = from_paths(as_tensor(CFR))
    assert type(h_freq) is type(as_tensor(CFR))
    assert_array_equal(h_freq.numpy(), CFR[None], strict=True)


@pytest.fixture(scope="module")
def free_space_paths():
    from sionna import rt

    scene = rt.load_scene()
    scene.frequency = CARRIER_HZ
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    for bs, position in enumerate(POINTS.tolist()):
        scene.add(rt.Transmitter(f"bs{bs}", position))
    for ut, position in enumerate(USERS.tolist()):
        scene.add(rt.Receiver(f"ut{ut}", position))
    return rt.PathSolver()(scene, max_depth=0)


@pytest.mark.raytracing
@pytest.mark.parametrize("out_type", ["drjit", "numpy", "torch"])
def test_free_space_gives_friis_gains_in_every_output_type(free_space_paths, out_type):
    h_freq = np.asarray(from_paths(free_space_paths.cfr(FREQUENCIES, out_type=out_type)))
    distance = np.linalg.norm(USERS[:, None] - POINTS, axis=-1)
    friis = 299_792_458 / CARRIER_HZ / (4 * np.pi * distance)
    assert h_freq.shape == (1, 3, 1, 2, 4, 1, 12)
    assert_allclose(np.abs(h_freq[0, :, 0, :, 3, 0, 7]), friis, rtol=1e-4)
    assert_allclose(h_freq[0], free_space_paths.cfr(FREQUENCIES, out_type="numpy"), rtol=1e-5)


@pytest.mark.raytracing
def test_paths_keep_the_delays_between_points(free_space_paths):
    from sionna.phy.ofdm import ResourceGrid

    from dps_rrm.sionna import DPSScheduler

    h_freq = from_paths(free_space_paths, 60e3 * np.arange(-12, 12))
    delay = np.linalg.norm(USERS[:, None] - POINTS, axis=-1) / 299_792_458
    turn = np.angle(h_freq[0, :, 0, :, 0, 0, 1] / h_freq[0, :, 0, :, 0, 0, 0])
    assert_allclose(turn, -2 * np.pi * 60e3 * delay, rtol=1e-3)

    block = DPSScheduler(ResourceGrid(1, 24, 60e3), 30.0, 0.0, scheme="jt")
    decision = block(h_freq, 1e-15)
    assert decision.bs_power.all()
    found, expected = (block.sinr(h, decision, 1e-15) for h in (free_space_paths, h_freq))
    assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.raytracing
def test_paths_and_impulse_responses_are_refused(free_space_paths):
    for wrong in (free_space_paths, free_space_paths.cir(), free_space_paths.cir(out_type="torch")):
        with pytest.raises(InputError, match=r"expected the result of paths\.cfr"):
            from_paths(wrong)


@pytest.mark.raytracing
def test_the_loop_delivers_the_same_traffic_on_about_the_power_of_cscb():
    results = runpy.run_path(str(LOOP))["main"]()
    power, throughput, bler = results["dps"]
    cscb_power, cscb_throughput, _ = results["cscb-channel"]
    assert 0 < power < 1.1 * cscb_power
    assert throughput == pytest.approx(cscb_throughput, rel=0.02, abs=0)
    assert throughput == pytest.approx(8 * 0.5, rel=0.05, abs=0)
    assert bler < 0.2
