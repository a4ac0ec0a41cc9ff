import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import ValidationError

from dps_rrm.campaign.memory import check_memory, estimate_memory
from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario, Scheme, scenario_keys
from dps_rrm.scheduler import SCHEMES
from dps_rrm.simulation.kpis import KPIS

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
REPLAY = {"schemes": ["dps"], "channel": {"model": "file", "file": "h.npy"}}


def builtin(name, **network):
    keys = tomllib.loads((ROOT / "scenarios" / f"{name}.toml").read_text(encoding="utf-8"))
    keys["network"] |= network
    return Scenario(**keys)


def manual_row(name, field):
    limits = {
        bound: getattr(rule, bound)
        for rule in field.metadata
        for bound in ("ge", "le")
        if hasattr(rule, bound)
    }
    allowed = f"{limits['ge']:.7g} to {limits['le']:.7g}" if limits else ""
    if choices := re.match(r"[\w.\[]*?Literal\[(.*?)\]", str(field.annotation)):
        allowed = choices[1].replace("'", "") if name != "schemes" else ""
    default = "" if field.default is None else f"`{json.dumps(field.default)}`"
    extra = field.json_schema_extra
    return f"| `{name}` | {default} | {extra['unit']} | {allowed} | {extra['meaning']} |"


def test_the_manual_lists_every_key_with_its_default_unit_and_range():
    section = MANUAL.split("\n## Keys\n")[1].split("\n## ")[0]
    listed = [line for line in section.splitlines() if line.startswith("| `")]
    assert listed == [manual_row(name, field) for name, field in scenario_keys().items()]


def test_the_manual_defines_every_kpi():
    assert [kpi.name for kpi in KPIS if f"`{kpi.name}`" not in MANUAL] == []


def test_scenarios_offer_exactly_the_schedulers_schemes():
    assert set(get_args(get_args(Scheme)[0])) == set(SCHEMES)


def test_names_may_come_in_any_letter_case():
    loud = Scenario(schemes=["DPS", "CsCb-RSRP"], channel={"model": "UMi"})
    assert loud == Scenario(schemes=["dps", "cscb-rsrp"], channel={"model": "umi"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ttis": 0}, "ttis"),
        ({"ttis": True}, "expected a number"),
        ({"traffic": {"rate_mbps": float("nan")}}, "traffic.rate_mbps"),
        ({"schemes": ["dps", "DPS"]}, "dps twice"),
        ({"network": {"sites": 19}, "users": {"per_sector": 100}}, "use at most 87"),
        ({"network": {"antennas": 3, "cross_polarized": True}}, "network.antennas"),
        ({"network": {"antenna_rows": 4, "cross_polarized": True}}, "2 cross-polarized pairs"),
        ({"carrier": {"prbs": 12, "bandwidth_mhz": 10}}, "span 2.16 MHz"),
        ({"carrier": {"subcarrier_spacing_khz": 30, "bandwidth_mhz": 10}}, "span 18 MHz"),
        ({"channel": {"model": "rma"}, "users": {"high_loss_fraction": 0.2}}, "only low-loss"),
        ({"users": {"hotspot_fraction": 0.5}}, "set nodes.per_sector"),
        ({"channel": {"file": "h.npy"}}, "would be ignored"),
        ({"channel": {"model": "file"}}, "needs a path"),
        (REPLAY | {"schemes": ["cscb-location"]}, "no positions"),
        (REPLAY | {"coordination": {"clusters": "site"}}, "no sites"),
        ({"coordination": {"cluster_list": [[0]]}}, "would be ignored"),
        ({"coordination": {"clusters": "list"}}, "needs lists of points"),
        ({"coordination": {"clusters": "list", "cluster_list": [[0], [0]]}}, "point 0 twice"),
        ({"coordination": {"clusters": "list", "cluster_list": [[21]]}}, "names point 21"),
        ({"coordination": {"clusters": "list", "cluster_list": [[0]]}}, "leaves out point 1"),
    ],
)
def test_a_faulty_scenario_is_refused_with_the_cause(keys, message):
    with pytest.raises(ValidationError, match=re.escape(message)):
        Scenario(**keys)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_lte_scenarios_compare_all_schemes_within_8_gb_and_scale_by_one_key(number):
    small, large = (builtin(f"lte-comp-{number}", sites=sites) for sites in (7, 19))
    assert set(small.schemes) == set(SCHEMES) - {"jt", "ncjt"}
    assert estimate_memory(small) < 8e9
    assert (large.num_ut, large.num_bs) == (small.num_ut * 19 // 7, small.num_bs * 19 // 7)


def test_a_run_that_cannot_fit_is_refused_with_its_estimate():
    huge = Scenario(
        network={"sites": 19, "antennas": 64},
        nodes={"per_sector": 10},
        users={"per_sector": 80, "antennas": 4},
    )
    with pytest.raises(InputError, match=rf"about {estimate_memory(huge) / 1e9:.1f} GB.*fewer"):
        check_memory(huge)


def test_every_worker_counts_towards_the_memory():
    with pytest.raises(InputError, match="fewer workers"):
        check_memory(Scenario(), workers=100_000)


def test_checking_a_scenario_loads_no_framework():
    code = (
        "import sys; from dps_rrm.campaign import memory; from dps_rrm.scenario import schema;"
        "memory.estimate_memory(schema.Scenario());"
        "sys.exit(bool({'sionna', 'tensorflow', 'torch', 'numba'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
