import gc
import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.drop import Drop, simulate_drop
from dps_rrm.simulation.kpis import drop_kpis

pytestmark = pytest.mark.sionna

SCENARIOS = Path(__file__).parents[2] / "scenarios"
PRBS = 12
NOISE_W = 10 ** ((-174 + 9 - 30) / 10) * PRBS * 180e3
CAP_W = 10**1.6
WITHOUT_POSITIONS = ["dps", "cscb-channel", "cscb-rsrp", "uncoordinated", "jt"]
UNDEFINED = [
    "feedback_bps",
    "ping_pong_share",
    "node_utilisation",
    "satisfied_share",
    "packet_loss",
    "handover_failure_share",
    "link_failure_rate_hz",
]


def kpis_of(tables):
    return drop_kpis(tables).set_index("scheme")


def small(name, **keys):
    """A built-in scenario on one site and two subbands."""
    scenario = tomllib.loads((SCENARIOS / f"{name}.toml").read_text(encoding="utf-8"))
    for change in ({"network": {"sites": 1}, "carrier": {"prbs": PRBS}}, keys):
        for key, value in change.items():
            scenario[key] = scenario.get(key, {}) | value if isinstance(value, dict) else value
    return Scenario(**scenario)


@pytest.fixture
def replay(tmp_path):
    def scenario(h, coordination=None, **keys):
        np.save(tmp_path / "h.npy", h)
        return Scenario(
            **{"schemes": ["dps"], "ttis": 60, "warmup_ttis": 10} | keys,
            channel={"model": "file", "file": str(tmp_path / "h.npy")},
            carrier={"prbs": PRBS},
            coordination={"clusters": "network"} | (coordination or {}),
        )

    return scenario


def lone_link(snr_db):
    return np.full((1, 1, 1, 1), np.sqrt(10 ** (snr_db / 10) * NOISE_W / CAP_W))


def fading(num_ut=6):
    """Three points whose channels change in every TTI; the last user has no link."""
    h = np.random.default_rng(0).normal(size=(20, num_ut, 3, 2, 2)) @ [1, 1j]
    h[:, -1] = 0
    return (h[0] + 0.4 * h) * lone_link(15)


def test_a_lone_link_at_full_power_has_the_sinr_of_its_link_budget(replay):
    scenario = replay(lone_link(12), schemes=["single-user"], traffic={"model": "full_buffer"})
    tables = simulate_drop(scenario, 0)
    estimated = 6 * 10**2.4 / (1 + 7 * 10**1.2)  # From six pilots.
    assert 10 ** (tables["users"]["sinr_db"].item() / 10) == pytest.approx(estimated, rel=1e-4)
    assert tables["points"]["tx_power_w"].item() == pytest.approx(CAP_W, rel=1e-6, abs=0)
    shannon_mbps = np.log2(1 + 10**1.2) * PRBS * 120 / 1e3
    assert 0.6 * shannon_mbps < tables["users"]["throughput_mbps"].item() < shannon_mbps


def test_a_strong_lone_link_carries_the_top_mcs_less_overhead_at_the_power_it_needs(replay):
    keys = {"link": {"bler_target": 0.01}, "csi": {"data_pilots": 0}}
    scenario = replay(lone_link(40), traffic={"model": "full_buffer"}, **keys)
    tables = simulate_drop(scenario, 0)
    user, point = tables["users"].iloc[0], tables["points"].iloc[0]
    top_mcs_bits = 6 * 948 / 1024  # TS 38.214, table 5.1.3.1-1
    assert user["throughput_mbps"] == pytest.approx(top_mcs_bits * PRBS * 0.120, rel=0.04, abs=0)
    needed_w = CAP_W * 10 ** ((user["sinr_db"] - 40) / 10)
    assert point["tx_power_w"] == pytest.approx(needed_w, rel=0.01, abs=0)


def test_a_lone_file_is_perceived_at_the_links_rate(replay):
    traffic = {"model": "ftp", "file_mb": 0.02, "files_per_s": 10}
    scenario = replay(lone_link(40), traffic=traffic, link={"bler_target": 0.01}, ttis=400)
    tables = simulate_drop(scenario, 0)
    assert tables["files"]["perceived_mbps"].max() == pytest.approx(
        6 * 948 / 1024 * PRBS * 0.120, rel=0.1, abs=0
    )
    assert 0 < kpis_of(tables).loc["dps", "utilisation"] < 0.6


def test_the_counted_share_chooses_files_and_changes_no_traffic(replay):
    traffic = {"model": "ftp", "file_mb": 0.02, "files_per_s": 200}
    whole, half = (
        simulate_drop(replay(lone_link(40), traffic=traffic | {"counted_share": share}, ttis=60), 0)
        for share in (1, 0.5)
    )
    early = whole["files"].query("arrival_tti < 30").reset_index(drop=True)
    assert 0 < len(early) < len(whole["files"])
    pd.testing.assert_frame_equal(half["files"], early, check_exact=True)
    pd.testing.assert_frame_equal(half["schemes"], whole["schemes"], check_exact=True)


def test_chase_combining_delivers_what_one_transmission_cannot(replay):
    def delivered(max_transmissions):
        link = {"max_transmissions": max_transmissions}
        keys = {"schemes": ["single-user"], "traffic": {"model": "full_buffer"}, "link": link}
        tables = simulate_drop(replay(lone_link(-10), csi={"data_pilots": 0}, **keys), 0)
        return tables["schemes"]["delivered_bits"].item()

    assert delivered(1) == 0 < delivered(4)


@pytest.mark.parametrize(
    "traffic",
    [
        {"model": "constant_rate", "rate_mbps": 1.5},
        {"model": "full_buffer"},
        {"model": "frames", "rate_mbps": 1},
        {"model": "ftp", "file_mb": 0.01, "files_per_s": 50, "run_on_ms": 0},
    ],
    ids=lambda traffic: traffic["model"],
)
def test_bits_offered_equal_bits_delivered_dropped_and_queued(replay, traffic):
    keys = {"csi": {"delay_ms": 3}, "link": {"max_transmissions": 2}, "traces": True}
    tables = simulate_drop(replay(fading(), schemes=WITHOUT_POSITIONS, traffic=traffic, **keys), 0)
    bits = tables["schemes"].set_index("scheme")
    assert (bits[["delivered_bits", "first_failures"]] > 0).all(axis=None)
    assert bits["queued_bits"].any()  # With full buffers, only if a late block happened to fail.
    came = bits["backlog_bits"] + bits["offered_bits"]
    assert came.equals(bits["delivered_bits"] + bits["dropped_bits"] + bits["queued_bits"])
    traced = tables["traces"].groupby("scheme")["delivered_bits"].sum()
    assert traced.to_dict() == bits["delivered_bits"].to_dict()
    assert (tables["points"]["tx_power_w"] <= CAP_W * (1 + 1e-6)).all()
    assert tables["users"].query("user == 5")["outage"].all()
    if traffic["model"] != "full_buffer":
        assert bits["offered_bits"].nunique() == 1


def test_a_schemes_result_does_not_depend_on_the_others(replay):
    keys = {"csi": {"delay_ms": 2, "error_db": -15}}
    alone = kpis_of(simulate_drop(replay(fading(), **keys), 3))
    among = kpis_of(simulate_drop(replay(fading(), schemes=WITHOUT_POSITIONS[::-1], **keys), 3))
    pd.testing.assert_series_equal(alone.loc["dps"], among.loc["dps"])


def test_the_margin_objective_trades_sum_power_for_the_busiest_points_power(replay):
    def power(objective):
        coordination = {"objective": objective}
        scenario = replay(fading()[:1], coordination, traffic={"rate_mbps": 0.5})
        return simulate_drop(scenario, 0)["points"]["tx_power_w"]

    least_sum, least_peak = power("power"), power("margin")
    assert least_peak.max() < least_sum.max()
    assert least_peak.sum() > least_sum.sum()


def test_hysteresis_lowers_the_switch_rate(replay):
    def switch_rate(**coordination):
        scenario = replay(fading(), coordination, traffic={"rate_mbps": 0.3})
        return kpis_of(simulate_drop(scenario, 0)).loc["dps", "switch_rate_hz"]

    assert switch_rate(hysteresis_db=10) < 0.5 * switch_rate()


def test_with_one_candidate_dps_is_cscb_rsrp(replay):
    keys = {"schemes": ["dps", "cscb-rsrp"], "traffic": {"rate_mbps": 0.3}, "ttis": 20}
    kpis = kpis_of(simulate_drop(replay(fading(), {"candidates": 1}, **keys), 0))
    pd.testing.assert_series_equal(kpis.loc["dps"], kpis.loc["cscb-rsrp"], check_names=False)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"coordination": {"objective": "energy"}},
        {"users": {"antennas": 2, "max_streams": 2}, "csi": {"feedback": "codebook"}},
    ],
    ids=["plain", "sleep", "streams and codebooks"],
)
def test_arrays_do_not_pile_up_over_the_ttis(keys, monkeypatch):
    def bytes_after(ttis):
        for _ in range(ttis):
            drop.finish_tti(drop.begin_tti())
        gc.collect()
        return sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces(arrays).traces)

    # The scheduler's spare memory is bounded, but would take longer than this to fill.
    monkeypatch.setattr("dps_rrm.scheduler.state.SPARE_BYTES", 0)
    monkeypatch.setattr("dps_rrm.simulation.packets.MAX_LISTED", 0)
    arrays = [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
    arrays.append(tracemalloc.Filter(False, "*/link/queues.py"))  # Held packets come and go.
    keys = keys | {"users": {"per_sector": 34} | keys.get("users", {})}
    keys |= {"schemes": ["dps"], "traffic": {"rate_mbps": 0.02}, "ttis": 10_000, "warmup_ttis": 0}
    drop = Drop(small("quickstart", **keys), 0, {})
    drop.finish_tti(drop.begin_tti())
    tracemalloc.start()
    try:
        # What a TTI keeps follows the number of users with data.
        before = max(map(bytes_after, (12, 3, 3)))
        after = min(map(bytes_after, (30, 3, 3)))
    finally:
        tracemalloc.stop()
    a_byte_for_each_user_and_tti = 100 * 30
    assert 0 < after < before + a_byte_for_each_user_and_tti


def test_the_same_seed_gives_the_same_tables_and_another_does_not():
    scenario = small("quickstart", ttis=10, warmup_ttis=0, traffic={"rate_mbps": 0.5})
    first, again, other = (simulate_drop(scenario, seed) for seed in (1, 1, 2))
    for name, table in first.items():
        pd.testing.assert_frame_equal(table, again[name], check_exact=True)
    assert not first["users"].equals(other["users"])


def test_dps_needs_less_power_than_cscb_for_the_same_traffic():
    keys = {"network": {"sites": 7}, "users": {"per_sector": 3}, "traffic": {"rate_mbps": 0.4}}
    kpis = kpis_of(simulate_drop(small("quickstart", ttis=60, warmup_ttis=30, **keys), 1))
    assert kpis["throughput_mbps"].tolist() == pytest.approx([63 * 0.4] * 4, rel=0.03, abs=0)
    fixed = kpis.loc[["cscb-location", "cscb-rsrp"], "tx_power_w"]
    assert kpis.loc["dps", "tx_power_w"] < fixed.min()


@pytest.mark.parametrize("name", ["quickstart", "lte-comp-2", "lte-comp-4"])
def test_a_single_tti_gives_finite_kpis_where_a_bit_arrived(name):
    kpis = kpis_of(simulate_drop(small(name, ttis=1, warmup_ttis=0, users={"per_sector": 3}), 0))
    arrived = kpis[kpis["throughput_mbps"] > 0].drop(columns=UNDEFINED)
    assert np.isfinite(arrived.to_numpy()).all()
    assert (kpis["throughput_mbps"] > 0).any()
    assert (kpis["tx_power_w"] > 0).all()


def test_bler_settles_at_its_target_with_late_csi_and_separate_clusters():
    scenario = small(
        "lte-comp-1",
        schemes=["dps"],
        ttis=200,
        warmup_ttis=200,
        network={"sites": 7},
        users={"per_sector": 2},
        link={"max_qam": 256},
    )
    assert (scenario.csi.delay_ms, scenario.users.speed_kmh) == (5, 3)
    users = simulate_drop(scenario, 1)["users"]
    below_the_top_mcs = users[users.sinr_db < 20]  # At the top, fewer blocks fail by design.
    assert len(below_the_top_mcs) > 10
    assert below_the_top_mcs.bler.mean() == pytest.approx(0.1, rel=0.25)
