import pandas as pd
import pytest

from dps_rrm.campaign.cautions import bler_cautions, case_cautions
from dps_rrm.scenario.file import builtin_scenarios, load_scenario
from dps_rrm.scenario.sweep import expand
from dps_rrm.scenario.validation import flatten

SOUND = {"ttis": 2000, "warmup_ttis": 500, "traffic.deadline_ms": 30}
SOUND |= {"coordination.objective": "energy", "schemes": ["dps"]}
SOUND |= {"link.round_trip_ms": 8, "link.max_transmissions": 4}
FILES = pd.DataFrame({"files": [600], "unfinished": [0], "transfer_ms": [200.0]})


@pytest.mark.parametrize(
    ("model", "change", "remedy"),
    [
        ("ftp", {"warmup_ttis": 100}, "Raise warmup_ttis"),
        ("ftp", {"schemes": ["dps", "single-user"]}, "compare with cscb-rsrp"),
        ("full_buffer", {"ttis": 50}, "Leave ttis out"),
        ("constant_rate", {"warmup_ttis": 10}, "Leave warmup_ttis out"),
        ("frames", {"carrier.subcarrier_spacing_khz": 60}, "32 HARQ processes"),
    ],
)
def test_only_a_short_window_or_an_unequal_baseline_gets_a_caution(model, change, remedy):
    keys = SOUND | {"traffic.model": model}
    assert not list(case_cautions(keys, FILES, drops=10, placements=10))
    (caution,) = case_cautions(keys | change, FILES, drops=10, placements=10)
    assert remedy in caution


@pytest.mark.parametrize("model", ["ftp", "constant_rate"])
def test_shorter_slots_make_a_shorter_warm_up(model):
    keys = SOUND | {"traffic.model": model, "warmup_ttis": 300, "traffic.deadline_ms": 200}
    assert not list(case_cautions(keys, FILES, drops=10, placements=10))
    (caution,) = case_cautions(
        keys | {"carrier.subcarrier_spacing_khz": 30}, FILES, drops=10, placements=10
    )
    assert "warmup_ttis" in caution


@pytest.mark.parametrize("name", builtin_scenarios())
def test_the_keys_of_a_built_in_scenario_call_for_no_caution(name):
    for case in expand(load_scenario(name)):
        keys = dict(flatten(case.scenario.model_dump(mode="json")))
        assert not list(case_cautions(keys, FILES, drops=10, placements=10))


def test_a_bler_far_above_its_target_is_named():
    assert not list(bler_cautions(pd.Series({"dps": 0.12, "jt": float("nan")}), 0.1))
    (caution,) = bler_cautions(pd.Series({"dps": 0.12, "jt": 0.46}), 0.1)
    assert "jt loses 46%" in caution
