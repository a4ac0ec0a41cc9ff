"""Packets, files and traces of a lone user, whose link is so strong that they follow by hand."""

import numpy as np
import pandas as pd
import pytest

from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis

pytestmark = pytest.mark.sionna

# TS 38.214, 5.1.3.2: MCS 28 on 6 PRBs of 120 resource elements.
BLOCK_BITS = 3968
STRONG, WEAK = 1e-4, 1e-7


@pytest.fixture
def run(tmp_path):
    def tables(traffic, gain=(STRONG,), **keys):
        h = np.diag(gain).reshape(1, len(gain), len(gain), 1)
        np.save(tmp_path / "h.npy", h)
        scenario = Scenario(
            **{"schemes": ["single-user"], "ttis": 200, "warmup_ttis": 20} | keys,
            traffic=traffic,
            channel={"model": "file", "file": str(tmp_path / "h.npy")},
            carrier={"prbs": 6},
            coordination={"clusters": "network"},
        )
        return simulate_drop(scenario, 0)

    return tables


@pytest.mark.parametrize("deadline_ms", [10, 5])
def test_a_lone_users_frame_takes_as_many_ttis_as_it_fills_blocks(run, deadline_ms):
    tables = run({"model": "frames", "rate_mbps": 1.15, "deadline_ms": deadline_ms}, ttis=400)
    frames, kpis = tables["packets"], drop_kpis(tables).iloc[0]
    needed = np.ceil(frames["bits"] / BLOCK_BITS)
    np.testing.assert_array_equal(frames["delay_ms"], needed.where(needed <= deadline_ms))
    assert len(frames) in (23, 24)
    assert set(needed) >= {5, 6}
    assert kpis["satisfied_share"] == (deadline_ms == 10)
    assert kpis["packet_loss"] == (needed > deadline_ms).mean()
    row = tables["classes"].iloc[0]
    assert (row["traffic_class"], row["users"], row["packets"]) == ("frames", 1, len(frames))
    assert row["delay_p99_ms"] == min(needed.max(), deadline_ms)


def test_files_wait_in_line_and_the_drop_goes_on_until_the_last_has_finished(run):
    files = run({"model": "ftp", "file_mb": 0.02, "files_per_s": 40}, warmup_ttis=0)["files"]
    free, finish = 0, []  # In bits that the link could have carried.
    for arrival in files["arrival_tti"]:
        free = max(free, arrival * BLOCK_BITS) + 160_000
        finish.append(-(-free // BLOCK_BITS))
    assert (files["arrival_tti"] + files["transfer_ms"]).tolist() == finish
    assert finish[-1] > 200
    assert files["finished"].all()


def test_at_the_limit_files_are_unfinished_and_count_with_their_rate_so_far(run):
    tables = run({"model": "ftp", "files_per_s": 30, "run_on_ms": 50}, warmup_ttis=0)
    files = tables["files"]
    assert not files["finished"].any()
    assert (files["arrival_tti"] + files["transfer_ms"] == 250).all()
    expected = [BLOCK_BITS / 1e3] + [0] * (len(files) - 1)
    assert files["perceived_mbps"].tolist() == pytest.approx(expected, rel=1e-12, abs=0)
    assert tables["packets"]["delay_ms"].isna().all()


def test_the_time_after_the_window_changes_only_the_files(run):
    traffic = {"model": "ftp", "file_mb": 0.02, "files_per_s": 40}
    cut, whole = run(traffic | {"run_on_ms": 0}), run(traffic)
    for name in "schemes", "points":
        pd.testing.assert_frame_equal(cut[name], whole[name], check_exact=True)
    assert cut["files"]["finished"].sum() < whole["files"]["finished"].sum() == len(cut["files"])


def test_a_bit_that_is_decoded_after_its_deadline_counts_towards_outage(run):
    def totals(deadline_ms):
        tables = run({"rate_mbps": 0.3, "deadline_ms": deadline_ms}, schemes=["dps"], ttis=300)
        return tables["schemes"].iloc[0], drop_kpis(tables).iloc[0]

    (_, patient), (bits, hurried) = totals(30), totals(5)
    assert bits["late_bits"] / bits["offered_bits"] == pytest.approx(hurried["bler"], rel=0.3)
    assert (patient["outage"], hurried["outage"], hurried["satisfied_share"]) == (0, 1, 0)


@pytest.mark.parametrize("ttis", [1, 100])
def test_a_steady_queue_has_its_true_delay_in_any_window(run, ttis):
    # The link carries too little, so every bit leaves in the tenth TTI of its stay.
    kpis = drop_kpis(run({"rate_mbps": 20, "deadline_ms": 10}, warmup_ttis=200, ttis=ttis)).iloc[0]
    assert kpis["delay_ms"] == pytest.approx(10, rel=1e-6, abs=0)
    assert kpis["delay_p99_ms"] == 10


@pytest.mark.filterwarnings("ignore:Most users cannot be served")
def test_delay_is_undefined_until_a_bit_leaves(run):
    kpis = drop_kpis(run({}, gain=(1e-12,), warmup_ttis=2, ttis=3)).iloc[0]
    assert kpis[["delay_ms", "delay_p99_ms", "satisfied_share"]].isna().all()


def test_the_list_of_packets_is_limited_but_the_kpis_count_all(run, monkeypatch):
    monkeypatch.setattr("dps_rrm.simulation.packets.MAX_LISTED", 50)
    tables = run({})
    assert tables["packets"]["arrival_tti"].tolist() == list(range(50))
    assert tables["classes"]["packets"].item() == 200 - 29


def test_a_users_trace_adds_up_to_its_row_and_names_why_it_waits(run):
    classes = [
        {"name": "video", "share": 0.5, "model": "frames", "rate_mbps": 1},
        {"name": "bulk", "share": 0.5, "model": "full_buffer"},
    ]
    keys = {"gain": (WEAK, WEAK, 1e-12, 1e-12), "trace_users": [2, 0], "schemes": ["cscb-rsrp"]}
    tables = run({"classes": classes}, **keys)
    heard, deaf = (tables["user_traces"].query(f"user == {user}") for user in (0, 2))
    sent, row = heard[heard["subbands"] > 0], tables["users"].iloc[0]
    assert heard["tti"].tolist() == list(range(200))
    assert sent["sinr_db"].mean() == pytest.approx(row["sinr_db"], rel=1e-9, abs=0)
    assert sent[~sent["retransmission"]]["failed"].mean() == row["bler"]
    assert sent[["point", "rank", "deferral"]].drop_duplicates().to_numpy().tolist() == [[0, 1, ""]]
    assert (sent["sinr_db"] - sent["predicted_sinr_db"]).abs().median() < 2
    assert set(deaf[deaf["backlog_bits"] > 0]["deferral"]) == {"unreachable"}
    assert tables["classes"]["users"].tolist() == [2, 2]
    with pytest.raises(InputError, match="names user 4"):
        run({}, trace_users=[4])
