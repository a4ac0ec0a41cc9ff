"""A tiny campaign, a stored one, and ways to run the command line as a user does."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from dps_rrm.cli import app

STORED = Path(__file__).parent / "campaign" / "stored-v1"
COMMAND = [sys.executable, "-m", "dps_rrm.cli"]
DROPS = 6
REPLAY = f"""\
name = "tiny/replay"
drops = {DROPS}
ttis = 40
warmup_ttis = 0
schemes = ["dps", "cscb-rsrp"]
traces = true
carrier.prbs = 6
csi.error_db = -20
coordination.clusters = "network"
channel.model = "file"
channel.file = "h.npy"
traffic.rate_mbps = 0.2
"""
# Its rule is that of cscb-rsrp, unless its count of calls outlives a drop.
POLICY = """\
from dps_rrm.scheduler import Scheme
from rules_of_mine import strongest

calls = []

def rule(links):
    calls.append(1)
    return strongest(links) if len(calls) <= 40 else links.allowed

def broken(links):
    return open("no such file")

mine, failing, number = Scheme(rule), Scheme(broken), 3
"""


def write_policy(folder):
    """Write ``POLICY`` and the module that it imports, and return its path."""
    folder.mkdir(exist_ok=True)
    (folder / "rules_of_mine.py").write_text("strongest = lambda links: links.best(links.rsrp)\n")
    (folder / "my_policy.py").write_text(POLICY)
    return folder / "my_policy.py"


def write_replay(folder, seed=0, placements=1):
    """Write a scenario that replays 3 users and 2 points, and return its path."""
    folder.mkdir(exist_ok=True)
    parts = np.random.default_rng(seed).normal(0, 1e-6, (2, placements, 5, 3, 2, 2))
    h, axes = parts[0] + 1j * parts[1], 'channel.axes = "batch,time,ut,bs,ant"\n'
    np.save(folder / "h.npy", h if placements > 1 else h[0])
    (folder / "tiny.toml").write_text(REPLAY + axes * (placements > 1))
    return folder / "tiny.toml"


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@contextmanager
def started(*command, **options):
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process, timeout_s=300):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert process.poll() is None, "the process ended first"
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return found


def stored_drops(folder):
    return sorted(folder.glob("drops/case*[0-9]"))


def snapshot(folder):
    """Every file's content and time of writing."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
