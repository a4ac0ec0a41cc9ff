"""What CS/CB and DPS keep of their gains under each kind of CSI.

python -m benchmarks.feedback results/feedback-gains      # the same command resumes
"""

import sys

import dps_rrm
from benchmarks.dense_urban import narrow_band
from benchmarks.paired import paired_change
from benchmarks.timing import print_table
from dps_rrm.campaign.results import Results

KINDS = ["explicit", "srs", "type2", "type1", "codebook"]
STUDY = {
    "drops": 4,
    "warmup_ttis": 100,
    "ttis": 160,
    "schemes": ["dps", "cscb-rsrp", "uncoordinated"],
    "sweep.csi.feedback": KINDS,
}
PAIRS = [("cscb-rsrp", "uncoordinated"), ("dps", "uncoordinated"), ("dps", "cscb-rsrp")]


def print_gains(results: Results) -> None:
    """The baseline's own figures, and the paired gains with their 95% intervals."""
    drops = results.drops.set_index(["csi.feedback", "scheme", "drop"]).sort_index()
    for kpi in ("throughput_mbps", "geometric_mean_mbps", "cell_edge_mbps"):
        rows = []
        for kind in KINDS:
            values = drops.loc[kind, kpi]
            gains = (paired_change(values[ours], values[theirs]) for ours, theirs in PAIRS)
            rows.append([f"`{kind}`", f"{values['uncoordinated'].mean():.3g}", *gains])
        over = (f"`{ours}` over `{theirs}`" for ours, theirs in PAIRS)
        print_table([kpi, "`uncoordinated`", *over], rows)
    print(drops.groupby(["csi.feedback", "scheme"])[["bler", "feedback_bps"]].mean().round(3))


if __name__ == "__main__":
    print_gains(dps_rrm.run(narrow_band("lte-comp-2", 12, STUDY), sys.argv[1]))
