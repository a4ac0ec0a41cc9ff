"""The command behind the results page."""

import shutil
from pathlib import Path

import pytest

import dps_rrm
from benchmarks.results.__main__ import main
from benchmarks.results.plan import TABLES
from dps_rrm.scenario.file import load_scenario

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", TABLES)
def test_each_table_has_valid_runs_and_a_place_on_the_page(name):
    table = TABLES[name]
    for keys in table.runs.values():
        load_scenario(table.scenario, table.common | keys)
    assert f"<!-- {name} -->\n|" in (ROOT / "docs/results.md").read_text("utf-8")


@pytest.mark.sionna
def test_a_table_is_written_from_its_drops_and_grows_with_them(tmp_path):
    name = "quickstart"
    (tmp_path / "docs/img").mkdir(parents=True)
    for page in ("README.md", "docs/results.md"):
        shutil.copy(ROOT / page, tmp_path / page)
    small = ["ttis=2", "warmup_ttis=1", "carrier.prbs=6", "network.sites=1", "users.per_sector=1"]
    arguments = [name, "--out", str(tmp_path / "out"), "--pages", str(tmp_path)]
    arguments += [part for key in small for part in ("--set", key)]
    for drops in (1, 2):
        main([*arguments, "--drops", str(drops)])
    page = (tmp_path / "docs/results.md").read_text("utf-8")
    table = page.split(f"<!-- {name} -->")[1].split("<!-- end -->")[0]
    gains = dps_rrm.load_results(tmp_path / f"out/{name}-0").gains
    gain = gains.query("scheme == 'dps' and baseline == 'cscb-rsrp' and kpi == 'tx_power_w'")
    assert table.endswith(f"Measured with version {dps_rrm.__version__}.\n")
    assert table.splitlines()[3].startswith("| Perfect | 2 | `dps` |")
    assert f"{gain['percent'].item():+z,.1f}%" in table.splitlines()[6]
