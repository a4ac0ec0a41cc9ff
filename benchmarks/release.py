"""A drop of each scenario of release 0.1.0, there and here, in turns. Needs the git history."""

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
SCENARIOS = ["quickstart", "lte-comp-1", "lte-comp-2", "lte-comp-3", "lte-comp-4"]
TINY = ["ttis=2", "warmup_ttis=1", "network.sites=1"]


def seconds(tree: Path, scenario: Path, keys: list[str]) -> float:
    """The whole command, from the import to the report."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "dps_rrm.cli", "run", scenario, "--out", f"{folder}/out"]
        command += [part for key in ["drops=1", *keys] for part in ("--set", key)]
        environment = os.environ | {"PYTHONPATH": str(tree)}
        start = time.perf_counter()
        subprocess.run(command, cwd=tree, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def compare(old: Path, name: str) -> list[str]:
    scenario = old / "scenarios" / f"{name}.toml"
    for tree in (old, ROOT):  # Compile.
        seconds(tree, scenario, TINY)
    before, now = (seconds(tree, scenario, []) for tree in (old, ROOT))
    return [f"`{name}`", duration(before), duration(now), f"{now / before:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS)
    names = parser.parse_args().scenarios
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x", "-C", old], input=archive.stdout, check=True)
        print_table(["Scenario", "0.1.0", "Now", "Ratio"], (compare(Path(old), n) for n in names))


if __name__ == "__main__":
    main()
