"""The wait before the first answer, in a new process, without and with the compile cache."""

import os
import subprocess
import sys
import tempfile

from benchmarks.timing import duration, print_table

# Two users with one channel: an infeasible instance needs both kernels.
TWINS = "import dps_rrm; dps_rrm.minimize_power([[[1]], [[1]]], 3, 1)"
# More users than fit, who would each choose another point in each subband.
CROWD = """
import dps_rrm, numpy
h = numpy.random.default_rng(0).normal(size=(1, 30, 1, 3, 4, 1, 8)).astype('complex64')
scheduler = dps_rrm.Scheduler(subband_size=2)
scheduler.sinr(h, scheduler(h, 1e-3), 1e-3)
"""
# An overload, which needs the selection too.
BACKLOG = """
import dps_rrm.scheduler as s, numpy
h = numpy.random.default_rng(0).normal(size=(1, 30, 1, 3, 4, 1, 8)).astype('complex64')
scheduler = s.Scheduler(subband_size=2, rate_table=s.RateTable([0, 9], [1, 3], [0, 1]))
scheduler.sinr(h, scheduler(h, 1e-3, backlog=9), 1e-3)
"""
FIRST_CALLS = {
    "`import numba`, for comparison": "import numba",
    "`minimize_power`": TWINS,
    "`minimize_margin`": "import dps_rrm; dps_rrm.minimize_margin([[[1]]], 0, 1, 1)",
    "`minimize_energy`": "import dps_rrm; dps_rrm.minimize_energy([[[1]]], 0, 1, 1)",
    "`Scheduler` and its SINR, fixed targets": CROWD,
    "The same with a backlog": BACKLOG,
    "`dps-rrm --help`": "import sys, dps_rrm.cli as c; sys.argv = ['dps-rrm', '--help']; c.main()",
}


def _seconds(code: str, cache: str) -> float:
    """Processor time, which other work on the machine disturbs less than the clock's."""
    start = os.times()
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True)
    end = os.times()
    return end.children_user + end.children_system - start.children_user - start.children_system


def main() -> None:
    calls = {**FIRST_CALLS, "All of these": "\n".join(FIRST_CALLS.values())}
    rows = []
    for name, code in calls.items():
        with tempfile.TemporaryDirectory() as cache:
            rows.append([name, duration(_seconds(code, cache)), duration(_seconds(code, cache))])
    print_table(["New process", "Empty cache", "Later"], rows)


if __name__ == "__main__":
    main()
