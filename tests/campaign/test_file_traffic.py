"""FTP studies in which some drops have no file."""

import numpy as np
import pytest
from campaign_cases import invoke, write_replay

import dps_rrm

pytestmark = pytest.mark.sionna

KEYS = [
    "seed=2",
    "traffic.run_on_ms=0",
    "traffic.model=ftp",
    "traffic.file_mb=0.01",
    "sweep.traffic.files_per_s=8,0.001",
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ftp")


@pytest.fixture(scope="module")
def printed(folder):
    options = (part for key in KEYS for part in ("--set", key))
    result = invoke("run", write_replay(folder), "--out", folder, *options)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def results(folder, printed):
    return dps_rrm.load_results(folder)


def test_drops_without_a_file_are_left_out_and_the_rest_are_counted(results, printed, folder):
    files = results.table("files", case=0).query("scheme == 'dps'")
    by_drop = files.groupby("drop")["perceived_mbps"].mean()
    assert 1 < len(by_drop) < 6
    case = results.summary["cases"][0]
    assert case["schemes"]["dps"]["perceived_mbps"] == pytest.approx(by_drop.mean(), rel=1e-9)
    assert case["kpi_drops"]["dps"]["perceived_mbps"] == len(by_drop)
    assert case["kpi_drops"]["dps"]["throughput_mbps"] == 6

    offered_bits = results.table("schemes", case=0).query("scheme == 'dps'")["offered_bits"].sum()
    assert case["files"]["dps"]["files"] == offered_bits / 80_000
    for text in printed.stdout, (folder / "report.html").read_text("utf-8"):
        assert f"6 drops, {len(files)} files" in text
        assert f"in {len(by_drop)} drops" in text


def test_without_any_file_only_the_networks_totals_are_defined(results):
    means = results.summary["cases"][1]["schemes"]["dps"]
    assert {kpi for kpi, value in means.items() if value is not None} == {
        "macro_utilisation",
        "tx_power_w",
        "consumed_power_w",
        "throughput_mbps",
        "offered_mbps",
        "spectral_efficiency",
        "utilisation",
        "bits_per_joule",
        "handover_rate_hz",
    }


def test_no_delay_exceeds_the_run(results):
    assert 0 < np.nanmax(results.table("users")["delay_ms"]) <= 40
    assert 0 < np.nanmax(results.drops["delay_ms"]) <= 40


@pytest.mark.parametrize("words", ["fewer than 20 files", "never finished", "still filling"])
def test_a_short_window_is_called_out_everywhere(results, printed, folder, words):
    assert words in printed.stderr
    assert words in (folder / "report.html").read_text("utf-8")
    assert words in " ".join(results.summary["cautions"])
