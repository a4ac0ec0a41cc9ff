"""The solver, and a drop of each scenario of 0.1.0, there and here. Needs the git history."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import duration, print_table

RELEASE = "f9dad67"
ROOT = Path(__file__).parents[1]
NAMES = ["quickstart", "lte-comp-1", "lte-comp-2", "lte-comp-3", "lte-comp-4"]
TINY = ["ttis=2", "warmup_ttis=1", "network.sites=1"]
RUNS = {name: (name, []) for name in NAMES}
RUNS["19-sites"] = "lte-comp-3", ["ttis=5", "warmup_ttis=5", "network.sites=19"]
SOLVES = {"A single call of 3×6×4": "small, 3", "8,192 of the paper's drops": "batch, 10"}
TIME_SOLVE = """
import dps_rrm, numpy, timeit
from dps_rrm.paper.layout import NOISE_POWER, seven_cells
small, batch = numpy.random.default_rng(0).normal(size=(6, 3, 4, 2)) @ [1, 1j], seven_cells(8192).h
timer = timeit.Timer(lambda: dps_rrm.minimize_power({}, NOISE_POWER))
timer.timeit(1)
calls, _ = timer.autorange()
print(min(timer.repeat(calls, 1)))
"""


def compare_solve(old: Path, label: str) -> list[str]:
    """The shortest call of three turns."""
    command = [sys.executable, "-c", TIME_SOLVE.format(SOLVES[label])]
    turns = [float(subprocess.check_output(command, cwd=tree)) for tree in 3 * (old, ROOT)]
    before, now = min(turns[::2]), min(turns[1::2])
    return [label, duration(before), duration(now), f"{now / before:.2f}"]


def cost(tree: Path, scenario: Path, keys: list[str]) -> tuple[float, float]:
    """Seconds and peak GB of the whole command, from the import to the report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dps_rrm.cli", "run", scenario, "--out", f"{folder}/out"]
        command += [part for key in ["drops=1", *keys] for part in ("--set", key)]
        environment, log = os.environ | {"PYTHONPATH": str(tree)}, Path(folder, "log")
        start = time.perf_counter()
        with log.open("wb") as output:
            run = subprocess.Popen(command, cwd=tree, env=environment, stdout=output, stderr=output)
            _, run.returncode, usage = os.wait4(run.pid, 0)
        if run.returncode:
            sys.exit(log.read_text("utf-8"))
        return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


def compare(old: Path, label: str) -> list[str]:
    name, keys = RUNS[label]
    scenario = old / "scenarios" / f"{name}.toml"
    for tree in (old, ROOT):  # Compile.
        cost(tree, scenario, TINY)
    (before, old_gb), (now, gb) = (cost(tree, scenario, keys) for tree in (old, ROOT))
    times = duration(before), duration(now), f"{now / before:.2f}"
    return [f"`{label}`", *times, f"{old_gb:.1f} GB", f"{gb:.1f} GB"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(RUNS), help="after the solver")
    names = parser.parse_args().scenarios
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        print_table(
            ["Solve", "0.1.0", "Now", "Ratio"], (compare_solve(Path(old), s) for s in SOLVES)
        )
        header = ["Scenario", "0.1.0", "Now", "Ratio", "Memory of 0.1.0", "Memory now"]
        print_table(header, (compare(Path(old), n) for n in names))


if __name__ == "__main__":
    main()
