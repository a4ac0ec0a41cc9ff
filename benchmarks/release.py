"""The solver, the scheduler and each scenario of 0.2.0, there and here. Needs the git history."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calls import CASES
from benchmarks.paired import paired_change
from benchmarks.timing import duration, print_table

RELEASE = "f5ca02e"
ROOT = Path(__file__).parents[1]
NAMES = ["quickstart", "energy", "lte-comp-1", "lte-comp-2", "lte-comp-3", "lte-comp-4"]
RUNS = {name: (name, {"warmup_ttis": 20, "ttis": 40}) for name in NAMES}
RUNS["dense-urban"] = "dense-urban", {"warmup_ttis": 6, "ttis": 6}
RUNS["quickstart, dps alone"] = "quickstart", {"warmup_ttis": 20, "ttis": 100, "schemes": ["dps"]}
TIME_DROP = """
import resource, time
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.drop import simulate_drop
scenario, marks = load_scenario({!r}, {!r}), []
simulate_drop(scenario, 1, on_tti=lambda: marks.append(time.process_time()))
print((marks[-1] - marks[scenario.warmup_ttis - 1]) / scenario.ttis)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
"""
# The outer loop has a fixed step here, since the releases adapt its step in different ways.
SPEND_POWER = """
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.drop import simulate_drop
keys = {"schemes": ["dps"], "warmup_ttis": 40, "ttis": 120, "link.step_db": 0.05}
for seed in range(20):
    tables = simulate_drop(load_scenario("scenarios/quickstart.toml", keys), seed)
    print(tables["points"]["tx_power_w"].sum())
"""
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


def in_turns(old: Path, arguments: list[str], turns: int) -> tuple[np.ndarray, np.ndarray]:
    """The least of each number that Python prints, in the release and here."""

    def run(tree: Path) -> list[float]:
        environment = os.environ | {"PYTHONPATH": str(tree)}
        output = subprocess.check_output([sys.executable, *arguments], cwd=tree, env=environment)
        return [float(word) for word in output.split()]

    results = np.array([run(tree) for tree in turns * (old, ROOT)])
    return results[::2].min(axis=0), results[1::2].min(axis=0)


def times(before: float, now: float) -> list[str]:
    return [duration(before), duration(now), f"{now / before:.2f}"]


def compare_solve(old: Path, label: str) -> list[str]:
    (before,), (now,) = in_turns(old, ["-c", TIME_SOLVE.format(SOLVES[label])], 3)
    return [label, *times(before, now)]


def compare_call(old: Path, label: str) -> list[str]:
    before, now = in_turns(old, [str(ROOT / "benchmarks" / "calls.py"), label], 2)
    changes = (f"{ratio - 1:+z.1%}" for ratio in now[1:] / before[1:])
    return [label, *times(before[0], now[0]), *changes]


def compare_drop(old: Path, label: str) -> list[str]:
    """The first turn may have to compile, which takes time and memory."""
    name, keys = RUNS[label]
    script = TIME_DROP.format(str(old / "scenarios" / f"{name}.toml"), keys)
    (before, old_gb), (now, gb) = in_turns(old, ["-c", script], 2)
    return [label, *times(before, now), f"{old_gb:.2f} GB", f"{gb:.2f} GB"]


def compare_power(old: Path) -> list[str]:
    before, now = map(pd.Series, in_turns(old, ["-c", SPEND_POWER], 1))
    return [f"{before.mean():.1f} W", f"{now.mean():.1f} W", paired_change(now, before)]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        old, header = Path(folder), ["0.2.0", "Now", "Ratio"]
        print_table(["Solve", *header], (compare_solve(old, label) for label in SOLVES))
        print_table(
            ["Call", *header, "Geometric mean", "5th percentile"],
            (compare_call(old, label) for label in CASES),
        )
        print_table(
            ["A TTI of", *header, "Memory of 0.2.0", "Memory now"],
            (compare_drop(old, label) for label in RUNS),
        )
        print_table(["Power of 0.2.0", "Power now", "Change"], [compare_power(old)])


if __name__ == "__main__":
    main()
