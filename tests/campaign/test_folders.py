import errno
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from campaign_cases import STORED, invoke, snapshot, started, stored_drops, write_replay

import dps_rrm
from dps_rrm.campaign.manifest import Manifest
from dps_rrm.campaign.store import DropId, Store
from dps_rrm.errors import InputError
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.sweep import expand

TABLES = {"users": pd.DataFrame({"user": [0]}), "points": pd.DataFrame({"point": [0]})}
HOLD_THE_LOCK = """
import sys
from pathlib import Path
from dps_rrm.campaign.store import Store

with Store(Path(sys.argv[1])).locked():
    print("locked", flush=True)
    sys.stdin.read()
"""


def manifest_of(path, overrides=None):
    scenario = load_scenario(path, overrides)
    return Manifest.plan(scenario, expand(scenario))


def begin(folder, manifest):
    store = Store(folder)
    with store.claimed(manifest):
        store.write_drop(DropId(0, 0), TABLES)
    return folder


def assert_refused_untouched(scenario, folder, advice, *options):
    before = snapshot(folder)
    result = invoke("run", scenario, "--out", folder, *options)
    assert result.exit_code == 2
    assert advice in result.stderr
    assert snapshot(folder) == before


@pytest.fixture
def scenario(tmp_path):
    return write_replay(tmp_path / "input")


@pytest.fixture
def begun(tmp_path, scenario):
    return begin(tmp_path / "out", manifest_of(scenario))


def test_a_folder_of_another_scenario_is_refused(scenario, begun):
    assert_refused_untouched(scenario, begun, "seed is 1 there and 2 here", "--set", "seed=2")


def test_a_channel_file_with_other_content_is_another_scenario(scenario, begun):
    write_replay(scenario.parent, seed=1)
    assert_refused_untouched(scenario, begun, "the channel file's hash")


def test_a_swept_file_that_becomes_a_copy_of_another_is_another_scenario(scenario, tmp_path):
    files = [tmp_path / f"{name}.npy" for name in "abc"]
    for file, seed in zip(files, (1, 1, 2), strict=True):
        shutil.copy(write_replay(tmp_path / "made", seed).with_name("h.npy"), file)
    sweep = {"sweep.channel.file": files}
    folder = begin(tmp_path / "out", manifest_of(scenario, sweep))
    shutil.copy(files[2], files[1])
    with pytest.raises(InputError, match="the channel file's hash in case 1"):
        begin(folder, manifest_of(scenario, sweep))


def test_a_sweep_in_another_order_is_another_scenario(scenario, tmp_path):
    folder = begin(tmp_path / "out", manifest_of(scenario, {"sweep.ttis": [1], "sweep.seed": [1]}))
    options = "--set", "sweep.seed=1", "--set", "sweep.ttis=1"
    assert_refused_untouched(scenario, folder, "the order of the sweep", *options)


def test_drops_of_two_sionna_versions_are_not_mixed(scenario, tmp_path):
    manifest = manifest_of(scenario)
    manifest.versions["sionna"] = "0.19"
    assert_refused_untouched(scenario, begin(tmp_path / "out", manifest), "sionna is 0.19 there")


@pytest.mark.parametrize("drops", [2, 3])
def test_a_folder_of_the_first_release_is_not_continued(tmp_path, drops):
    folder = shutil.copytree(STORED, tmp_path / "out")
    shutil.rmtree(folder / "drops/case001-drop0001")
    before = snapshot(folder)
    with pytest.raises(InputError, match=r"another release \(dps-rrm is 0\.1\.0 there.*report"):
        dps_rrm.run(Store(folder).read_manifest().scenario, folder, overrides={"drops": drops})
    assert snapshot(folder) == before


def test_drops_may_be_lowered_unless_a_stored_one_would_be_left_out(scenario, begun):
    Store(begun).write_drop(DropId(0, 3), TABLES)
    assert_refused_untouched(scenario, begun, "Set drops to 4 or more", "--set", "drops=2")
    with Store(begun).claimed(manifest_of(scenario, {"drops": 4})):
        assert len(Store(begun).read_manifest().cases[0].drop_seeds) == 4
        assert len(stored_drops(begun)) == 2


def test_a_campaign_may_move_with_its_channel_file(scenario, begun, tmp_path):
    moved = shutil.move(scenario.parent, tmp_path / "moved") / scenario.name
    with Store(begun).claimed(manifest_of(moved)):
        assert len(stored_drops(begun)) == 1


def test_a_start_without_drops_does_not_bar_a_corrected_scenario(scenario, tmp_path):
    store = Store(tmp_path / "out")
    for seed in (1, 2):
        with store.claimed(manifest_of(scenario, {"seed": seed})):
            assert store.read_manifest().seed == seed


@pytest.mark.parametrize(
    ("name", "advice"), [("report.html", "would overwrite"), ("manifest.json", "did not write it")]
)
def test_files_of_another_program_are_not_overwritten(scenario, tmp_path, name, advice):
    (tmp_path / name).write_text('{"mine": true}')
    assert_refused_untouched(scenario, tmp_path, advice)


def test_a_file_is_refused_as_the_folder(scenario):
    assert_refused_untouched(scenario, scenario, "Cannot make the folder")


def test_a_folder_is_refused_for_as_long_as_another_process_holds_it(scenario, begun):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with started(sys.executable, "-c", HOLD_THE_LOCK, begun, **pipes) as holder:
        assert holder.stdout.readline() == "locked\n"
        assert_refused_untouched(scenario, begun, "Another run is writing")
    with Store(begun).claimed(manifest_of(scenario)):
        assert len(stored_drops(begun)) == 1


def test_a_drop_whose_last_table_cannot_be_written_leaves_nothing(begun, monkeypatch):
    room = iter([True, False])

    def fsync(_):
        if not next(room):
            raise OSError(errno.ENOSPC, "No space left on device")

    before = snapshot(begun)
    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        Store(begun).write_drop(DropId(0, 1), TABLES)
    assert not Store(begun).has(DropId(0, 1))
    assert snapshot(begun) == before
