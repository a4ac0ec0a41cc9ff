"""Dense Urban A with Type II reports against TR 37.910.

python -m benchmarks.dense_urban results/dense-urban        # the same command resumes
"""

import math
import sys
from pathlib import Path
from typing import Any

import dps_rrm
from benchmarks.timing import print_table
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation import parameters

COMPANIES = {"spectral_efficiency": 11.04, "edge_spectral_efficiency": 0.37}
CHECK = {"network.sites": 19, "drops": 3, "warmup_ttis": 60, "ttis": 300}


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
    results = dps_rrm.run(narrow_band("dense-urban", 8, CHECK), folder)
    kpis, rows = results.kpis.set_index("kpi"), []
    for name, theirs in (COMPANIES | {"bler": 0.1}).items():
        mean, ci95 = kpis.loc[name, ["mean", "ci95"]]
        rows.append([name, f"{mean:.3g} ± {ci95:.2g}", f"{theirs:g}", f"{mean / theirs - 1:+.0%}"])
    print_table(["KPI", "Ours", "TR 37.910", "Difference"], rows)


if __name__ == "__main__":
    against_the_companies(Path(sys.argv[1]))
