"""How each of TR 36.839's parameter sets hands over, as the table of docs/handover.md.

The rule needs no fading and no scheduler, so it can be followed for much longer than a study.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.timing import print_table
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.sections.handover import TR36839_SETS, Handover
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.handover import SAMPLE_MS, Cells, EventA3
from dps_rrm.simulation.parameters import noise_per_prb_w
from dps_rrm.simulation.tracks import Tracks

DROPS, SECONDS = 4, 10
SPEEDS_KMH = (3, 30, 120)


def follow_rule(speed_kmh: int, seed: int) -> Iterator[dict[str, object]]:
    """Each set's handovers and failures on one drop, for each user and second."""
    keys = {"users.speed_kmh": speed_kmh, "warmup_ttis": 0, "ttis": 1000 * SECONDS}
    scenario = load_scenario("mobility", keys)
    drop = deploy(scenario, seed, seed)
    users, noise_w = len(drop.users), noise_per_prb_w(scenario) * drop.carrier.prbs
    cluster = drop.points["cluster"].to_numpy()
    cells = Cells(cache(drop.gain_at), drop.max_power_w, drop.bias_db, cluster, noise_w)
    for model in TR36839_SETS:
        rule = EventA3(Handover(model=model), drop.carrier, cells, seed, speed_kmh / 3.6)
        tracks, silent = Tracks(scenario, replace(drop, handover=rule)), []
        for tti in range(0, scenario.ttis, SAMPLE_MS // 4):
            tracks.add(tti, np.full(users, -1))
            silent.append(rule.at(tti).interrupted.mean())
        rates = {name: count / users / SECONDS for name, count in tracks.totals().items()}
        yield rates | {"model": model, "silent": np.mean(silent)}


def main() -> None:
    rows = []
    for speed in SPEEDS_KMH:
        drops = pd.DataFrame(row for seed in range(DROPS) for row in follow_rule(speed, seed))
        for model, mean in drops.groupby("model").mean().iterrows():
            failed = mean.failed_handovers / (mean.failed_handovers + mean.handovers)
            shares = f"{mean.ping_pongs / mean.handovers:.0%}", f"{failed:.0%}"
            losses = f"{mean.link_failures:.3f}", f"{mean.silent:.1%}"
            rows.append([str(speed), f"`{model}`", f"{mean.handovers:.3f}", *shares, *losses])
    columns = ["Handovers", "Ping-pongs", "Failed handovers", "Lost links", "Time without data"]
    print_table(["km/h", "Handover", *columns], rows)


if __name__ == "__main__":
    main()
