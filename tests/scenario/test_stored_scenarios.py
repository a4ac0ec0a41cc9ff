"""``stored-v1`` holds the scenarios of release 0.1.0. Every release must open them as they are."""

import json
import tomllib
from pathlib import Path

import pytest
from campaign_cases import STORED

from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.validation import flatten

FILES = Path(__file__).parent / "stored-v1"


def keys_of(source):
    return dict(flatten(load_scenario(source).model_dump(mode="json")))


@pytest.mark.parametrize("name", ["quickstart", *(f"lte-comp-{n}" for n in range(1, 5))])
def test_a_stored_file_keeps_every_value(name):
    path = FILES / f"{name}.toml"
    written = dict(flatten(tomllib.loads(path.read_text("utf-8"))))
    assert written.items() <= keys_of(path).items()


def test_a_manifests_scenario_opens_and_the_keys_it_left_out_keep_their_defaults():
    resolved = json.loads((STORED / "manifest.json").read_text())["scenario"]
    assert dict(flatten(resolved)).items() <= keys_of(resolved).items()
    chosen = ("name", "description", "drops", "ttis", "warmup_ttis", "schemes", "traces", "sweep")
    written = {key: resolved[key] for key in chosen}
    written |= {"users": {"per_sector": 1}, "carrier": {"prbs": 6}}
    assert keys_of(written) == keys_of(resolved)
