import socket
import subprocess
import sys

import pytest
from campaign_cases import invoke, write_replay

from dps_rrm.scenario.file import builtin_scenarios, load_scenario
from dps_rrm.text import folder_name

HEAVY = {"numpy", "pandas", "numba", "matplotlib", "sionna", "tensorflow", "torch", "distributed"}
WITHOUT = "import sys; sys.modules[sys.argv.pop(1)] = None; from dps_rrm.cli import main; main()"


def python(*arguments, cwd):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("arguments", "code"), [(["--help"], 0), (["run", "quickstart", "--set", "ttis=0"], 2)]
)
def test_help_and_scenario_errors_load_nothing_heavy(arguments, code, tmp_path):
    done = python("-X", "importtime", "-m", "dps_rrm.cli", *arguments, cwd=tmp_path)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == code
    assert "typer" in loaded
    assert not loaded & HEAVY


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["run", "quikstart"], "Did you mean quickstart?"),
        (["run", "quickstart", "--set", "tti=5"], "Did you mean ttis?"),
        (["run", "quickstart", "--set", "[bold]\x1b[2J=1"], "[bold]\\x1b[2J is not"),
        (["run", "quickstart", "--workers", "0"], "at least 1"),
        (["run", "quickstart", "--workers", "2", "--scheduler", "x"], "not both"),
        (["run", "quickstart", "--scheduler", ""], "address is empty"),
        (["report", "nowhere"], "holds no results"),
        (["scenarios", "lte"], "lte-comp-1"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(arguments, advice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = invoke(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert advice in line
    assert not list(tmp_path.iterdir())


def test_a_missing_channel_file_is_found_before_the_folder_is_made(tmp_path):
    scenario = write_replay(tmp_path)
    files = f"sweep.channel.file={tmp_path / 'h.npy'},{tmp_path / 'gone.npy'}"
    result = invoke("run", scenario, "--out", tmp_path / "out", "--set", files)
    assert result.exit_code == 2
    assert "gone.npy" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("package", "options", "extra"),
    [("sionna", [], "[tf]"), ("distributed", ["--workers", "2"], "cluster")],
)
def test_a_missing_package_is_answered_with_its_extra(package, options, extra, tmp_path):
    done = python("-c", WITHOUT, package, "run", "quickstart", *options, cwd=tmp_path)
    assert done.returncode == 2
    assert extra in done.stderr
    assert "Traceback" not in done.stderr


def test_a_scheduler_that_does_not_answer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("dps_rrm.campaign.workers.CONNECT_TIMEOUT_S", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        result = invoke("run", write_replay(tmp_path), "--out", tmp_path, "--scheduler", address)
    assert result.exit_code == 2
    assert f"No Dask scheduler answers at {address}" in result.stderr


def test_every_listed_scenario_prints_as_a_file_that_means_the_same(tmp_path):
    listed = [line.split()[0] for line in invoke("scenarios").stdout.splitlines()]
    assert listed[0] == "quickstart"
    assert set(listed) == set(builtin_scenarios())
    for name in listed:
        (tmp_path / "mine.toml").write_bytes(invoke("scenarios", name).stdout_bytes)
        assert load_scenario(tmp_path / "mine.toml") == load_scenario(name)


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        ("lte-comp-1", "lte-comp-1"),
        ("Montréal: 2.5 GHz", "Montréal-2.5-GHz"),
        ("../../up", "up"),
        ("C:\\temp\x00x", "C-temp-x"),
        ("..", "scenario"),
        ("NUL.txt", "scenario-NUL.txt"),
        ("東" * 200, "東" * 60),
    ],
)
def test_the_default_folder_is_one_safe_path_component(name, folder):
    assert folder_name(name) == folder
