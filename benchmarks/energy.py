"""``minimize_energy`` beside enumeration and reweighted group-sparse beamforming."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.timing import duration, print_table
from dps_rrm import Solution, Status, minimize_energy, minimize_power

# An EARTH macro point with four chains, and the noise of 10 MHz behind a 9 dB noise figure.
AWAKE_POWER, SLOPE, MAX_POWER, NOISE_POWER = 4 * (130.0 - 75.0), 4.7, 40.0, 10**-12.5
TARGET_DB = 5.0
# Points, users and drops.
SIZES = [(12, 16, 40), (21, 28, 20), (57, 76, 4)]
MOST_ENUMERATED = 12


def macro_drops(points: int, users: int, drops: int, seed: int = 0) -> np.ndarray:
    """Three-sector sites 500 m apart with TR 36.814's path loss and pattern; Rayleigh fading."""
    rng = np.random.default_rng(seed)
    grid = (np.arange(-3, 4)[:, None] + np.exp(1j * np.pi / 3) * np.arange(-3, 4)).ravel()
    sites = 500 * grid[np.argsort(np.abs(grid - 0.01 - 0.01j))][: points // 3]
    shape = (drops, users)
    radius = np.sqrt(rng.uniform(35**2, 262**2, shape))  # A disc of a site's area.
    place = rng.choice(sites, shape) + radius * np.exp(2j * np.pi * rng.random(shape))
    offset = place[..., None] - sites
    loss_db = 128.1 + 37.6 * np.log10(np.abs(offset) / 1000) + rng.normal(0, 8, offset.shape)
    angle = np.angle(offset[..., None] * np.exp(-2j * np.pi / 3 * np.arange(3)), deg=True)
    gain_db = 14 - np.minimum(12 * (angle / 70) ** 2, 25) - 20 - loss_db[..., None]  # Indoors.
    fading = rng.normal(size=(*shape, points, 8)).view(complex) / np.sqrt(2)
    return fading * 10 ** (gain_db.reshape(*shape, points, 1) / 20)


def _least_power(h: np.ndarray, cap: float, awake: np.ndarray, **options) -> Solution:
    options = {"weights": SLOPE, "max_power": cap, "candidates": awake[..., None, :]} | options
    return minimize_power(h, TARGET_DB, NOISE_POWER, **options)


def _consumed(solution: Solution) -> np.ndarray:
    drawn = SLOPE * solution.bs_power + AWAKE_POWER * (solution.bs_power > 0)
    return np.where(solution.feasible, drawn.sum(axis=-1), np.inf)


def all_open(h: np.ndarray, cap: float) -> float:
    """The consumption at the least transmit power."""
    return float(_consumed(_least_power(h, cap, np.ones(h.shape[1], bool))))


def enumeration(h: np.ndarray, cap: float) -> float:
    """All sets of points, in one batch."""
    sets = np.arange(1, 2 ** h.shape[1])[:, None] >> np.arange(h.shape[1]) & 1
    return _consumed(_least_power(h, cap, sets == 1)).min()


def group_sparse(h: np.ndarray, cap: float) -> float:
    """Reweight each point's power by the inverse of its last, then switch off in that order.

    The weights majorise ``log(power + smoothing)``, a smooth count of the points awake. Each solve
    is exact, and the best answer over all steps and over three smoothings counts.
    """
    everyone, best = np.ones(h.shape[1], bool), np.inf
    first = _least_power(h, cap, everyone)
    for smoothing in first.bs_power.mean() * np.array([1.0, 0.1, 0.01]):
        solution = first
        for _ in range(20):
            before = solution.bs_power
            weights = SLOPE + AWAKE_POWER / (before + smoothing)
            solution = _least_power(h, cap, everyone, weights=weights, warm_start=solution)
            best = min(best, _consumed(solution))
            if np.allclose(solution.bs_power, before, rtol=1e-2, atol=0):
                break
        awake = solution.bs_power > 0
        cost = _consumed(_least_power(h, cap, awake, warm_start=solution))
        for point in np.argsort(solution.bs_power)[-awake.sum() :]:
            fewer = awake & (np.arange(len(awake)) != point)
            if (tried := _consumed(_least_power(h, cap, fewer, warm_start=solution))) < cost:
                awake, cost = fewer, tried
        best = min(best, cost)
    return float(best)


def _timed(solve: Callable, drops: np.ndarray) -> tuple[list, float]:
    """The answers, and the processor time of all threads for one drop."""
    start = time.process_time()
    return [solve(h) for h in drops], (time.process_time() - start) / len(drops)


def _rows(drops: np.ndarray, cap: float) -> list[list[str]]:
    drops = drops[_least_power(drops, cap, np.ones(drops.shape[2], bool)).feasible]
    solve = partial(
        minimize_energy,
        sinr_target_db=TARGET_DB,
        noise_power=NOISE_POWER,
        awake_power=AWAKE_POWER,
        weights=SLOPE,
        max_power=cap,
    )
    solutions, seconds = _timed(solve, drops)
    ours = np.array([solution.objective for solution in solutions])
    gaps = np.array([solution.gap for solution in solutions])
    print(
        f"{drops.shape[2]} points, {drops.shape[1]} users, cap {cap:g} W:",
        f"{sum(s.status == Status.OPTIMAL for s in solutions)} of {len(drops)} feasible drops",
        f"optimal, gap {gaps.mean():.1%} on average and {gaps.max():.1%} at most,",
        f"{np.mean([s.nodes for s in solutions]):.0f} nodes,",
        f"{np.mean([(s.bs_power > 0).sum() for s in solutions]):.1f} points awake\n",
    )
    results = {"`minimize_energy`": (ours, seconds)}
    others = {
        "`max_nodes=1`": lambda h, cap: solve(h, max_nodes=1).objective,
        "Group-sparse": group_sparse,
        "`minimize_power`": all_open,
    }
    if drops.shape[2] <= MOST_ENUMERATED:
        others["Enumeration"] = enumeration
    results |= {name: _timed(partial(other, cap=cap), drops) for name, other in others.items()}
    if "Enumeration" in results:
        np.testing.assert_allclose(ours, results["Enumeration"][0], rtol=2e-6)
    return [
        [
            name,
            f"{np.mean(cost):,.0f} W",
            f"{np.mean(cost / ours - 1):+.1%}",
            f"{np.max(cost / ours - 1):+.1%}",
            duration(spent),
            f"{spent / seconds:.3g}",
        ]
        for name, (cost, spent) in results.items()
    ]


def main() -> None:
    warm_up = macro_drops(6, 8, 20)
    minimize_energy(warm_up, TARGET_DB, NOISE_POWER, AWAKE_POWER, max_power=1.0)  # Every kernel.
    for size in SIZES:
        for cap in (MAX_POWER, np.inf) if size[0] <= MOST_ENUMERATED else (MAX_POWER,):
            header = ["Method", "Mean", "Mean excess", "Worst", "Processor time", "Ratio"]
            print_table(header, _rows(macro_drops(*size), cap))


if __name__ == "__main__":
    main()
