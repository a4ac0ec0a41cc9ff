"""Perceived throughput under FTP traffic, beside Intel's (R1-1700338) and ZTE's (R1-1701790).

python -m benchmarks.file_traffic results/file-traffic macro     # the same command resumes
python -m benchmarks.file_traffic results/file-traffic office    # needs Sionna 2
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import dps_rrm
from benchmarks.paired import paired_change
from benchmarks.timing import print_table
from dps_rrm.campaign.estimates import PERCENTILES
from dps_rrm.campaign.results import Results

KPIS = ["perceived_mbps", *PERCENTILES]

COMMON: dict[str, Any] = {
    "warmup_ttis": 500,
    "carrier.control_symbols": 3,
    "carrier.reference_res": 24,
    "network.antennas": 2,
    "network.cross_polarized": True,
    "users.antennas": 2,
    "users.max_streams": 2,
    "users.per_sector": 20,
    "csi.feedback": "codebook",
    "csi.data_pilots": 12,
    "traffic.model": "ftp",
    "traffic.file_mb": 0.5,
}
MACRO = COMMON | {
    "drops": 4,
    "carrier.frequency_ghz": 4,
    "network.power_dbm": 44,
    "network.elements_per_antenna": 8,
    "network.columns_per_antenna": 2,
    "network.vertical_spacing": 0.8,
    "network.downtilt_deg": 10,
    "users.floors": True,
}
OFFICE = COMMON | {
    "drops": 6,
    "network.site_distance_m": 30,
    "network.height_m": 6,
    "network.min_distance_m": 3,
}
FOUR_ANTENNAS = OFFICE | {"users.antennas": 4, "users.max_streams": 4}


class Load(NamedTuple):
    """A row of a company's table: its utilisation and ``KPIS`` for each of its schemes."""

    keys: dict[str, Any]
    files_per_s: float
    theirs: dict[str, tuple[float, ...]]


INTEL = [
    Load(MACRO, 60 / 54, {"single-user": (0.15, 28.67, 10.07, 25.80, 55.44)}),
    Load(MACRO, 80 / 54, {"single-user": (0.24, 24.50, 7.81, 22.06, 54.26)}),
    Load(MACRO, 100 / 54, {"single-user": (0.33, 20.58, 5.79, 18.06, 46.02)}),
    Load(MACRO, 120 / 54, {"single-user": (0.44, 16.59, 3.96, 13.98, 38.84)}),
]
# ZTE states no arrival rates. These give about its first scheme's utilisation.
ZTE = [
    Load(OFFICE, 1.5, {"single-user": (0.23, 33.46, 8.49, 29.63, 56.34)}),
    Load(OFFICE, 2.0, {"single-user": (0.49, 18.50, 2.71, 12.12, 51.28)}),
    Load(
        FOUR_ANTENNAS,
        0.9,
        {
            "su-dps": (0.066, 52.09, 28.55, 56.34, 56.34),
            "ncjt": (0.067, 70.31, 36.62, 74.40, 88.89),
        },
    ),
    Load(
        FOUR_ANTENNAS,
        2.1,
        {"su-dps": (0.19, 43.88, 13.23, 53.20, 56.34), "ncjt": (0.18, 53.56, 15.68, 56.14, 84.26)},
    ),
    Load(
        FOUR_ANTENNAS,
        3.3,
        {"su-dps": (0.38, 32.66, 3.07, 31.01, 56.34), "ncjt": (0.33, 40.62, 3.68, 38.10, 85.11)},
    ),
]
STUDIES = {"macro": ("lte-comp-1", 21, 80, INTEL), "office": ("indoor", 8, 60, ZTE)}
"""The scenario, its points, the files that a drop's window expects, and the loads."""


CAUSES: dict[str, dict[str, dict[str, Any]]] = {
    "macro": {
        "Half of the buildings have high-loss walls": {"users.high_loss_fraction": 0.5},
        "Every link is 7 dB weaker": {"network.power_dbm": 37},
        "There are 19 sites": {"network.sites": 19},
    },
    "office": {"A terminal receives at most 3 layers": {"users.max_streams": 3}},
}


def run(out: Path, name: str, load: Load, keys: dict[str, Any]) -> Results:
    base, points, files, _ = STUDIES[name]
    ttis = round(1000 * files / (points * load.files_per_s))
    keys = load.keys | {"traffic.files_per_s": load.files_per_s, "ttis": ttis} | keys
    return dps_rrm.run(base, out, overrides=keys)


def compare(folder: Path, name: str) -> None:
    rows, company = [], {"macro": "Intel", "office": "ZTE"}[name]
    for number, load in enumerate(STUDIES[name][-1]):
        baseline, label = next(iter(load.theirs)), f"{load.files_per_s:.2f}"
        results = run(folder / f"{name}-{number}", name, load, {"schemes": [*load.theirs]})
        means = results.drops.pivot(index="drop", columns="scheme", values=KPIS[0])
        for scheme, (share, *rates) in load.theirs.items():
            kpis = results.kpis[results.kpis["scheme"] == scheme].set_index("kpi")
            mean, is_first = kpis["mean"], scheme == baseline
            ours = [f"{mean[KPIS[0]]:.1f} ± {kpis['ci95'][KPIS[0]]:.1f}"]
            ours += [f"{mean[kpi]:.1f}" for kpi in KPIS[1:]]
            gain = "" if is_first else paired_change(means[scheme], means[baseline])
            rows.append(
                [label * is_first, f"`{scheme}`", f"{mean['utilisation']:.0%}", *ours, gain]
            )
            gain = "" if is_first else f"{rates[0] / load.theirs[baseline][1] - 1:+.0%}"
            rows.append(["", company, f"{share:.0%}", *(f"{x:.1f}" for x in rates), gain])
    print_table(["Files/s", "Scheme", "RU", "Mean", "5%", "50%", "95%", "Gain in the mean"], rows)


def causes(folder: Path, name: str) -> None:
    """Change one thing that a company does not state, for its last scheme at its fourth load."""
    load, rows = STUDIES[name][-1][3], []
    schemes = list(load.theirs)
    plain = run(folder / f"{name}-3", name, load, {"schemes": schemes}).drops
    before = plain[plain["scheme"] == schemes[-1]][KPIS[0]]
    for number, (label, keys) in enumerate(CAUSES[name].items()):
        out = folder / f"{name}-cause-{number}"
        results = run(out, name, load, keys | {"schemes": schemes[-1:]})
        means = results.kpis.set_index("kpi")["mean"]
        change = paired_change(results.drops[KPIS[0]], before)
        rows.append(
            [label, f"{means['utilisation']:.0%}", *(f"{means[k]:.1f}" for k in KPIS), change]
        )
    print_table(["Change", "RU", "Mean", "5%", "50%", "95%", "Change in the mean"], rows)


if __name__ == "__main__":
    compare(Path(sys.argv[1]), sys.argv[2])
    causes(Path(sys.argv[1]), sys.argv[2])
