"""Studies with ``csi.feedback = "codebook"``."""

import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from dps_rrm.campaign.cautions import case_cautions
from dps_rrm.errors import InputError
from dps_rrm.feedback.codebook import bases
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Scheduler
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis

pytestmark = pytest.mark.sionna


def small(number, **keys):
    path = Path(__file__).parents[2] / "scenarios" / f"lte-comp-{number}.toml"
    scenario = tomllib.loads(path.read_text("utf-8")) | keys
    scenario["network"]["sites"], scenario["carrier"] = 1, {"prbs": 12}
    scenario["users"] |= {"per_sector": 4, "max_streams": 2}
    scenario["csi"]["feedback"] = "codebook"
    return Scenario(**scenario)


def replay(tmp_path, h, feedback):
    np.save(tmp_path / "h.npy", h)
    return Scenario(
        ttis=12,
        warmup_ttis=0,
        schemes=["dps", "single-user"],
        channel={"model": "file", "file": str(tmp_path / "h.npy")},
        carrier={"prbs": 12},
        csi={"feedback": feedback},
        traffic={"model": "full_buffer"},
        link={"round_trip_ms": 32},
        coordination={"clusters": "network"},
    )


def test_the_outer_loop_holds_the_bler_target():
    schemes = ["dps", "uncoordinated", "single-user"]
    keys = {"ttis": 200, "warmup_ttis": 120, "link": {"max_qam": 256}}  # Few reach its top MCS.
    kpis = drop_kpis(simulate_drop(small(1, schemes=schemes, **keys), 0))
    np.testing.assert_allclose(kpis["bler"], 0.1, atol=0.025)
    report = 1 + 2 * (4 + 4)
    np.testing.assert_allclose(kpis["feedback_bps"], np.array([3, 1, 1]) * report / 5e-3)


@pytest.mark.parametrize("number", [2, 4])
def test_the_lte_scenarios_run_with_their_own_schemes(number):
    scenario = small(number, ttis=10, warmup_ttis=0)
    kpis = drop_kpis(simulate_drop(scenario, 0)).set_index("scheme")
    assert (kpis["throughput_mbps"] > 0).all()
    assert kpis.loc["jt"].equals(kpis.loc["dps"])
    keys = {"csi.feedback": "codebook", "schemes": ["jt"], "traffic.model": "full_buffer"}
    assert "repeats dps" in next(case_cautions(keys | {"ttis": 200}, None, drops=1))


@pytest.mark.parametrize("feedback", ["codebook", "explicit"])
def test_the_network_cannot_tell_apart_channels_with_the_same_reports(
    feedback, tmp_path, monkeypatch
):
    """Each link has the same gain along its precoder, but its remainder is turned around."""
    rng, decisions, call = np.random.default_rng(0), defaultdict(list), Scheduler.__call__

    def watched(scheduler, *args, **inputs):
        decision = call(scheduler, *args, **inputs)
        decisions[scheduler.scheme].append(decision.stream_precoder.ravel())
        return decision

    monkeypatch.setattr(Scheduler, "__call__", watched)
    # Entries of ±1 and ±j, and powers of two, keep the long-term gains equal to the last bit.
    beams = bases(4, 1)[rng.integers(4, size=(1, 6, 3)), :, 0].conj()
    beams *= 2.0 ** rng.integers(-23, -19, (1, 6, 3, 1))
    for turn in (1j, -1j):
        h = beams * (1 + turn * np.array([1, -1, 1, -1]) / 4)
        simulate_drop(replay(tmp_path, h, feedback), 0)
    first, second = np.hstack([np.reshape(own, (2, -1)) for own in decisions.values()])
    assert first.any()
    assert np.array_equal(first, second) == (feedback == "codebook")


def test_other_antenna_counts_are_refused(tmp_path):
    for keys in ({"network": {"antennas": 8}}, {"nodes": {"per_sector": 1, "antennas": 1}}):
        with pytest.raises(ValueError, match=rf"{next(iter(keys))}.antennas is \d.*2 or 4"):
            Scenario(csi={"feedback": "codebook"}, **keys)
    with pytest.raises(InputError, match=r"point 0 of channel.file has 3 antennas"):
        simulate_drop(replay(tmp_path, np.full((1, 2, 2, 3), 1e-6), "codebook"), 0)
