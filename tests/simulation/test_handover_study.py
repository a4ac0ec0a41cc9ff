"""Whole drops with handover, on a replayed file."""

import numpy as np
import pytest

from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis

pytestmark = pytest.mark.sionna

USERS, TTIS = 4, 400


@pytest.fixture
def drop(tmp_path):
    """Users between three points within 0.02 dB, the first two of which form a cluster."""
    phase = np.random.default_rng(0).random((10, USERS, 3, 4))
    np.save(tmp_path / "h.npy", 1e-6 * np.exp(2j * np.pi * phase) * [[1], [0.999], [0.998]])

    def tables(schemes, ttis=TTIS, **handover):
        scenario = Scenario(
            schemes=schemes,
            ttis=ttis,
            warmup_ttis=0,
            channel={"model": "file", "file": str(tmp_path / "h.npy")},
            carrier={"prbs": 12},
            traffic={"rate_mbps": 0.1, "deadline_ms": 200},
            coordination={"clusters": "list", "cluster_list": [[0, 1], [2]]},
            handover=handover,
        )
        return simulate_drop(scenario, 1)

    return tables


def test_all_schemes_share_the_serving_cells_and_the_interruptions(drop):
    fixed = ["cscb-rsrp", "uncoordinated", "single-user"]
    tables = drop(["dps", *fixed], model="set5")
    tracks = tables["tracks"]
    assert (tracks.groupby(["user", "tti"])[["cell", "interrupted"]].nunique() == 1).all(axis=None)
    assert tracks["interrupted"].any()
    sent = tracks.query("point >= 0")
    assert not sent["interrupted"].any()
    assert (sent["point"] == sent["cell"])[sent["scheme"].isin(fixed)].all()
    assert (sent["point"] // 2 == sent["cell"] // 2).all()
    assert (sent["point"] != sent["cell"]).any()

    # All users are tracked, so the changes in their tracks are all handovers.
    cells = tracks.query("scheme == 'dps'")["cell"].to_numpy().reshape(USERS, TTIS)
    handovers = tables["handovers"].query("scheme == 'dps'")
    user, tti = np.nonzero(np.diff(cells))
    listed = handovers.query("tti > 0").sort_values(["user", "tti"])
    expected = np.column_stack([user, tti + 1, cells[user, tti], cells[user, tti + 1]])
    assert listed[["user", "tti", "source", "target"]].to_numpy().tolist() == expected.tolist()
    before = listed.groupby("user")["source"].shift().dropna()
    later = listed.loc[before.index]
    assert later["ping_pong"].tolist() == (later["target"] == before).tolist()
    assert later["ping_pong"].any()

    kpis = drop_kpis(tables)
    assert kpis["handover_rate_hz"].to_numpy() == pytest.approx(len(handovers) / USERS / 0.4)
    assert kpis["ping_pong_share"].to_numpy() == pytest.approx(handovers["ping_pong"].mean())
    assert (kpis["delay_p99_ms"] > 30).all()


def test_no_scheme_reaches_a_user_under_qout_and_its_lost_links_are_no_handovers(drop):
    # Each of the three equal points is 3 dB under the other two.
    tables = drop(
        ["dps", "cscb-rsrp"],
        ttis=160,
        model="a3",
        qout_db=-2,
        qin_db=0,
        t310_ms=0,
        reestablishment_ms=80,
    )
    kpis = drop_kpis(tables)
    assert (tables["tracks"]["point"] == -1).all()
    assert tables["tracks"].groupby("user")["cell"].nunique().max() > 1
    assert kpis["link_failure_rate_hz"].to_numpy() == pytest.approx(1 / 0.08)
    assert not kpis["handover_rate_hz"].any()


def test_a_cell_within_the_margin_serves_in_the_schemes_without_selection(drop):
    tracks = drop(["cscb-rsrp", "single-user"], ttis=20, margin_db=3)["tracks"].query("point >= 0")
    assert (tracks["point"] == tracks["cell"]).all()
    assert tracks["cell"].any()


def test_the_ideal_serving_cell_of_standing_users_never_changes(drop):
    tables = drop(["cscb-rsrp"], ttis=100)
    kpis = drop_kpis(tables).iloc[0]
    assert (kpis["handover_rate_hz"], "routes" in tables) == (0, False)
    assert kpis[["ping_pong_share", "link_failure_rate_hz"]].isna().all()
    assert kpis["delay_p99_ms"] < 30


@pytest.mark.parametrize(("model", "late_ms"), [("ideal", 0), ("a3", 100 + 80 + 160 + 50)])
def test_a_replayed_drive_hands_over_as_late_as_the_rule_says(tmp_path, model, late_ms):
    # Point 1 gains 20 dB a second and passes point 0 at 300 ms, so it leads by 2 dB 100 ms later.
    lead_db = 0.02 * (np.arange(1000) - 299.5)
    amplitude = 1e-6 * 10 ** (np.column_stack([0 * lead_db, lead_db]) / 20)
    np.save(tmp_path / "h.npy", amplitude[:, None, :, None] * np.ones(4, complex))
    scenario = Scenario(
        schemes=["dps"],
        ttis=1000,
        warmup_ttis=50,
        channel={"model": "file", "file": str(tmp_path / "h.npy")},
        coordination={"clusters": "network"},
        handover={"model": model, "error_db": 0, "filter_k": 0, "qout_db": -12},
    )
    deployment = deploy(scenario, 1, 1)
    cells = np.array([deployment.serving_at(50 + ms).cell[0] for ms in range(1000)])
    assert np.count_nonzero(np.diff(cells)) == 1
    # Measurements come every 40 ms.
    assert 0 <= cells.argmax() - (300 + late_ms) < (1 if model == "ideal" else 40)
