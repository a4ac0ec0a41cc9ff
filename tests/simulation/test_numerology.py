"""Rates, times and energies in slots shorter than 1 ms, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from dps_rrm.scenario.schema import Scenario, scenario_keys
from dps_rrm.scenario.validation import with_value
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis

PRBS = 12
NOISE_W = 10 ** ((-174 + 9 - 30) / 10) * PRBS * 360e3
CAP_W = 10**1.6
MEGA_RES_PER_S = PRBS * 120 * 2000 / 1e6
FULL_BUFFER = {"model": "full_buffer"}


@pytest.fixture
def replay(tmp_path):
    def scenario(h, **keys):
        np.save(tmp_path / "h.npy", h)
        defaults = {
            "schemes": ["single-user"],
            "csi": {"data_pilots": 0},
            "ttis": 40,
            "warmup_ttis": 10,
            "channel": {"model": "file", "file": str(tmp_path / "h.npy")},
            "carrier": {"prbs": PRBS, "subcarrier_spacing_khz": 30},
            "coordination": {"clusters": "network"},
        }
        for name, value in keys.items():
            defaults[name] = defaults.get(name, {}) | value if isinstance(value, dict) else value
        return Scenario(**defaults)

    return scenario


def link(snr_db):
    return np.full((1, 1, 1, 1), np.sqrt(10 ** (snr_db / 10) * NOISE_W / CAP_W))


def kpis_of(scenario):
    return drop_kpis(simulate_drop(scenario, 0)).iloc[0]


@pytest.mark.sionna
def test_the_noise_is_that_of_the_wider_prbs(replay):
    users = simulate_drop(replay(link(12), traffic=FULL_BUFFER), 0)["users"]
    assert users["sinr_db"].item() == pytest.approx(12, rel=1e-4, abs=0)


@pytest.mark.sionna
@pytest.mark.parametrize(("qam", "bits", "bandwidth_mhz"), [(64, 6, None), (256, 8, 5)])
def test_a_strong_link_carries_the_top_mcs_in_every_slot(replay, qam, bits, bandwidth_mhz):
    keys = {"link": {"max_qam": qam}, "carrier": {"bandwidth_mhz": bandwidth_mhz}}
    kpis = kpis_of(replay(link(40), traffic=FULL_BUFFER, **keys))
    top_mbps = bits * 948 / 1024 * MEGA_RES_PER_S  # TS 38.214, tables 5.1.3.1-1 and -2
    assert kpis["throughput_mbps"] == pytest.approx(top_mbps, rel=0.04, abs=0)
    efficiency = kpis["throughput_mbps"] / (bandwidth_mhz or PRBS * 0.4)
    assert kpis["spectral_efficiency"] == pytest.approx(efficiency, rel=1e-9, abs=0)
    bits_per_joule = 1e6 * kpis["throughput_mbps"] / (130 + 4.7 * CAP_W)
    assert kpis["bits_per_joule"] == pytest.approx(bits_per_joule, rel=1e-6, abs=0)


@pytest.mark.sionna
def test_a_constant_rate_is_delivered_within_its_slot(replay):
    kpis = kpis_of(replay(link(40), traffic={"rate_mbps": 0.501}))
    assert kpis[["offered_mbps", "throughput_mbps", "delay_ms"]].tolist() == pytest.approx(
        [0.501, 0.501, 0.5], rel=1e-9, abs=0
    )


@pytest.mark.sionna
def test_four_times_the_spacing_is_the_same_drop_in_a_quarter_of_the_time(replay):
    h = np.random.default_rng(0).normal(size=(20, 4, 2, 2, 2)) @ [1, 1j]

    def tables(pace):
        # Twice the amplitude at four times the noise leaves every rounding as it is.
        scenario = replay(
            (h[0] + 0.4 * h) * link(15) * np.sqrt(pace),
            schemes=["cscb-rsrp"],
            carrier={"subcarrier_spacing_khz": 15 * pace},
            channel={"step_ms": 2 / pace},
            csi={"delay_ms": 3 / pace, "period_ms": 2 / pace},
            traffic={"model": "ftp", "file_mb": 0.002, "files_per_s": 100 * pace},
            link={"round_trip_ms": 5 / pace},
            coordination={
                "clusters": "list",
                "cluster_list": [[0], [1]],
                "exchange": "prices",
                "backhaul_ms": 3 / pace,
            },
        )
        return simulate_drop(scenario, 0)

    slow, fast = tables(1), tables(4)
    assert slow["schemes"]["first_failures"].item() > 0
    for name in ("users", "files"):
        rates = fast[name].filter(regex="_(mbps|hz)$") / 4
        times = fast[name].filter(regex="_ms$") * 4
        pd.testing.assert_frame_equal(fast[name].assign(**rates, **times), slow[name], rtol=1e-9)


def test_reports_and_a_files_samples_last_their_milliseconds(replay):
    numbered = np.arange(1.0, 21).reshape(-1, 1, 1, 1)
    scenario = replay(numbered, warmup_ttis=0, csi={"delay_ms": 1.5, "period_ms": 2})
    deployment = deploy(scenario, 0, 0)
    reports = Reports(scenario.csi, deployment, seed=0)
    used = [reports.at(t, deployment.channel.at(t)).csi.h.flat[0] for t in range(3, 12)]
    assert used == [1, 1, 1, 1, 3, 3, 3, 3, 5]


@pytest.mark.parametrize(("khz", "ms"), [(15, 8), (30, 8), (60, 4), (120, 2)])
def test_the_default_round_trip_fits_sixteen_harq_processes(khz, ms):
    scenario = Scenario(carrier={"subcarrier_spacing_khz": khz})
    assert scenario.link.round_trip_ms == ms
    assert Scenario().link.round_trip_ms == 8


@pytest.mark.parametrize("name", [name for name in scenario_keys() if name.endswith("_ms")])
def test_a_time_must_be_whole_ttis(name):
    section, key = name.split(".", 1)
    keys = {"schemes": ["dps"], "channel": {"model": "file", "file": "h.npy"}}
    keys = keys | {"coordination": {"clusters": "network"}} if section == "channel" else {}
    keys[section] = keys.get(section, {}) | with_value({}, key, 2.5)
    Scenario(**keys, carrier={"subcarrier_spacing_khz": 30})
    with pytest.raises(ValidationError, match=f"{name} is 2.5; use a whole number of TTIs"):
        Scenario(**keys)
