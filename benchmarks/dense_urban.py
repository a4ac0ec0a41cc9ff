"""Dense Urban A with Type II reports against TR 37.910, and the cost of a report's search.

python -m benchmarks.dense_urban results/dense-urban        # the same command resumes
OPENBLAS_NUM_THREADS=1 python -m benchmarks.dense_urban     # the search's cost and loss
"""

import math
import sys
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dps_rrm
from benchmarks.paired import paired_change
from benchmarks.timing import duration, print_table
from dps_rrm.feedback.codebook import CQI_TABLES
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation import parameters
from dps_rrm.simulation.drop import Drop
from dps_rrm.simulation.terminals import terminals_of

COMPANIES = {"spectral_efficiency": 11.04, "edge_spectral_efficiency": 0.37}
CHECK = {"network.sites": 19, "drops": 5, "warmup_ttis": 100, "ttis": 400}
PLAIN = {"drops": 3, "warmup_ttis": 100, "ttis": 200, "schemes": ["cscb-rsrp", "uncoordinated"]}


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


def against_a_plain_transmitter(folder: Path) -> None:
    """What the power control and the beams that allow for errors add, on the same drops."""
    drops = dps_rrm.run(narrow_band("dense-urban", 8, PLAIN), folder).drops.set_index("scheme")
    ours, plain = (drops.loc[scheme] for scheme in PLAIN["schemes"])
    means = ([f"{kpis[name].mean():.3g}" for kpis in (ours, plain)] for name in COMPANIES)
    changes = (paired_change(plain[name], ours[name]) for name in COMPANIES)
    rows = zip(COMPANIES, means, changes, strict=True)
    print_table(["KPI", *PLAIN["schemes"], "Change"], ([a, *b, c] for a, b, c in rows))


def cost_of_a_report() -> None:
    """Processor time of all users' reports, beside that of the scenario's mean TTI."""
    scenario = load_scenario("dense-urban")
    drop, period = Drop(scenario, 1, {}), scenario.carrier.ttis(scenario.csi.period_ms)
    for _ in range(2):  # The first period compiles and fills the caches.
        start = time.process_time()
        for _ in range(period):
            drop.finish_tti(drop.begin_tti())
        tti = (time.process_time() - start) / period
    h_freq, rows = drop.deployment.channel.at(0), []
    for kind in ("type2", "type1"):
        terminals = terminals_of(load_scenario(scenario, {"csi.feedback": kind}), drop.deployment)
        for _ in range(2):
            start = time.process_time()
            reports = terminals(h_freq, 0)
            seconds = time.process_time() - start
        rows.append([kind, duration(seconds), duration(tti), f"{seconds / tti:.2f}"])
    print_table(["Feedback", "Reports", "TTI", "Ratio"], rows)

    with patch("dps_rrm.feedback.type1.SHORTLIST", sys.maxsize):
        exhaustive = terminals(h_freq, 0)
    efficiency = CQI_TABLES[scenario.link.max_qam]
    ours, best = ((f.rank[..., None] * efficiency[f.cqi]).sum() for f in (reports, exhaustive))
    print(f"Type I's shortlist promises {1 - ours / best:.1%} fewer bits than an exhaustive search")


if __name__ == "__main__":
    if sys.argv[1:]:
        against_the_companies(Path(sys.argv[1], "companies"))
        against_a_plain_transmitter(Path(sys.argv[1], "plain"))
    else:
        cost_of_a_report()
