"""Studies here and at an earlier commit, on that commit's scenario files. Needs the git history.

python -m benchmarks.release [COMMIT]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import duration, print_table

RELEASE = "042c092"
ROOT = Path(__file__).parents[1]
TINY = {"network.sites": 1, "users.per_sector": 2, "carrier.prbs": 12}
FILES = {"traffic.model": "ftp", "traffic.files_per_s": 3, "warmup_ttis": 300}
RUNS = {
    "`lte-comp-1`": ("lte-comp-1", {}),
    "`lte-comp-3` with FTP": ("lte-comp-3", FILES),
    "6 users at a constant rate": ("quickstart", TINY | {"ttis": 400}),
    "6 users with full buffers": ("quickstart", TINY | {"traffic.model": "full_buffer"}),
    "`quickstart`": ("quickstart", {}),
}
SET_UP = "lte-comp-3", {"network.sites": 19, "warmup_ttis": 1, "ttis": 1}
TIME_DROP = """
import resource, time
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.drop import Drop
scenario, marks = load_scenario({!r}, {!r}), [time.process_time()]
drop = Drop(scenario, 1, {{}})
for ttis in scenario.warmup_ttis, scenario.ttis:
    for _ in range(ttis):
        drop.finish_tti(drop.begin_tti())
    marks.append(time.process_time())
print(marks[1] - marks[0], (marks[2] - marks[1]) / scenario.ttis)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
"""


def compare(old: Path, name: str, keys: dict, turns: int = 2, **variables: str) -> np.ndarray:
    """Processor seconds of the start and of a later TTI of ``dps``, and GB; then and now.

    Each is the least of several turns, since the first may have to compile.
    """
    keys = {"schemes": ["dps"], "warmup_ttis": 30, "ttis": 100} | keys
    script = TIME_DROP.format(str(old / "scenarios" / f"{name}.toml"), keys)

    def run(tree: Path) -> list[float]:
        environment = os.environ | variables | {"PYTHONPATH": str(tree)}
        output = subprocess.check_output([sys.executable, "-c", script], cwd=tree, env=environment)
        return [float(word) for word in output.split()]

    return np.min([[run(old), run(ROOT)] for _ in range(turns)], axis=0).T


def row(label: str, seconds: np.ndarray, memory: np.ndarray) -> list[str]:
    ratio = f"{seconds[0] / seconds[1]:.1f}"
    return [label, *map(duration, seconds), ratio, *(f"{gb:.2f} GB" for gb in memory)]


def report(old: Path) -> None:
    rows = [row(f"A TTI of {label}", *compare(old, *run)[1:]) for label, run in RUNS.items()]
    rows.append(row("Setting up `lte-comp-3` on 19 sites", *compare(old, *SET_UP, turns=1)[::2]))
    for label in list(RUNS)[2:4]:
        with tempfile.TemporaryDirectory() as cache:
            cold = compare(old, *RUNS[label], turns=1, NUMBA_CACHE_DIR=cache)
        rows.append(row(f"Compiling and starting {label}", *cold[::2]))
    print_table(["Work", "Then", "Now", "Times as fast", "Memory then", "Memory now"], rows)


def main(commit: str = RELEASE) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        report(Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
