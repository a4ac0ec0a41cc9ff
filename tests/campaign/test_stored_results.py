"""Releases 0.1.0 to 0.3.0 wrote ``stored-*``. Every release must open them: never rewrite them."""

import json
import shutil

import pandas as pd
import pytest
from campaign_cases import STORED, invoke, snapshot

import dps_rrm
from dps_rrm.errors import InputError
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.validation import flatten

STORED_FTP = STORED.with_name("stored-v1-ftp")
STORED_0_2 = STORED.with_name("stored-0.2.0")
STORED_0_3 = STORED.with_name("stored-0.3.0")


@pytest.fixture(scope="module")
def results():
    return dps_rrm.load_results(STORED)


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "results")


@pytest.mark.parametrize("folder", [STORED, STORED_0_2, STORED_0_3], ids=lambda path: path.name)
def test_the_stored_summary_is_still_what_its_drops_give(folder):
    results, stored = (
        dps_rrm.load_results(folder),
        json.loads((folder / "summary.json").read_text()),
    )
    for then, now in zip(stored["cases"], results.summary["cases"], strict=True):
        assert len(then.pop("cautions", now["cautions"])) == len(now["cautions"])
        assert then.pop("values") == now["values"]
        then = {key: value for key, value in flatten(then) if value is not None}
        now = dict(flatten(now))
        assert {key: now[key] for key in then} == pytest.approx(then, rel=1e-9, abs=0)
    assert results.summary["schemes"] == results.summary["cases"][0]["schemes"]
    assert stored.keys() <= results.summary.keys()


def test_means_are_those_of_the_parquet_files(results):
    tables = [pd.read_parquet(path) for path in STORED.glob("drops/case001-*/points.parquet")]
    power = sum(table.query("scheme == 'dps'")["tx_power_w"].sum() for table in tables) / 2
    row = results.kpis.query("case == 1 and scheme == 'dps' and kpi == 'tx_power_w'").iloc[0]
    assert row["mean"] == pytest.approx(power, rel=1e-9, abs=0)
    assert (row["traffic.rate_mbps"], row["drops"]) == (0.4, 2)


@pytest.mark.parametrize(
    "name", ["schemes", "users", "points", "distributions", "tracks", "traces"]
)
def test_a_table_holds_every_drop_with_its_swept_values(results, name):
    table = results.table(name)
    assert list(table.columns[:4]) == ["case", "traffic.rate_mbps", "drop", "scheme"]
    found = table[["traffic.rate_mbps", "drop"]].drop_duplicates().to_numpy().tolist()
    assert found == [[0.2, 0], [0.2, 1], [0.4, 0], [0.4, 1]]
    assert set(results.table(name, case=1, drop=0)[["case", "drop"]].itertuples(False)) == {(1, 0)}


@pytest.mark.parametrize(
    "stored", [STORED, STORED_FTP, STORED_0_2, STORED_0_3], ids=lambda path: path.name
)
def test_every_stored_table_opens_unchanged(stored):
    results = dps_rrm.load_results(stored)
    paths = [path for path in stored.glob("drops/case000-drop0001/*") if path.stem != "kpis"]
    assert len(paths) >= 5
    for path in paths:
        then = pd.read_parquet(path)
        assert results.table(path.stem, case=0, drop=1)[then.columns].equals(then)


@pytest.mark.parametrize(
    ("stored", "figure"), [(STORED_0_2, "sleep-time"), (STORED_0_3, "tracks")], ids=["0.2", "0.3"]
)
def test_an_older_folder_keeps_its_kpis_and_scenario_and_can_be_reported(tmp_path, stored, figure):
    folder = shutil.copytree(stored, tmp_path / "results")
    results, before = dps_rrm.load_results(folder), snapshot(folder / "drops")
    then = pd.concat(map(pd.read_parquet, sorted(folder.glob("drops/*/kpis.parquet"))))
    assert results.drops[then.columns].equals(then.reset_index(drop=True))
    assert load_scenario(results.manifest["scenario"]).ttis == results.settings(0)["ttis"]
    assert invoke("report", folder).exit_code == 0
    assert (folder / "figures" / f"{figure}.pdf").exists()
    assert snapshot(folder / "drops") == before


def test_undefined_kpis_that_were_stored_as_numbers_no_longer_count():
    paths = sorted(STORED_FTP.glob("drops/*/kpis.parquet"))
    then = pd.concat(map(pd.read_parquet, paths), ignore_index=True)
    results = dps_rrm.load_results(STORED_FTP)
    now = results.drops[then.columns]
    idle, too_long = then["offered_mbps"] == 0, then["delay_ms"] > 100
    assert idle.any()
    assert too_long.any()
    assert now.loc[idle, ["perceived_mbps", "bler", "outage", "fairness"]].isna().all(axis=None)
    assert now["delay_ms"].isna().equals(idle | too_long)
    assert now[~idle & ~too_long].equals(then[~idle & ~too_long])
    assert now.fillna(then).equals(then)
    mean = then[~idle].query("scheme == 'dps'")["perceived_mbps"].mean()
    assert results.summary["schemes"]["dps"]["perceived_mbps"] == pytest.approx(mean, rel=1e-9)
    assert "by user, not by file" in results.summary["cautions"][0]


def test_an_unknown_table_lists_the_stored_ones(results):
    with pytest.raises(InputError, match=r"no table 'user'.*users"):
        results.table("user")


def test_missing_drops_are_counted_and_warned_of(folder):
    for name in ("case000-drop0000", "case000-drop0001", "case001-drop0000"):
        shutil.rmtree(folder / "drops" / name)
    with pytest.warns(UserWarning, match="3 of 4 drops are missing"):
        summary = dps_rrm.load_results(folder).summary
    assert not summary["complete"]
    assert summary["missing_drops"][2] == {"case": 1, "drop": 0, "reason": "not run yet"}
    assert [case["drops"] for case in summary["cases"]] == [0, 1]
    assert summary["cases"][1]["ci95"]["dps"]["tx_power_w"] is None
    assert json.loads(json.dumps(summary, allow_nan=False)) == summary


def test_a_damaged_drop_is_named(folder):
    path = folder / "drops/case001-drop0001/kpis.parquet"
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match=r"damaged\. Delete the folder case001-drop0001"):
        dps_rrm.load_results(folder)


def test_a_later_format_asks_for_an_upgrade(folder):
    (folder / "manifest.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="Upgrade dps-rrm"):
        dps_rrm.load_results(folder)
