"""What DPS gains against speed and the handover's parameters, as the tables of docs/handover.md.

Each drop is stored as it finishes, so the same command resumes, and a higher --drops adds to it.
Use another --out after a change to the code or to the scenario.
"""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.timing import print_table
from dps_rrm.campaign.estimates import percent_interval
from dps_rrm.campaign.manifest import drop_seed
from dps_rrm.report.tables import with_interval
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.handover import TR36839_SETS, Handover
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.handover import SAMPLE_MS, Cells, EventA3
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.parameters import noise_per_prb_w
from dps_rrm.simulation.tracks import Tracks

DROPS = 4
SPEEDS_KMH = (3, 30, 120)
MODELS = ("ideal", "set1", "set3", "set5")
KEYS = {"users.per_sector": 2, "ttis": 200}
# The rule alone needs no fading and no scheduler, so it can be followed for much longer.
RULE_DROPS, RULE_TTIS = 4, 10_000


class Case(NamedTuple):
    traffic: str
    speed_kmh: int
    model: str

    def file(self, out: Path, drop: int) -> Path:
        return out / f"{self.traffic}-{self.speed_kmh}-{self.model}-{drop}.csv"

    def scenario(self) -> Scenario:
        keys = KEYS | {
            "traffic.model": self.traffic,
            "users.speed_kmh": self.speed_kmh,
            "handover.model": self.model,
        }
        if self.traffic == "full_buffer":  # Half the band and half the power take half the time.
            whole = load_scenario("mobility")
            keys["warmup_ttis"] = whole.warmup_ttis // 2  # There is no deadline to wait for.
            keys["carrier.prbs"] = whole.carrier.prbs // 2
            keys["network.power_dbm"] = whole.network.power_dbm - 10 * math.log10(2)
        return load_scenario("mobility", keys)


CASES = [Case(*case) for case in product(("constant_rate", "full_buffer"), SPEEDS_KMH, MODELS)]
# Each column's traffic and KPI.
COLUMNS = {
    "Power": ("constant_rate", "tx_power_w"),
    "Tail delay": ("constant_rate", "delay_p99_ms"),
    "Cell edge": ("full_buffer", "cell_edge_mbps"),
    "Throughput": ("full_buffer", "throughput_mbps"),
}


def simulate(out: Path, drops: int, minutes: float) -> None:
    """Every case's first drop comes first, so that a run that is cut short covers all cases."""
    out.mkdir(parents=True, exist_ok=True)
    end = time.monotonic() + 60 * minutes
    for drop, case in product(range(drops), CASES):
        if (file := case.file(out, drop)).exists() or time.monotonic() > end:
            continue
        scenario, start = case.scenario(), time.process_time()
        kpis = drop_kpis(simulate_drop(scenario, drop_seed(scenario.seed, drop)))
        seconds = time.process_time() - start
        kpis.assign(cpu_s=seconds).to_csv(file.with_suffix(".part"), index=False)
        file.with_suffix(".part").replace(file)
        print(f"{file.stem}: {seconds:.0f} s", file=sys.stderr)


def stored(out: Path, drops: int) -> pd.DataFrame:
    """The drops that all cases have, indexed by a case's fields, the scheme and the drop."""
    whole = [drop for drop in range(drops) if all(case.file(out, drop).exists() for case in CASES)]
    if len(whole) < 2:
        sys.exit(f"{out} holds fewer than two drops of all cases.")
    tables = (
        pd.read_csv(case.file(out, drop)).assign(**case._asdict(), drop=drop)
        for case, drop in product(CASES, whole)
    )
    return pd.concat(tables).set_index([*Case._fields, "scheme", "drop"]).sort_index()


def percents(value: float, low: float, high: float) -> str:
    digits = 1 if max(abs(low), abs(high)) < 10 else 0
    top = f"{high:+z.{digits}f}" if high < 1000 else "inf"
    return f"{value:+z.{digits}f}% [{low:+z.{digits}f}, {top}]"


def gain_of_means(ours: np.ndarray, theirs: np.ndarray) -> str:
    """As a study's report gives it."""
    return percents(100 * (ours.sum() / theirs.sum() - 1), *percent_interval(ours, theirs))


def typical_gain(ours: np.ndarray, theirs: np.ndarray) -> str:
    """The geometric mean of the drops' ratios, with Student's interval on their logarithms."""
    logs = np.log(ours / theirs)
    interval = stats.ttest_1samp(logs, 0).confidence_interval()
    return percents(*100 * np.expm1([logs.mean(), *interval]))


def print_gains(kpis: pd.DataFrame, baseline: str) -> None:
    rows = []
    for speed, model in product(SPEEDS_KMH, MODELS):
        pairs = [
            [kpis.loc[(traffic, speed, model, name), kpi].to_numpy() for name in ("dps", baseline)]
            for traffic, kpi in COLUMNS.values()
        ]
        gains = [typical_gain(*pairs[0]), *(gain_of_means(*pair) for pair in pairs)]
        rows.append([str(speed), f"`{model}`", *gains])
    print(f"dps against {baseline}\n")
    print_table(["km/h", "Handover", "Power in a typical drop", *COLUMNS], rows)


def print_means(kpis: pd.DataFrame) -> None:
    means = kpis.groupby([*Case._fields, "scheme"]).mean()

    def both(speed: int, model: str, traffic: str, kpi: str) -> str:
        values = means.loc[(traffic, speed, model), kpi]
        return " / ".join(with_interval(values[scheme]) for scheme in ("cscb-rsrp", "dps"))

    rows = (
        [str(speed), f"`{model}`", *(both(speed, model, *column) for column in COLUMNS.values())]
        for speed, model in product(SPEEDS_KMH, MODELS)
    )
    print("Means of cscb-rsrp / dps\n")
    print_table(["km/h", "Handover", *COLUMNS], rows)


def follow_rule(speed_kmh: int, seed: int) -> Iterator[dict[str, object]]:
    """Each set's handovers on one drop, and how far the serving cell lies below the best one."""
    keys = {"users.speed_kmh": speed_kmh, "warmup_ttis": 0, "ttis": RULE_TTIS}
    scenario = load_scenario("mobility", keys)
    drop = deploy(scenario, seed, seed)
    cluster, noise_w = (
        drop.points["cluster"].to_numpy(),
        noise_per_prb_w(scenario) * drop.carrier.prbs,
    )
    cells = Cells(cache(drop.gain_at), drop.max_power_w, drop.bias_db, cluster, noise_w)
    rsrp_at = cells.rsrp_at
    users = np.arange(len(drop.users))
    for model in TR36839_SETS:
        rule = EventA3(Handover(model=model), drop.carrier, cells, seed, speed_kmh / 3.6)
        tracks, gaps = Tracks(scenario, replace(drop, handover=rule)), []
        for tti in range(0, RULE_TTIS, drop.carrier.ttis(SAMPLE_MS)):
            tracks.add(tti, np.full(len(users), -1))
            gaps.append(rsrp_at(tti).max(axis=1) / rsrp_at(tti)[users, rule.at(tti).cell])
        gap_db = 10 * np.log10(gaps)
        yield tracks.totals() | {
            "model": model,
            "user_s": len(users) * RULE_TTIS * drop.carrier.tti_s,
            "over_3_db": np.mean(gap_db > 3),
            "over_10_db": np.mean(gap_db > 10),
        }


def print_rule() -> None:
    rows = []
    for speed in SPEEDS_KMH:
        drops = pd.DataFrame(row for seed in range(RULE_DROPS) for row in follow_rule(speed, seed))
        for model, mean in drops.groupby("model").mean().iterrows():
            rate, returns = mean.handovers / mean.user_s, mean.ping_pongs / mean.handovers
            shares = f"{returns:.0%}", f"{mean.over_3_db:.1%}", f"{mean.over_10_db:.1%}"
            rows.append([str(speed), f"`{model}`", f"{rate:.3f}", *shares])
    gaps = ["Over 3 dB below the best cell", "Over 10 dB below"]
    print_table(["km/h", "Handover", "Handovers per user and second", "Ping-pongs", *gaps], rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.mobility", description=__doc__)
    parser.add_argument("--rule", action="store_true", help="follow only the handover rule")
    parser.add_argument("--out", type=Path, default=Path("results/mobility-benchmark"))
    parser.add_argument("--drops", type=int, default=DROPS, help="of each case")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no drop after this")
    options = parser.parse_args()
    if options.rule:
        print_rule()
        return
    simulate(options.out, options.drops, options.minutes)
    kpis = stored(options.out, options.drops)
    minutes = kpis.xs("dps", level="scheme")["cpu_s"].sum() / 60
    print(f"{len(kpis.index.unique('drop'))} drops of {len(CASES)} cases, {minutes:.0f} minutes.\n")
    for baseline in ("cscb-rsrp", "cscb-channel"):
        print_gains(kpis, baseline)
    print_means(kpis)


if __name__ == "__main__":
    main()
