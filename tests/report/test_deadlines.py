"""Capacities, classes, delays and users' traces."""

import numpy as np
import pandas as pd
import pytest
from campaign_cases import write_replay

import dps_rrm
from dps_rrm.campaign.capacity import capacities
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.packets import delay_plates, trace_figure

CLASSES = [
    {"name": "<video>", "share": 0.67, "model": "frames", "rate_mbps": 1.5},
    {"name": "rest", "share": 0.33, "model": "full_buffer"},
]


def test_the_capacity_is_where_the_share_of_satisfied_users_falls_through_90_percent():
    loads = [6, 2, 4]
    curves = {"a": [0.6, 1, 1], "b": [0.2, 1, 0.8], "high": [0.9, 1, 1], "low": [0, 0.5, 0]}
    rows = [
        (case, drop, scheme, shares[case] + (scheme == "a" and case == 0) * (drop - 1) / 100)
        for scheme, shares in curves.items()
        for case in range(3)
        for drop in range(3)
    ]
    drops = pd.DataFrame(rows, columns=["case", "placement", "scheme", "satisfied_share"])
    found = capacities(drops, [{"users.per_sector": load} for load in loads], ["b"] * 3)
    assert found["capacity"].tolist() == pytest.approx([4.5, 3, np.inf, -np.inf])
    a = found.iloc[0]
    assert a["percent_low"] < a["percent"] == pytest.approx(50)
    # The capacity moves by 1.25 times the share, whose standard error is 0.01 / √3.
    assert a["ci95"] == pytest.approx(4.303 * 1.25 * 0.01 / 3**0.5, rel=0.01)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    scenario = write_replay(tmp_path_factory.mktemp("input"), placements=2)
    keys = {"traffic.classes": CLASSES, "trace_users": [1], "drops": 2, "ttis": 100}
    return dps_rrm.run(scenario, scenario.with_name("out"), overrides=keys)


@pytest.mark.sionna
def test_the_page_shows_the_classes_the_delays_and_the_traced_user(results):
    page = (results.folder / "report.html").read_text("utf-8")
    assert all(f'id="{name}"' in page for name in ("classes", "delays", "user-1"))
    assert "class &lt;video&gt;" in page
    rest = results.table("users").query("traffic_class == 'rest' and scheme == 'dps'")
    row = results.classes.query("traffic_class == 'rest' and kpi == 'throughput_mbps'").iloc[0]
    assert row["mean"] == pytest.approx(rest["throughput_mbps"].mean(), rel=1e-9, abs=0)


@pytest.mark.sionna
def test_a_delay_curve_counts_lost_packets_as_later_than_any_delay(results):
    (axes,) = next(delay_plates(CaseData(results, 0))).figure.axes
    assert axes.get_title() == "<video>, deadline 10 ms"
    delays = results.table("packets").query("scheme == 'dps'")["delay_ms"].fillna(np.inf)
    x, y = axes.lines[0].get_xydata().T
    assert len(x) > 3
    assert y == pytest.approx([(delays > delay).mean() for delay in x])


@pytest.mark.sionna
def test_a_trace_draws_the_stored_sinr_and_leaves_out_what_never_changes(results):
    trace = results.table("user_traces", drop=0)
    panels = {axes.get_ylabel(): axes for axes in trace_figure(trace, ["dps"]).axes}
    assert "Rank" not in panels
    sent = trace.query("scheme == 'dps' and point >= 0")[["tti", "sinr_db"]]
    np.testing.assert_array_equal(panels["SINR (dB)"].lines[-1].get_xydata(), sent)
