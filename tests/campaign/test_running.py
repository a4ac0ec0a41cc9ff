"""Real drops, in this process and in others: however a run goes, its summary is the same."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir

import numpy as np
import pytest
from campaign_cases import (
    COMMAND,
    DROPS,
    invoke,
    snapshot,
    started,
    stored_drops,
    wait_for,
    write_policy,
    write_replay,
)
from distributed import Client

import dps_rrm
from dps_rrm.campaign.manifest import drop_seed
from dps_rrm.campaign.store import Store
from dps_rrm.simulation import drop

pytestmark = pytest.mark.sionna

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_replay(tmp_path_factory.mktemp("input"), placements=4)


@pytest.fixture(scope="module")
def plain_run(scenario):
    with chdir(scenario.parent):
        return invoke("run", scenario.name)


@pytest.fixture(scope="module")
def reference(scenario, plain_run):
    assert plain_run.exit_code == 0, plain_run.stderr
    return scenario.parent / "results" / "tiny-replay"


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than these drops do."""
    monkeypatch.setattr("dps_rrm.report.write_report", lambda results: None)


@pytest.fixture
def half_done(reference, tmp_path):
    shutil.copy(reference / "manifest.json", tmp_path)
    for folder in stored_drops(reference)[: DROPS // 2]:
        shutil.copytree(folder, tmp_path / "drops" / folder.name)
    return tmp_path


def summary_in(folder):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads((folder / "summary.json").read_text(), parse_constant=refuse)


def test_a_run_prints_and_writes_the_means_of_its_drops(plain_run, reference):
    results = dps_rrm.load_results(reference)
    traces = results.table("traces").query("scheme == 'dps'")
    dps = summary_in(reference)["schemes"]["dps"]
    assert dps["tx_power_w"] == pytest.approx(traces["tx_power_w"].mean(), rel=1e-6, abs=0)
    assert dps["throughput_mbps"] == pytest.approx(
        traces["delivered_bits"].mean() / 1e3, rel=1e-6, abs=0
    )
    assert results.drops.query("scheme == 'dps'")["tx_power_w"].nunique() == DROPS
    row = next(line.split() for line in plain_run.stdout.splitlines() if line.startswith(" dps "))
    assert [float(row[1]), float(row[4])] == pytest.approx(
        [dps["tx_power_w"], dps["throughput_mbps"]], rel=5e-3, abs=0
    )
    assert f"{DROPS} of {DROPS} drops" in plain_run.stderr
    assert (reference / "report.html").exists()
    assert 1 < results.table("users")["placement"].nunique() < DROPS
    assert summary_in(reference)["ci95"]["dps"]["tx_power_w"] > 0


@pytest.mark.usefixtures("no_report")
def test_a_case_of_a_sweep_equals_the_run_of_its_values(scenario, reference, tmp_path):
    overrides = {"drops": 1, "sweep.traffic.rate_mbps": [0.1, 0.2]}
    swept = dps_rrm.run(scenario, tmp_path, overrides=overrides).drops
    alone = dps_rrm.load_results(reference).drops.query("drop == 0")
    light, same = (swept.loc[swept["traffic.rate_mbps"] == r, "tx_power_w"] for r in (0.1, 0.2))
    assert list(same) == list(alone["tx_power_w"]) != list(light)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(("fault", "code"), [("full disk", 1), ("ctrl-c", 130)])
def test_a_run_stopped_while_writing_resumes(scenario, reference, half_done, fault, code):
    def stop(_):
        if fault == "ctrl-c":
            signal.default_int_handler(signal.SIGINT, None)
        raise OSError(errno.ENOSPC, "No space left on device")

    kept = snapshot(half_done / "drops")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", stop)
        stopped = invoke("run", scenario, "--out", half_done)
    assert stopped.exit_code == code
    assert "the same command resumes" in stopped.stderr
    assert snapshot(half_done / "drops") == kept

    assert dps_rrm.run(scenario, half_done).summary == summary_in(reference)
    assert kept.items() <= snapshot(half_done / "drops").items()


@pytest.mark.usefixtures("no_report")
def test_a_failed_drop_is_reported_and_then_retried(scenario, reference, half_done):
    simulate = drop.simulate_drop

    def fail_on_drop_4(scenario, seed, **options):
        if seed == drop_seed(scenario.seed, 4):
            raise MemoryError("no room")
        return simulate(scenario, seed, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(drop, "simulate_drop", fail_on_drop_4)
        failed = invoke("run", scenario, "--out", half_done)
    assert failed.exit_code == 1
    assert f"only {DROPS - 1} of {DROPS} drops" in failed.stdout
    assert "missing from the averages (case 0, drop 4: MemoryError: no room)" in failed.stderr
    assert "Traceback" in (half_done / "drops/case000-drop0004.failed.txt").read_text()

    assert dps_rrm.run(scenario, half_done).summary == summary_in(reference)
    assert not list(half_done.glob("drops/*.txt"))


@pytest.mark.usefixtures("no_report")
def test_raising_drops_continues_and_gives_what_one_run_gives(scenario, reference, tmp_path):
    dps_rrm.run(scenario, tmp_path, overrides={"drops": 2})
    kept = snapshot(tmp_path / "drops")
    raised, whole = dps_rrm.run(scenario, tmp_path), dps_rrm.load_results(reference)
    assert kept.items() < snapshot(tmp_path / "drops").items()
    assert raised.summary == summary_in(reference)
    assert raised.manifest["cases"] == whole.manifest["cases"]
    assert raised.table("users").equals(whole.table("users"))


@pytest.mark.usefixtures("no_report")
def test_nodes_draw_their_rows_power_and_unreal_equipment_is_warned_of_once(tmp_path):
    scenario = {
        "ttis": 2,
        "warmup_ttis": 0,
        "schemes": ["uncoordinated"],
        "network": {"sites": 1},
        "nodes": {"per_sector": 1, "power_dbm": 20},
        "carrier": {"prbs": 6, "subcarrier_spacing_khz": 60},
        "sweep": {"nodes.power_model": ["micro", "femto"]},
    }
    with pytest.warns(UserWarning, match='nodes.power_model = "micro".*0.05 W.*"femto"') as caught:
        results = dps_rrm.run(scenario, tmp_path)
    assert sum("power_model" in str(warning.message) for warning in caught) == 1
    drawn = results.table("points").query("kind == 'node'").set_index("nodes.power_model")
    assert drawn.loc["micro", "consumed_power_w"].between(2 * 39, 2 * 56 + 2.6 * 0.101).all()
    assert drawn.loc["femto", "consumed_power_w"].between(2 * 2.9, 2 * 4.8 + 8 * 0.101).all()


def test_no_summary_is_written_when_every_drop_fails(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr(drop, "simulate_drop", lambda *_, **__: 1 / 0)
    result = invoke("run", scenario, "--out", tmp_path)
    assert result.exit_code == 1
    assert "Every drop failed, the first with: ZeroDivisionError" in result.stderr
    assert not (tmp_path / "summary.json").exists()


@pytest.mark.usefixtures("no_report")
def test_a_channel_file_that_changes_in_mid_run_fails_the_later_drops(tmp_path, monkeypatch):
    scenario, write_drop = write_replay(tmp_path), Store.write_drop

    def write_and_change_the_file(*arguments):
        write_drop(*arguments)
        np.save(tmp_path / "h.npy", 2 * np.load(tmp_path / "h.npy"))

    monkeypatch.setattr(Store, "write_drop", write_and_change_the_file)
    with pytest.warns(UserWarning, match=f"{DROPS - 1} of {DROPS} drops.*changed during the run"):
        dps_rrm.run(scenario, tmp_path / "out")


@pytest.mark.usefixtures("no_report")
def test_a_killed_run_resumes_on_local_workers(scenario, reference, tmp_path):
    with started(*COMMAND, "run", scenario, "--out", tmp_path) as process:
        wait_for(lambda: stored_drops(tmp_path), process)
    assert process.returncode != 0
    assert len(stored_drops(tmp_path)) < DROPS - 1

    environment = dict(os.environ)
    assert dps_rrm.run(scenario, tmp_path, workers=2).summary == summary_in(reference)
    assert os.environ == environment


@pytest.fixture
def cluster(tmp_path_factory):
    """A client, and the processes of a scheduler and two workers in a folder of their own."""
    home = tmp_path_factory.mktemp("cluster")
    contact = home / "scheduler.json"
    options = {"cwd": home, "stderr": subprocess.DEVNULL}
    common = [*LOOPBACK, "--scheduler-file", contact]
    with ExitStack() as stack:
        processes = {
            name: stack.enter_context(started(*DASK, *arguments, *common, **options))
            for name, arguments in {
                "scheduler": ["scheduler", "--port", 0],
                # Two threads each, as `dask worker` has on two cores unless told otherwise.
                "a": ["worker", "--name", "a", "--no-nanny", "--nthreads", 2],
                "b": ["worker", "--name", "b", "--no-nanny", "--nthreads", 2],
            }.items()
        }
        wait_for(contact.exists, processes["scheduler"])
        client = stack.enter_context(Client(scheduler_file=str(contact), set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, processes


@pytest.mark.usefixtures("no_report")
def test_a_cluster_without_the_files_survives_a_killed_worker(
    scenario, reference, cluster, tmp_path, monkeypatch
):
    client, processes = cluster
    workers = client.scheduler_info()["workers"]

    def busy_holder_of_the_file():
        busy = client.processing()
        for address, keys in client.has_what().items():
            if busy[address] and any(key.startswith("bytes") for key in keys):
                return processes[workers[address]["name"]]

    # The relative path leads nowhere from the workers' folder.
    monkeypatch.chdir(scenario.parent)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(
            dps_rrm.run, scenario.name, tmp_path, scheduler=client.scheduler.address
        )
        wait_for(busy_holder_of_the_file, processes["scheduler"]).kill()
        assert len(stored_drops(tmp_path)) < DROPS
        assert running.result().summary == summary_in(reference)
    assert len(client.nthreads()) == 1

    # The same cluster, since starting one is slow, gets a policy whose files no longer exist.
    monkeypatch.syspath_prepend(write_policy(tmp_path / "code").parent)
    import my_policy

    shutil.rmtree(tmp_path / "code")
    options = {"overrides": {"drops": 2}, "scheduler": client.scheduler.address}
    results = dps_rrm.run(scenario, tmp_path / "a", schemes={"own": my_policy.mine}, **options)
    assert results.summary["schemes"]["own"] == results.summary["schemes"]["cscb-rsrp"]
    with pytest.raises(FileNotFoundError, match=r'my_policy.py", line 11, in broken'):
        dps_rrm.run(scenario, tmp_path / "b", schemes={"own": my_policy.failing}, **options)
