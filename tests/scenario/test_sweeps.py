import tomllib

import pytest

from dps_rrm.campaign.manifest import Manifest
from dps_rrm.errors import InputError
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario, scenario_keys
from dps_rrm.scenario.sweep import expand
from dps_rrm.scenario.validation import flatten


def cases_of(toml, overrides=None):
    return expand(load_scenario(tomllib.loads(toml), overrides))


def test_every_combination_is_a_case_with_the_last_key_fastest():
    cases = cases_of('ttis = 9\n[sweep]\ncsi.delay_ms = [0, 5]\n"channel.model" = ["UMa", "umi"]')
    expected = [(0, "uma"), (0, "umi"), (5, "uma"), (5, "umi")]
    assert [(c.scenario.csi.delay_ms, c.scenario.channel.model) for c in cases] == expected
    assert [tuple(case.values.values()) for case in cases] == expected
    assert {case.scenario.ttis for case in cases} == {9}


def test_any_key_can_be_swept():
    defaults = dict(flatten(Scenario().model_dump(mode="json")))
    for key in scenario_keys().keys() - {"sweep"}:
        (case,) = cases_of("", {f"sweep.{key}": [defaults[key]]})
        assert (case.values, case.scenario) == ({key: defaults[key]}, Scenario())


def test_only_the_cases_have_to_be_valid():
    cases = cases_of("users.hotspot_fraction = 0.5\nsweep.nodes.per_sector = [1, 2]")
    assert [case.scenario.nodes.per_sector for case in cases] == [1, 2]


def test_setting_a_swept_key_ends_its_sweep():
    cases = cases_of("sweep.ttis = [1, 2]\nsweep.seed = [3, 4]", {"ttis": 7})
    assert [(case.scenario.ttis, case.scenario.seed) for case in cases] == [(7, 3), (7, 4)]
    assert len(cases_of("sweep.ttis = [1, 2]", {"sweep": {}})) == 1


@pytest.mark.parametrize(
    ("toml", "advice"),
    [
        ("sweep.csi.delay = [1]", "Did you mean csi.delay_ms?"),
        ("sweep.ttis = 5", "needs a list"),
        ("sweep.ttis = []", "needs a list"),
        ("sweep = [1]", "must be a table"),
        ("sweep.ttis = [5, 0]", "ttis = 0"),
        ("sweep.traffic.rate_mbps = [1, 1.0]", "traffic.rate_mbps = 1 twice"),
        ('[sweep]\ncsi.delay_ms = [1]\n"csi.delay_ms" = [2]', "twice"),
        (f"sweep.ttis = {[*range(1, 50)]}\nsweep.seed = {[*range(50)]}", "2,450 combinations"),
        ("drops = 100000\nsweep.seed = [1, 2]", "200,000 drops"),
    ],
)
def test_a_wrong_sweep_is_refused_before_anything_runs(toml, advice):
    with pytest.raises(InputError) as refusal:
        cases_of(toml)
    assert advice in str(refusal.value)


def drop_seeds(seed, drops):
    scenario = load_scenario({"seed": seed, "drops": drops})
    return Manifest.plan(scenario, expand(scenario)).cases[0].drop_seeds


def test_drop_seeds_are_distinct_and_do_not_depend_on_the_number_of_drops():
    assert drop_seeds(1, 100)[:3] == drop_seeds(1, 3)
    assert len({seed for scenario in range(10) for seed in drop_seeds(scenario, 100)}) == 1000
