"""Every kind of solve at four sizes, beside the same kernel compiled with one lane."""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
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


def measure() -> list[dict[str, float]]:
    """Seconds per instance, for each size and case."""
    return [
        {name: best_seconds(call, 0.3) / count for name, (call, count) in _cases(*size).items()}
        for size in SIZES
    ]


def _measure_scalar() -> list[dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        for source in (Path(dps_rrm.__file__).parent, Path(__file__).parent):
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(source, Path(folder, source.name), ignore=ignore)
        lanes = Path(folder, "dps_rrm/jit/lanes.py")
        lanes.write_text(lanes.read_text("utf-8").replace("LANES = 4", "LANES = 1"), "utf-8")
        code = (
            "import json, benchmarks.sizes as sizes, dps_rrm.jit.lanes as lanes;"
            "assert lanes.LANES == 1; print(json.dumps(sizes.measure()))"
        )
        return json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=folder))


def main() -> None:
    both = list(zip(measure(), _measure_scalar(), strict=True))
    rows = (
        [case, *(f"{duration(ours[case])} ({one[case] / ours[case]:.1f})" for ours, one in both)]
        for case in both[0][0]
    )
    sizes = ("×".join(map(str, size[:3])) for size in SIZES)
    print_table(["Time per instance (gain over one lane)", *sizes], rows)


if __name__ == "__main__":
    main()
