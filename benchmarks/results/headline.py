"""The README's table: when does point selection pay, by how much, and against whom."""

import pandas as pd

from benchmarks.results.plan import POWER
from dps_rrm.campaign.estimates import paired_gains
from dps_rrm.report.tables import percent_text

BASELINES = ("cscb-rsrp", "cscb-channel")
ROWS = [
    ("Transmit power", "2 Mbit/s a user, fresh CSI", "quickstart", "", POWER),
]


def headline(drops: dict[str, pd.DataFrame]) -> str:
    lines = [
        "| `dps` changes | When | Against CS/CB by RSRP | Against CS/CB by channel | Drops |",
        "| --- | --- | ---: | ---: | ---: |",
    ]
    for what, when, table, run, kpi in ROWS:
        if table in drops:
            own = drops[table][drops[table]["case"] == run]
            gains = paired_gains(own, [kpi]).query("scheme == 'dps'").set_index("baseline")
            percents = gains.reindex(BASELINES)[["percent", "percent_low", "percent_high"]]
            cells = [what, when, *(percent_text(*row) for row in percents.to_numpy())]
            lines.append(f"| {' | '.join(cells)} | {own['drop'].nunique()} |")
    return "\n".join(lines)
