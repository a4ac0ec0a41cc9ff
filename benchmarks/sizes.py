"""Every kind of solve at four sizes, beside the same kernel compiled with one lane."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

import dps_rrm
from benchmarks.timing import best_seconds, duration, print_table
from dps_rrm import minimize_margin, minimize_power

# Points, users, antennas, and instances in a batch.
SIZES = [(3, 6, 4, 4096), (21, 42, 4, 256), (57, 114, 4, 32), (3, 24, 64, 64)]
TARGET_DB = 3.0
NOISE = 0.01
TURNS, TURN_SECONDS = 15, 0.05


def _rayleigh(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def _cases(points: int, users: int, antennas: int, batch: int) -> dict[str, tuple[Callable, int]]:
    """Points on a unit square grid, users shared evenly among them, path-loss exponent 4."""
    rng = np.random.default_rng(0)
    row, column = np.divmod(np.arange(points), int(np.ceil(np.sqrt(points))))
    offset = rng.uniform(-0.5, 0.5, (batch, users)) + 1j * rng.uniform(-0.5, 0.5, (batch, users))
    sites = row + 1j * column
    distance = np.abs((sites[np.arange(users) % points] + offset)[..., None] - sites)
    h = _rayleigh(rng, batch, users, points, antennas) / distance[..., None] ** 2
    earlier = minimize_power(h * (1 + 0.01 * _rayleigh(rng, *h.shape)), TARGET_DB, NOISE)
    nearest = distance <= np.sort(distance)[..., 2:3]
    twins = np.concatenate([h[:, :1], h[:, :-1]], axis=1)
    few = max(batch // 16, 2)
    samples = h[:few, :, :, None] * (1 + 0.2 * _rayleigh(rng, few, users, points, 6, antennas))
    covariance = samples.conj().mT @ samples / 6
    power = partial(minimize_power, sinr_target_db=TARGET_DB, noise_power=NOISE)
    assert earlier.feasible.all()
    assert not power(twins).feasible.any()
    return {
        "Batch": (partial(power, h), batch),
        "A single call": (partial(power, h[0]), 1),
        "Warm start, channel 1% off": (partial(power, h, warm_start=earlier), batch),
        "Three candidates each": (partial(power, h, candidates=nearest), batch),
        "Infeasible": (partial(power, twins), batch),
        "Covariance of 6 samples": (partial(power, covariance, covariance=True), few),
        "Covariance, three candidates": (
            partial(power, covariance, covariance=True, candidates=nearest[:few]),
            few,
        ),
        "Margin": (partial(minimize_margin, h[:few], TARGET_DB, NOISE, 1.0), few),
    }


def serve() -> None:
    """Time each ``[size, case]`` that comes in on a line."""
    cases = [_cases(*size) for size in SIZES]
    for size, case in map(json.loads, sys.stdin):
        call, count = cases[size][case]
        print(best_seconds(call, TURN_SECONDS) / count, flush=True)


@contextmanager
def _scalar_kernel() -> Iterator[Callable[[int, str], float]]:
    """A timer of the cases in another process, whose copy of the package has one lane."""
    with tempfile.TemporaryDirectory() as folder:
        for source in (Path(dps_rrm.__file__).parent, Path(__file__).parent):
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(source, Path(folder, source.name), ignore=ignore)
        lanes = Path(folder, "dps_rrm/numerics/lanes.py")
        lanes.write_text(lanes.read_text("utf-8").replace("LANES = 4", "LANES = 1"), "utf-8")
        code = (
            "import benchmarks.sizes as sizes, dps_rrm.numerics.lanes as lanes;"
            "assert lanes.LANES == 1; sizes.serve()"
        )
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, "-c", code], cwd=folder, **pipes) as process:

            def seconds(size: int, case: str) -> float:
                print(json.dumps([size, case]), file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield seconds


def main() -> None:
    """Kernels and cases take turns, so that a busy spell of the machine meets them all."""
    rows: dict[str, list[str]] = {}
    with _scalar_kernel() as scalar_seconds:
        for index, size in enumerate(SIZES):
            cases = _cases(*size)
            turns = [
                [
                    (scalar_seconds(index, case), best_seconds(call, TURN_SECONDS) / count)
                    for case, (call, count) in cases.items()
                ]
                for _ in range(TURNS)
            ]
            for case, (scalar, ours) in zip(cases, np.min(turns, axis=0), strict=True):
                rows.setdefault(case, [case]).append(f"{duration(ours)} ({scalar / ours:.1f})")
    sizes = ("×".join(map(str, size[:3])) for size in SIZES)
    print_table(["Time per instance (gain over one lane)", *sizes], rows.values())


if __name__ == "__main__":
    main()
