"""The README's table: what point selection gains over the best simpler scheme."""

import pandas as pd

from benchmarks.results.plan import CONSUMED, EDGE, FAIR, POWER, SATISFIED
from benchmarks.results.tables import change_text
from dps_rrm.report.tables import KPI_BY_NAME

BIASES = ["0 dB", "6 dB"]
# The KPI, the network, its table, and the runs among which each side takes its best.
ROWS = [
    (POWER, "Macro cells, 2 Mbit/s a user, late and noisy CSI", "quickstart", ["Late and noisy"]),
    (CONSUMED, "The same at 0.5 Mbit/s, with sleep", "energy", ["`energy`"]),
    (FAIR, "Macro cells, full buffers, LTE's reports", "macro", ["Reports"]),
    (EDGE, "The same", "macro", ["Reports"]),
    (FAIR, "Macro and pico cells, full buffers, LTE's reports", "pico", BIASES),
    (EDGE, "The same", "pico", BIASES),
    (SATISFIED, "Macro cells, video for 4 users a sector, late and noisy CSI", "xr", ["4"]),
]


def headline(drops: dict[str, pd.DataFrame]) -> str:
    lines = [
        "| What | Where | Best simpler scheme | DPS against it | Drops |",
        "| --- | --- | --- | ---: | ---: |",
    ]
    for kpi, where, table, runs in ROWS:
        values = drops[table].pivot(index="drop", columns=["scheme", "case"], values=kpi)
        merit = values.mean() * (1 if KPI_BY_NAME[kpi].better == "higher" else -1)
        merit = merit[merit.index.isin(runs, level="case")]
        ours, theirs = merit[["dps"]].idxmax(), merit.drop("dps", level="scheme").idxmax()
        change = change_text(values[ours], values[theirs])
        cells = KPI_BY_NAME[kpi].label, where, f"`{theirs[0]}`", change, str(values[ours].count())
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)
