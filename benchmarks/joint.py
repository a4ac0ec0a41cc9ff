"""Joint transmission with binding caps, beside Clarabel on the same instances.

Times are the processor time of all threads for one instance. Clarabel's leave out CVXPY's, and ours
include the checks of the input.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.timing import duration, print_table
from dps_rrm import Solution, Status, maximize_sinr, minimize_margin, minimize_power
from dps_rrm.paper.layout import NOISE_POWER, seven_cells

TARGET_DB = 10.0
HEADROOM_DB = 0.1  # Of the caps over the least that suffice.


def cell_free(count: int, points: int = 100, users: int = 40) -> np.ndarray:
    """Points 10 m above users in a square kilometre, over noise of -94 dBm."""
    rng = np.random.default_rng(0)
    place = rng.uniform(0, 1000, (count, users + points, 2)) @ [1, 1j]
    distance = np.hypot(np.abs(place[:, :users, None] - place[:, None, users:]), 10)
    gain_db = -30.5 - 36.7 * np.log10(distance) + 4 * rng.normal(size=distance.shape) + 124
    fading = rng.normal(size=(*distance.shape, 4, 2)) @ [1, 1j] / np.sqrt(2)
    return 10 ** (gain_db[..., None] / 20) * fading


def networks() -> dict[str, tuple[np.ndarray, int]]:
    """Channels over the root of the noise, and how many points serve each user."""
    return {
        "7 × 4 × 10": (seven_cells(32).h / np.sqrt(NOISE_POWER), 7),
        "100 × 4 × 40, 10 points a user": (cell_free(1), 10),
        "100 × 4 × 40": (cell_free(1), 100),
    }


def main() -> None:
    rows = [[name, *_measure(*network)] for name, network in networks().items()]
    header = ["Points × antennas × users", "Clarabel", "`minimize_power` (ratio)"]
    print_table([*header, "A call for each (ratio)", "`minimize_margin`", "`maximize_sinr`"], rows)
    print(f"Peak memory of a process that solves 100 × 4 × 40: {_peak_megabytes():.0f} MB")


def _measure(h: np.ndarray, serving: int) -> list[str]:
    """Our calls and Clarabel take turns, so that a busy spell of the machine meets both."""
    candidates = np.argsort(np.argsort(-np.linalg.norm(h, axis=-1))) < serving
    given = {"noise_power": 1.0, "candidates": candidates, "joint": True}
    caps = minimize_margin(h, TARGET_DB, max_power=1.0, **given).objective[:, None]
    caps = caps * 10 ** (HEADROOM_DB / 10)
    assert (minimize_power(h, TARGET_DB, **given).bs_power > caps).any(axis=-1).all(), (
        "no cap binds"
    )
    given["max_power"] = caps
    power, turns = minimize_power(h, TARGET_DB, **given), []
    for n, cap in enumerate(caps[:, 0]):
        expected, clarabel = _clarabel(h[n] * np.sqrt(cap), candidates[n])
        np.testing.assert_allclose(power.objective[n], cap * expected, rtol=1e-4)
        own = given | {"candidates": candidates[n], "max_power": cap}
        batch = _seconds(partial(minimize_power, h, TARGET_DB, **given))
        turns.append([clarabel, batch, _seconds(partial(minimize_power, h[n], TARGET_DB, **own))])
    clarabel, *ours = np.mean(turns, axis=0)
    others = partial(minimize_margin, h, TARGET_DB, **given), partial(maximize_sinr, h, **given)
    compared = (f"{duration(seconds)} ({clarabel / seconds:,.0f})" for seconds in ours)
    return [duration(clarabel), *compared, *(duration(_seconds(solve)) for solve in others)]


def _seconds(solve: Callable[[], Solution]) -> float:
    """For one instance, in the shortest of five calls."""
    seconds = []
    for _ in range(5):
        start = time.process_time()
        solution = solve()
        seconds.append(time.process_time() - start)
    assert (solution.status == Status.OPTIMAL).all()
    return min(seconds) / solution.status.size


def _clarabel(h: np.ndarray, candidates: np.ndarray) -> tuple[float, float]:
    """The second-order cone program for caps of 1: its optimum, and Clarabel's time."""
    import cvxpy as cp  # Kept out of the process whose memory is measured.
    from scipy import sparse

    users, _, antennas = h.shape
    real = np.dstack([h.real, -h.imag]), np.dstack([h.imag, h.real])
    parts = np.stack(real, axis=1)  # [user, real or imaginary, point, 2 × antenna]
    heard = sparse.block_diag([parts[:, :, own].reshape(2 * users, -1) for own in candidates])
    beams = cp.Variable(heard.shape[1])
    heard, point = heard.tocsr(), np.nonzero(candidates)[1].repeat(2 * antennas)
    row = np.arange(2 * users**2).reshape(users, users, 2)  # [beam, user, real or imaginary]
    rules = [cp.norm(beams[np.flatnonzero(point == q)]) <= 1 for q in np.unique(point)]
    for user in range(users):
        others = heard[np.delete(row[:, user], user, axis=0).ravel()] @ beams
        signal = heard[[row[user, user, 0]]] @ beams / 10 ** (TARGET_DB / 20)
        rules.append(cp.SOC(signal[0], cp.hstack([others, np.ones(1)])))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(beams)), rules)
    options = {"max_threads": 1}
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=options)
    start, wall = time.process_time(), time.perf_counter()
    answer = chain.solve_via_data(problem, data, solver_opts=options)
    running = (time.process_time() - start) / (time.perf_counter() - wall)
    problem.unpack_results(answer, chain, inverse)
    return problem.value, answer.solve_time * running


def _peak_megabytes() -> float:
    """Of a new process, which finds the kernels compiled."""
    code = (
        "import benchmarks.joint as b;"
        "h = b.cell_free(1);"
        "cap = 1.02 * b.minimize_margin(h, b.TARGET_DB, 1, 1, joint=True).objective;"
        "b.minimize_power(h, b.TARGET_DB, 1, max_power=cap, joint=True);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", code])) / 1000


if __name__ == "__main__":
    main()
