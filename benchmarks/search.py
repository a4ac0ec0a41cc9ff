"""What the search for throughput gains from its effort, and from each of its tuning values.

A drop runs with the defaults. Some of its TTIs are also decided with other settings, from the same
weights and prices. Utility and processor time are given as ratios to those of the defaults.
"""

import time
from copy import deepcopy
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numba
import numpy as np

from benchmarks.timing import print_table
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scheduler.allocation import Allocation, merits
from dps_rrm.scheduler.beams.design import make_beams
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.most_utility import MostUtility
from dps_rrm.simulation.drop import simulate_drop

WARMUP_TTIS, TTIS = 80, 120
EXPLICIT = {"csi.feedback": "explicit"}
CASES = {
    "1 site, 12 users": ("lte-comp-1", EXPLICIT | {"network.sites": 1, "users.per_sector": 4}, 2),
    "`lte-comp-1`, explicit CSI": ("lte-comp-1", EXPLICIT, 15),
    "`lte-comp-1`": ("lte-comp-1", {}, 15),
    "`lte-comp-3`": ("lte-comp-3", {}, 30),
}
"""A scenario, its changed keys, and the number of TTIs between two samples."""
EFFORTS = [{"effort": effort} for effort in (0.25, 0.5, 2, 4, 8, 16)]
TUNINGS = [
    {name: value}
    for name, values in {
        "restarts": (0,),
        "rivals": (3, 100),
        "balances": (1, 6),
        "power_step": (0.3, 1.0),
        "price_step": (0.0, 1.0),
        "least_price": (0.001, 0.3),
        "peak_power": (1.0, 100.0),
        "spare_value": (0.0, 0.2),
        "spare_sinr": (1.0, 100.0),
    }.items()
    for value in values
]


def ratios(case: str, settings: list[dict[str, Any]]) -> np.ndarray:
    """The utility and the time of each setting, ``[setting, 2]``."""
    (name, keys, every), choose = CASES[case], MostUtility.choose
    samples = []

    def sample(policy: MostUtility, tti: Tti) -> Allocation:
        if tti.state.ttis >= WARMUP_TTIS and tti.state.ttis % every == 0:
            for setting in [{}, {}, *settings]:  # The first warms the caches.
                tuning, other = dict(setting), deepcopy(policy)
                options = replace(tti.options, effort=tuning.pop("effort", 1))
                now = replace(tti, options=options)
                problem, start = now.problem, time.thread_time()
                found = choose(replace(other, **tuning), now)
                seconds = time.thread_time() - start
                samples.append((merits(problem, make_beams(now, found))[1].sum(), seconds))
        return choose(policy, tti)

    keys = keys | {"schemes": ["dps"], "warmup_ttis": WARMUP_TTIS, "ttis": TTIS}
    one_thread = patch.object(numba.config, "NUMBA_NUM_THREADS", 1)
    with one_thread, patch.object(MostUtility, "choose", sample):
        simulate_drop(load_scenario(name, keys), seed=1)
    table = np.reshape(samples, (-1, len(settings) + 2, 2))
    ratio = table[:, 2:] / table[:, 1:2]
    return np.column_stack([ratio[..., 0].mean(axis=0), np.median(ratio[..., 1], axis=0)])


def main(settings: list[dict[str, Any]] = EFFORTS + TUNINGS) -> None:
    columns = [ratios(case, settings) for case in CASES]
    print_table(
        ["Setting: utility; time", *CASES],
        (
            [
                ", ".join(f"`{name}={value}`" for name, value in setting.items()),
                *(f"{utility:.3f}; {seconds:.2f}" for utility, seconds in cells),
            ]
            for setting, *cells in zip(settings, *columns, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
