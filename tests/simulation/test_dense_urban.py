import pytest

from benchmarks.dense_urban import narrow_band
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.topology import Layout
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.parameters import radio_of
from dps_rrm.simulation.placement import layout_of

pytestmark = pytest.mark.sionna


def test_the_keys_reach_the_array_and_the_users():
    scenario = load_scenario("dense-urban")
    array = {"bs_antennas": 32, "bs_rows": 2, "elements_per_port": 4, "vertical_spacing": 0.5}
    assert radio_of(scenario) == Radio(
        carrier_hz=4e9, num_prb=52, ut_antennas=4, cross_polarized=True, **array
    )
    users = {"floors": True, "cars": True, "outdoor_speed_kmh": 30, "high_loss_fraction": 0.2}
    assert layout_of(scenario) == Layout(isd_m=200, downtilt_deg=12, min_distance_m=10, **users)


def test_coarser_reports_carry_less_on_32_ports():
    def efficiency(feedback):
        keys = {"network.sites": 1, "users.per_sector": 5, "ttis": 20, "warmup_ttis": 10}
        keys["csi.feedback"] = feedback
        kpis = drop_kpis(simulate_drop(narrow_band("dense-urban", 4, keys), 1))
        return kpis["spectral_efficiency"].item()

    assert 0 < efficiency("type1") < efficiency("type2") < efficiency("explicit")
