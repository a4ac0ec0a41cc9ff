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

import numpy as np
import pandas as pd

import dps_rrm
from benchmarks.paired import paired_change
from benchmarks.timing import duration, print_table
from dps_rrm.feedback.codebook import CQI_TABLES
from dps_rrm.radio.link import Link
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation import parameters
from dps_rrm.simulation.drop import Drop
from dps_rrm.simulation.terminals import terminals_of

COMPANIES = {"spectral_efficiency": 11.04, "edge_spectral_efficiency": 0.37}
CHECK = {"network.sites": 19, "drops": 5, "warmup_ttis": 100, "ttis": 400}
CAUSES = {"drops": 3, "warmup_ttis": 100, "ttis": 200}
PILOTS = 6
"""Reference symbols of a layer in one resource block and OFDM symbol, in NR's first pattern."""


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

    def run(name: str, schemes: list[str]) -> pd.DataFrame:
        scenario = narrow_band("dense-urban", 8, CAUSES | {"schemes": schemes})
        return dps_rrm.run(scenario, folder / name).drops.set_index("scheme")

    def through_an_estimate(link: Link, tti: int, sinr: np.ndarray, *block: Any) -> Any:
        """The error of an MMSE estimate from ``PILOTS`` reference symbols acts as noise."""
        return transmit(link, tti, PILOTS * sinr**2 / (1 + sinr + PILOTS * sinr), *block)

    ideal, transmit = run("plain", ["cscb-rsrp", "uncoordinated"]), Link.transmit
    with patch.object(Link, "transmit", through_an_estimate):
        estimated = run("estimated", ["cscb-rsrp"])
    changed = {"Channel estimation": estimated, "Plain transmitter": ideal.loc["uncoordinated"]}
    print_table(
        ["Change", *COMPANIES],
        (
            [label, *(paired_change(kpis[kpi], ideal.loc["cscb-rsrp", kpi]) for kpi in COMPANIES)]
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
        causes(Path(sys.argv[1]))
    else:
        cost_of_a_report()
