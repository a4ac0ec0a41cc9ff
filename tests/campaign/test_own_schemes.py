"""The caller's own schemes in a campaign, from Python and from the command line."""

import json
import shutil
import sys
from collections import Counter
from dataclasses import dataclass
from functools import partial

import pandas as pd
import pytest
from campaign_cases import POLICY, invoke, snapshot, stored_drops, write_policy, write_replay

import dps_rrm
from dps_rrm.campaign.policies import Policy, load_policies, policies_of_case
from dps_rrm.errors import InputError
from dps_rrm.scheduler import Scheme

pytestmark = pytest.mark.sionna

SHORT = {"drops": 2, "ttis": 40}
FLAGS = [f"--set={key}={value}" for key, value in SHORT.items()]
NAME = "<b>$mine"


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_replay(tmp_path_factory.mktemp("input"))


@pytest.fixture
def policy(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    sys.modules.pop("rules_of_mine", None)
    monkeypatch.setattr("dps_rrm.report.write_report", lambda results: None)
    return write_policy(tmp_path / "code")


@pytest.fixture(scope="module")
def finished(scenario, tmp_path_factory):
    """A run's folder and what it printed. The policy's file is gone."""
    home = tmp_path_factory.mktemp("own")
    sys.modules.pop("rules_of_mine", None)
    flag = f"{NAME}={write_policy(home / 'code')}:mine"
    options = ["--scheme", flag, "--baseline", "cscb-rsrp", "--out", home / "out"]
    result = invoke("run", scenario, *FLAGS, *options)
    assert result.exit_code == 0, result.stderr
    shutil.rmtree(home / "code")
    return home / "out", result.stdout


def assert_same_kpis(results, one, other):
    kpis = results.drops.set_index("scheme")
    ours, theirs = (kpis.loc[name].reset_index(drop=True) for name in (one, other))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_an_own_scheme_with_a_built_in_rule_gets_its_kpis_in_every_drop(finished):
    assert_same_kpis(dps_rrm.load_results(finished[0]), NAME, "cscb-rsrp")


def test_drops_that_replay_one_placement_get_no_interval_and_say_so(finished):
    results = dps_rrm.load_results(finished[0])
    assert results.kpis["ci95"].isna().all()
    assert results.gains[["ci95", "percent_low", "percent_high"]].isna().all(axis=None)
    assert "one placement" in results.summary["cautions"][0]


def test_every_scheme_is_shown_against_the_chosen_baseline(finished):
    folder, printed = finished
    gains = json.loads((folder / "summary.json").read_text())["gains"]
    assert gains[NAME]["cscb-rsrp"]["percent"]["tx_power_w"] == 0
    assert set(gains["dps"]) == {"cscb-rsrp", NAME}
    assert f"{NAME} vs cscb-rsrp" in printed
    page = (folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$mine minus cscb-rsrp" in page
    assert NAME not in page
    other = dps_rrm.load_results(folder, baseline=NAME)
    assert set(other.summary["gains"]["cscb-rsrp"]) == {NAME}


def test_each_schemes_time_is_shown_but_stays_out_of_the_summary(finished):
    folder, printed = finished
    timing = dps_rrm.load_results(folder).timing
    assert timing["scheme"].tolist() == ["dps", "cscb-rsrp", NAME]
    assert (timing["decision_ms"] > 0).all()
    assert "Time to decide a TTI" in printed
    assert "Time to decide a TTI" in (folder / "report.html").read_text("utf-8")
    assert "decision_ms" not in (folder / "summary.json").read_text()


def test_a_folder_goes_on_only_with_the_same_policy(finished, scenario, policy, tmp_path):
    folder = shutil.copytree(finished[0], tmp_path / "out")
    command = ["run", scenario, *FLAGS, "--set=drops=3", "--out", folder]
    flag, before = ["--scheme", f"{NAME}={policy}:mine"], snapshot(folder)
    policy.write_text(POLICY.replace("40", "41"))
    for refused in (invoke(*command), invoke(*command, *flag)):
        assert refused.exit_code == 2
        assert f'the digest of scheme "{NAME}"' in refused.stderr
    assert snapshot(folder) == before
    policy.write_text(POLICY)
    assert invoke(*command, *flag).exit_code == 0
    assert len(stored_drops(folder)) == 3


class Counting:
    def __init__(self):
        self.calls = 0

    def __call__(self, links):
        self.calls += 1
        return links.best(links.rsrp) if self.calls <= SHORT["ttis"] else links.allowed


@pytest.mark.usefixtures("policy")
@pytest.mark.filterwarnings("error:Scheme")
def test_each_drop_starts_from_a_copy_of_an_objects_state(scenario, tmp_path):
    rule = Counting()
    results = dps_rrm.run(scenario, tmp_path, overrides=SHORT, schemes={"own": Scheme(rule)})
    assert_same_kpis(results, "own", "cscb-rsrp")
    assert rule.calls == 0
    longer = SHORT | {"drops": 3}
    dps_rrm.run(scenario, tmp_path, overrides=longer, schemes={"own": Scheme(Counting())})
    assert set(results.summary["gains"]["own"]) == {"dps"}


@pytest.mark.usefixtures("policy")
def test_state_that_the_drops_share_is_warned_of(scenario, tmp_path):
    rule = Counting()
    schemes = {"own": Scheme(lambda links: rule(links))}
    with pytest.warns(UserWarning, match='"own" changed a global'):
        dps_rrm.run(scenario, tmp_path, overrides=SHORT, schemes=schemes)


@pytest.mark.usefixtures("policy")
def test_its_own_exception_reaches_the_caller_and_finished_drops_are_kept(scenario, tmp_path):
    calls = Counter()

    def fails_later(links):
        calls["all"] += 1
        return links.allowed if calls["all"] <= SHORT["ttis"] + 3 else {}["missing"]

    with pytest.raises(KeyError, match='TTI 3 of the scheme "own"') as caught:
        dps_rrm.run(scenario, tmp_path, overrides=SHORT, schemes={"own": Scheme(fails_later)})
    assert caught.traceback[-1].name == "fails_later"
    assert len(stored_drops(tmp_path)) == 1


@pytest.mark.usefixtures("policy")
@pytest.mark.parametrize("leave", [partial(next, iter(())), sys.exit], ids=["next", "exit"])
def test_a_policy_cannot_end_a_run_in_silence(scenario, tmp_path, leave):
    with pytest.raises(RuntimeError, match=r'"own" raised (StopIteration|SystemExit)'):
        dps_rrm.run(scenario, tmp_path, overrides=SHORT, schemes={"own": lambda seen: leave()})


@dataclass(frozen=True)
class Either:
    is_fixed: bool = False

    def __call__(self, links):
        return links.best(links.rsrp) if self.is_fixed else links.allowed


@pytest.mark.usefixtures("policy")
def test_a_sweep_varies_an_attribute_of_a_policy(scenario, tmp_path):
    keys = {"drops": 1, "sweep.schemes.own.is_fixed": [False, True]}
    results = dps_rrm.run(scenario, tmp_path, overrides=keys, schemes={"own": Scheme(Either())})
    power = results.drops.set_index(["schemes.own.is_fixed", "scheme"])["tx_power_w"]
    assert power[False, "own"] == power[False, "dps"] != power[True, "own"]
    assert power[True, "own"] == power[True, "cscb-rsrp"]


def test_it_varies_a_functions_argument_and_an_objects_attribute():
    def scaled(seen, calls=1):
        return calls * seen

    policies = Policy.of("f", scaled), Policy.of("v1.0", Counting())
    function, counting = policies_of_case(policies, {"schemes.f.calls": 3, "schemes.v1.0.calls": 5})
    assert (function.for_a_drop()(2), counting.for_a_drop().calls) == (6, 5)


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("schemes.owm.calls", "not one of your own schemes. Did you mean own"),
        ("schemes.own.call", "no attribute of it. Did you mean calls"),
        ("schemes.own.__class__", "no attribute of it"),
        ("schemes.own", "write schemes.NAME.FIELD"),
    ],
)
def test_a_wrong_attribute_is_refused_before_the_run(scenario, tmp_path, key, message):
    options = {"overrides": {f"sweep.{key}": [1]}, "schemes": {"own": Counting()}}
    with pytest.raises(InputError, match=message):
        dps_rrm.run(scenario, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command_line_prints_its_traceback(scenario, policy, tmp_path):
    result = invoke("run", scenario, "--scheme", f"{policy}:failing", "--out", tmp_path / "out")
    assert result.exit_code == 1
    assert 'return open("no such file")' in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["x={file}"], "NAME=FILE.py:OBJECT"),
        (["x={file}:other"], "defines no other"),
        (["x={file}:number"], "expected a function"),
        (["x=nowhere.py:mine"], "cannot read nowhere.py"),
        (["x=no_such.module:mine"], "no module no_such.module"),
        (["DPS={file}:mine"], "built-in scheme"),
        (["={file}:mine"], "cannot name a scheme"),
        (["x={file}:mine", "x={file}:failing"], "twice"),
    ],
)
def test_a_wrong_flag_is_explained(policy, flags, message):
    with pytest.raises(InputError, match=message):
        load_policies([flag.format(file=policy) for flag in flags])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schemes": ["dps"]}, "give each of your own schemes a name"),
        ({"schemes": {"x": "policy.py:mine"}}, "expected a function"),
        ({"baseline": "jt"}, "Choose from dps, cscb-rsrp"),
    ],
)
def test_a_wrong_argument_is_refused_before_anything_is_written(
    scenario, tmp_path, options, message
):
    with pytest.raises(InputError, match=message):
        dps_rrm.run(scenario, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_neither_a_scenario_nor_a_folder_can_load_code(finished, scenario, policy, tmp_path):
    policy.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n{POLICY}")
    named = f"{policy}:mine"
    own = scenario.with_name("own.toml")
    own.write_text(scenario.read_text().replace('"cscb-rsrp"', json.dumps(named)))
    assert invoke("run", own, "--out", tmp_path / "new").exit_code == 2
    folder = shutil.copytree(finished[0], tmp_path / "out")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["policies"][0]["name"] = named
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert dps_rrm.load_results(folder).summary["complete"]
    assert not (tmp_path / "ran").exists()
