import numpy as np
import pytest

from benchmarks.dense_urban import conventional_kpis, narrow_band, on_beams
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.topology import Layout
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.parameters import radio_of
from dps_rrm.simulation.placement import layout_of

pytestmark = pytest.mark.sionna


def test_the_keys_reach_the_array_and_the_users():
    scenario = load_scenario("dense-urban")
    array = {"bs_antennas": 32, "bs_rows": 2, "elements_per_port": 4, "vertical_spacing": 0.8}
    assert radio_of(scenario) == Radio(
        carrier_hz=4e9, num_prb=52, ut_antennas=4, cross_polarized=True, **array
    )
    users = {"floors": True, "cars": True, "outdoor_speed_kmh": 30, "high_loss_fraction": 0.2}
    assert layout_of(scenario) == Layout(isd_m=200, downtilt_deg=12, **users)


def test_a_report_of_one_beam_is_exact_for_a_plane_wave_on_its_grid():
    column, row = np.divmod(np.arange(16), 2)
    wave = np.exp(2j * np.pi * (column * 5 / 32 + row * 3 / 8))
    modes = np.concatenate([wave, 0.5j * wave]).reshape(1, 1, 1, 32)
    np.testing.assert_allclose(on_beams(modes, 1, rows=2), modes, rtol=1e-9)


def test_the_conventional_transmitter_loses_by_quantising_its_reports():
    scenario = narrow_band(4, **{"network.sites": 1, "ttis": 20, "warmup_ttis": 20})
    efficiency = conventional_kpis(scenario, 1)["spectral_efficiency"]
    assert 0 < efficiency["6 users, 4 beams"] < 0.9 * efficiency["6 users"]
