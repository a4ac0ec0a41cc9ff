"""What CS/CB and DPS keep of their gains under each kind of CSI.

python -m benchmarks.feedback results/feedback      # the same command resumes
"""

import sys

import dps_rrm
from benchmarks.dense_urban import narrow_band
from benchmarks.timing import print_table
from dps_rrm.campaign.results import Results

KINDS = ["explicit", "srs", "type2", "type1", "codebook"]
STUDY = {
    "drops": 5,
    "warmup_ttis": 100,
    "ttis": 300,
    "schemes": ["dps", "cscb-rsrp", "uncoordinated"],
    "sweep.csi.feedback": KINDS,
}


def print_gains(results: Results) -> None:
    """The baseline's own figure, and the paired gains with their 95% intervals."""
    means = results.kpis.set_index(["csi.feedback", "scheme", "kpi"])["mean"]
    gains = results.gains.set_index(["csi.feedback", "scheme", "baseline", "kpi"])
    pairs = ("cscb-rsrp", "uncoordinated"), ("dps", "uncoordinated"), ("dps", "cscb-rsrp")
    for kpi in ("spectral_efficiency", "edge_spectral_efficiency"):
        rows = []
        for kind in KINDS:
            cells = (
                "{percent:+.1f}% ({percent_low:+.1f} to {percent_high:+.1f})".format_map(
                    gains.loc[kind, *pair, kpi]
                )
                for pair in pairs
            )
            rows.append([f"`{kind}`", f"{means[kind, 'uncoordinated', kpi]:.3g}", *cells])
        print_table([kpi, "`uncoordinated`", *(f"`{a}` over `{b}`" for a, b in pairs)], rows)


if __name__ == "__main__":
    print_gains(dps_rrm.run(narrow_band("lte-comp-1", 12, STUDY), sys.argv[1]))
