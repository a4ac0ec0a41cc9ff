"""The public calls on 8,192 of the paper's seven-cell drops, beside every other way to solve."""

import re
from collections import Counter
from collections.abc import Callable

import numba
import numpy as np

from benchmarks import iteration
from benchmarks.timing import best_seconds, duration, print_table
from dps_rrm import Solution, Status, minimize_margin, minimize_power
from dps_rrm.numerics.lanes import LANES, splat, store
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.paper.layout import MAX_POWER, NOISE_POWER, seven_cells
from dps_rrm.solver.checks import check_problem
from dps_rrm.solver.kernel import sum_power
from dps_rrm.solver.problem import Problem
from dps_rrm.solver.reference.conic.programs import Program, dual_sdp, socp
from dps_rrm.solver.reference.conic.scaling import scale
from dps_rrm.solver.reference.instance import instances

INSTANCES = 8192
TARGET_DB = 10.0


def main() -> None:
    h = seven_cells(INSTANCES).h
    solution = minimize_power(h, TARGET_DB, NOISE_POWER)
    seconds = best_seconds(lambda: minimize_power(h, TARGET_DB, NOISE_POWER), 5) / INSTANCES
    counts = Counter(Status(status).name for status in solution.status)
    print(f"{dict(counts)}, {solution.iterations.mean():.2f} steps on average\n")
    rows = {"`minimize_power`": seconds, **_other_methods(h, solution)}
    _print_ratios("Sum power", rows)
    _print_ratios("Margin", _margins(h, solution))
    rate, peak = _flops(solution) / seconds, _peak_flops()
    print(f"{rate / 1e9:.1f} GFLOP/s, {rate / peak:.0%} of the measured peak of {peak / 1e9:.0f}")
    print(f"Vector multiply-adds: {dict(_vector_instructions(sum_power.solve_slice))}")


def _print_ratios(title: str, rows: dict[str, float]) -> None:
    ours = next(iter(rows.values()))
    cells = ([name, duration(time), f"{time / ours:,.1f}"] for name, time in rows.items())
    print_table([title, "Time per instance", "Ratio"], cells)


def _other_methods(h: np.ndarray, solution: Solution) -> dict[str, float]:
    """On feasible drops only, which spares the others their slowest case."""
    feasible = np.flatnonzero(solution.feasible)
    rows = {}
    for name, method, count in (
        ("(32) compiled, all cores", iteration.compiled, 2048),
        ("(32) in NumPy, batched", iteration.batched, 512),
        ("(32) in NumPy, one instance at a time", iteration.one_at_a_time, 512),
    ):
        some = feasible[:count]
        arguments = (h[some] / np.sqrt(NOISE_POWER), 10 ** (TARGET_DB / 10))
        np.testing.assert_allclose(method(*arguments), solution.objective[some], rtol=1e-3)
        rows[name] = best_seconds(lambda m=method, a=arguments: m(*a), 20) / count
    some = feasible[:16]
    one_point = solution.serving[some, :, None] == np.arange(h.shape[2])
    fixed, _ = check_problem(h[some], TARGET_DB, NOISE_POWER, candidates=one_point)
    free, _ = check_problem(h[some], TARGET_DB, NOISE_POWER)
    rows["Clarabel, SOCP of one association"] = _clarabel_seconds(fixed, socp)
    rows["Clarabel, dual SDP (16)"] = _clarabel_seconds(free, dual_sdp)
    return rows


def _margins(h: np.ndarray, solution: Solution) -> dict[str, float]:
    h = h[solution.feasible][:1024]
    arguments = (h, TARGET_DB, NOISE_POWER, MAX_POWER)
    problem, _ = check_problem(h[:16], TARGET_DB, NOISE_POWER, max_power=MAX_POWER)
    return {
        "`minimize_margin`": best_seconds(lambda: minimize_margin(*arguments)) / len(h),
        "`exact=True`": best_seconds(lambda: minimize_margin(*arguments, exact=True)) / len(h),
        "Clarabel, dual SDP (40)": _clarabel_seconds(problem, dual_sdp, margin=True),
    }


def _clarabel_seconds(
    problem: Problem, build: Callable[..., Program], margin: bool = False
) -> float:
    """Clarabel's own mean time on an instance, without CVXPY's."""
    seconds = []
    for instance in instances(problem.with_even_prices() if margin else problem):
        program = build(scale(instance), margin=margin)
        program.solve()
        seconds.append(program.problem.solver_stats.solve_time)
    return float(np.mean(seconds))


def _flops(solution: Solution) -> float:
    """Useful operations for one instance; padding lanes and copying do not count."""
    users, antennas = solution.precoder.shape[1:]
    points, pairs = solution.bs_power.shape[1], antennas * (antennas - 1) / 2
    covariances = points * users * (8 * pairs + 7 * antennas)
    gains = points * users * (8 * pairs + 5 * antennas)
    beams_and_powers = 16 * users * pairs + users**2 * (8 * antennas + 5) + 2 * users**3 / 3
    return solution.iterations.mean() * (covariances + gains + beams_and_powers)


@numba.njit(nogil=True)
def _multiply_add(rounds, out):
    """Twelve independent chains, enough to fill the arithmetic units."""
    x, y = splat(out[0]), splat(out[1])
    a, b, c, d, e, f = splat(0.1), splat(0.2), splat(0.3), splat(0.4), splat(0.5), splat(0.6)
    g, h, i, j, k, m = splat(1.1), splat(1.2), splat(1.3), splat(1.4), splat(1.5), splat(1.6)
    for _ in range(rounds):
        a, b, c, d, e, f = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y, f * x + y
        g, h, i, j, k, m = g * x + y, h * x + y, i * x + y, j * x + y, k * x + y, m * x + y
    store(out, (0,), a + b + c + d + e + f + g + h + i + j + k + m)


def _peak_flops(rounds: int = 20_000_000) -> float:
    cores = numba.config.NUMBA_NUM_THREADS

    def burn(start: int, stop: int) -> None:
        for _ in range(start, stop):
            _multiply_add(rounds, np.full(LANES, 0.5))

    return cores * rounds * 12 * 2 * LANES / best_seconds(lambda: run_in_slices(burn, cores, 1e5))


def _vector_instructions(kernel: numba.core.dispatcher.Dispatcher) -> Counter:
    """Packed multiply-adds by register: x86 (xmm, ymm, zmm) or ARM (v)."""
    options = {name: value for name, value in kernel.targetoptions.items() if name != "nopython"}
    uncached = numba.njit(**options)(kernel.py_func)  # Cached code cannot be inspected.
    uncached.compile(kernel.signatures[0])
    code = uncached.inspect_asm(kernel.signatures[0])
    return Counter(re.findall(r"(?:vfn?m(?:add|sub)\d+pd.*%|fml[as]\s+)([xyz]mm|v)", code))


if __name__ == "__main__":
    main()
