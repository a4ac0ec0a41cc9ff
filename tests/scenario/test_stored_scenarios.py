"""``stored-*`` holds the scenarios of releases 0.1.0 to 0.3.0. Every release must open them."""

import json
import tomllib
from pathlib import Path

import pytest
from campaign_cases import STORED

from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.validation import flatten

FILES = sorted(Path(__file__).parent.glob("stored-*/*.toml"))


def keys_of(source):
    return dict(flatten(load_scenario(source).model_dump(mode="json")))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_stored_file_keeps_every_value(path):
    written = dict(flatten(tomllib.loads(path.read_text("utf-8"))))
    assert written.items() <= keys_of(path).items()


def test_a_manifests_scenario_opens_and_the_keys_it_left_out_keep_their_defaults():
    resolved = json.loads((STORED / "manifest.json").read_text())["scenario"]
    assert dict(flatten(resolved)).items() <= keys_of(resolved).items()
    chosen = ("name", "description", "drops", "ttis", "warmup_ttis", "schemes", "traces", "sweep")
    written = {key: resolved[key] for key in chosen}
    written |= {"users": {"per_sector": 1}, "carrier": {"prbs": 6}}
    changed = {key for key, value in keys_of(written).items() if keys_of(resolved)[key] != value}
    assert changed == {"network.power_model"}  # See upgrading.md.
