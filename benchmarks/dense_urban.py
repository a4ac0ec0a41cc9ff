"""Dense Urban A with Type II reports against TR 37.910, and the cost of a report's search.

python -m benchmarks.dense_urban results/dense-urban        # the same command resumes
OPENBLAS_NUM_THREADS=1 python -m benchmarks.dense_urban     # the search's cost and loss
"""

import math
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

import dps_rrm
from benchmarks.paired import paired_change
from benchmarks.timing import duration, print_table
from dps_rrm.feedback import TypeI, TypeII
from dps_rrm.feedback.codebook import CQI_TABLES
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation import parameters
from dps_rrm.simulation.drop import Drop
from dps_rrm.simulation.transmitters import scheduler_of

COMPANIES = {"spectral_efficiency": 11.04, "edge_spectral_efficiency": 0.37}
CHECK = {"network.sites": 19, "drops": 5, "warmup_ttis": 100, "ttis": 400}
CAUSES = {"drops": 3, "warmup_ttis": 100, "ttis": 200}


def narrow_band(name: str, prbs: int, keys: dict[str, Any]) -> Scenario:
    """A scenario on part of its band, with the same power densities at both ends."""
    full = load_scenario(name)
    share = prbs / full.carrier.prbs
    band = {
        "carrier.prbs": prbs,
        "carrier.bandwidth_mhz": share * parameters.bandwidth_hz(full.carrier) / 1e6,
        "network.power_dbm": full.network.power_dbm + 10 * math.log10(share),
        "csi.srs_max_power_dbm": full.csi.srs_max_power_dbm + 10 * math.log10(share),
    }
    return load_scenario(full, band | keys)


def against_the_companies(folder: Path) -> None:
    kpis = dps_rrm.run(narrow_band("dense-urban", 8, CHECK), folder).kpis.set_index("kpi")
    rows = []
    for name, theirs in (COMPANIES | {"bler": 0.1}).items():
        mean, ci95 = kpis.loc[name, ["mean", "ci95"]]
        rows.append([name, f"{mean:.3g} ± {ci95:.2g}", f"{theirs:g}", f"{mean / theirs - 1:+.0%}"])
    print_table(["KPI", "Ours", "TR 37.910", "Difference"], rows)


def causes(folder: Path) -> None:
    """Change one thing in which the companies may differ from us, on the same drops."""

    def run(name: str, keys: dict[str, Any]) -> pd.DataFrame:
        return dps_rrm.run(narrow_band("dense-urban", 8, CAUSES | keys), folder / name).drops

    plain = run("plain", {})
    changed = {
        "Terminals know their channel": run("known", {"csi.data_pilots": 0}),
        "One user on a subband": run("single-user", {"schemes": ["single-user"]}),
    }
    print_table(
        ["Change", *COMPANIES],
        (
            [label, *(paired_change(kpis[kpi], plain[kpi]) for kpi in COMPANIES)]
            for label, kpis in changed.items()
        ),
    )


def cost_of_a_report() -> None:
    """Processor time of all users' reports, beside that of the scenario's mean TTI."""
    scenario = load_scenario("dense-urban")
    drop, period = Drop(scenario, 1, {}), scenario.carrier.ttis(scenario.csi.period_ms)
    for _ in range(2):  # The first period compiles and fills the caches.
        start = time.process_time()
        for _ in range(period):
            drop.finish_tti(drop.begin_tti())
        tti = (time.process_time() - start) / period
    h_freq, gain, rows = drop.deployment.channel.at(0), drop.deployment.gain_at(0), []
    scheduler = scheduler_of(scenario, drop.deployment, "cscb-rsrp").scheduler
    terminals = partial(scheduler.feedback, h_freq, parameters.noise_per_prb_w(scenario), gain)
    for kind, book in (("type2", TypeII(8, 2, max_qam=256)), ("type1", TypeI(8, 2, max_qam=256))):
        for _ in range(2):
            start = time.process_time()
            reports = terminals(codebook=book)
            seconds = time.process_time() - start
        rows.append([kind, duration(seconds), duration(tti), f"{seconds / tti:.2f}"])
    print_table(["Feedback", "Reports", "TTI", "Ratio"], rows)

    with patch("dps_rrm.feedback.type1.SHORTLIST", sys.maxsize):
        exhaustive = terminals(codebook=book)
    efficiency = CQI_TABLES[scenario.link.max_qam]
    ours, best = ((f.rank[..., None] * efficiency[f.cqi]).sum() for f in (reports, exhaustive))
    print(f"Type I's shortlist promises {1 - ours / best:.1%} fewer bits than an exhaustive search")


if __name__ == "__main__":
    if sys.argv[1:]:
        against_the_companies(Path(sys.argv[1], "companies"))
        causes(Path(sys.argv[1]))
    else:
        cost_of_a_report()
