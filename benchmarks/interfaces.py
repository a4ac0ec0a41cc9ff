"""A TTI through each interface that users call, on a small and a large network.

python -m benchmarks.interfaces [WORD]     # only the rows whose label has that word
"""

import itertools
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from typer.testing import CliRunner

from benchmarks.timing import duration, print_table
from dps_rrm.cli import app
from dps_rrm.gym import PointSelectionEnv
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import SCHEMES, Assignment, Observation
from dps_rrm.simulation.drop import Drop
from dps_rrm.simulation.parameters import noise_per_prb_w
from dps_rrm.simulation.transmitters import scheduler_of
from dps_rrm.sionna import LinkLayer, backend
from examples.round_robin import round_robin

Step = Callable[[], object]
SIZES = {
    "9 users": {"network.sites": 1, "users.per_sector": 3, "carrier.prbs": 18},
    "168 users": {"users.per_sector": 8},
}
COMMON = {"csi.feedback": "explicit", "schemes": ["dps"], "ttis": 10_000}
STEADY = {"traffic.model": "constant_rate", "traffic.rate_mbps": 1}
RUNS, TTIS, FRAMES = 7, 10, 8


def every_subband(seen: Observation) -> Assignment:
    return Assignment(np.tile(seen.serving_cell, (seen.num_subbands, 1)))


def own_weights(seen: Observation) -> Assignment:
    return Assignment(weight=seen.weight)


def own_loop(scenario: Scenario, interface: str, **options: Any) -> Step:
    """Calls on a drop's channels, which go forth and back in time. Making them is not timed."""
    deployment, no = Drop(scenario, 1, {}).deployment, noise_per_prb_w(scenario)
    block = scheduler_of(scenario, deployment, SCHEMES["dps"])
    keywords = {"backlog": options.pop("backlog")} if "backlog" in options else {}
    for name, value in options.items():
        setattr(block, name, value)
    frames = [deployment.channel.at(tti).copy() for tti in range(FRAMES)]
    if interface != "Scheduler":
        frames = backend.to_tensors(frames)
    h_freq = itertools.cycle(frames + frames[-2:0:-1])
    if interface == "LinkLayer":
        link = LinkLayer(block)
        return lambda: link(next(h_freq), no)
    scheduler = block.scheduler if interface == "Scheduler" else block
    return lambda: scheduler.sinr(h := next(h_freq), scheduler(h, no, **keywords), no)


def study(scenario: Scenario, keys: dict[str, Any], policy: Any = None) -> Step:
    scenario = load_scenario(scenario, keys)
    if policy:
        scenario = scenario.model_copy(update={"schemes": ()})
    drop = Drop(scenario, 1, {"own": policy} if policy else {})
    return lambda: drop.finish_tti(drop.begin_tti())


def environment(scenario: Scenario) -> Step:
    env = PointSelectionEnv(scenario)
    env.reset(seed=1)
    return partial(env.step, np.zeros(scenario.num_ut, int))


def solve(scenario: Scenario, folder: Path) -> Step:
    """Every PRB of a TTI is an instance, with a third of the users and their first antennas."""
    h = Drop(scenario, 1, {}).deployment.channel.at(0)[0, ::3, 0, :, :, 0]
    np.save(file := folder / "h.npy", h)
    words = f"solve {file} --axes ut,bs,ant,freq --sinr-db 0 --noise-dbm -112".split()

    def command() -> None:
        assert (result := CliRunner().invoke(app, words)).exit_code == 0, result.output

    return command


def steps(folder: Path) -> Iterator[tuple[str, Callable[[Scenario], Step]]]:
    for interface in ("Scheduler", "DPSScheduler", "LinkLayer"):
        yield f"`{interface}`", partial(own_loop, interface=interface)
    saving = partial(own_loop, interface="Scheduler", raise_targets=False)
    yield "`Scheduler` with a backlog", partial(saving, backlog=1000)
    yield "`Scheduler` with fixed targets", partial(saving, rate_table=None, sinr_target_db=5)
    for csi in ("explicit", "codebook", "type2"):
        for scheme in ("dps", "single-user", "su-dps", *["jt"] * (csi == "explicit")):
            keys = {"schemes": [scheme], "csi.feedback": csi}
            yield f"A study of `{scheme}`, `{csi}`", partial(study, keys=keys)
    yield "A study of `dps` at a constant rate", partial(study, keys=STEADY)
    for policy in (round_robin, own_weights, every_subband):
        yield f"The policy `{policy.__name__}`", partial(study, keys={}, policy=policy)
    yield "That policy at a constant rate", partial(study, keys=STEADY, policy=every_subband)
    yield "A step of the environment", environment
    yield "`dps-rrm solve`", partial(solve, folder=folder)


def seconds(step: Step) -> float:
    """The processor time of a step, as the median of several runs. The first runs warm up."""
    times = []
    for _ in range(RUNS):
        start = time.process_time()
        for _ in range(TTIS):
            step()
        times.append((time.process_time() - start) / TTIS)
    return float(np.median(times[2:]))


def main(word: str = "") -> None:
    scenarios = [load_scenario("lte-comp-1", COMMON | keys) for keys in SIZES.values()]
    with tempfile.TemporaryDirectory() as folder:
        chosen = {label: make for label, make in steps(Path(folder)) if word in label}
        times = np.array([[seconds(make(x)) for x in scenarios] for make in chosen.values()])
    cells = (
        [f"{duration(x)} ({x / first:.1f})" for x, first in zip(row, times[0], strict=True)]
        for row in times
    )
    rows = ([label, *row] for label, row in zip(chosen, cells, strict=True))
    print_table(["A TTI, and its ratio to the first row", *SIZES], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
