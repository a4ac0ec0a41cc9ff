"""The README's table: what point selection gains over the best simpler scheme."""

import pandas as pd

from benchmarks.results.plan import BIASES, CONSUMED, EDGE, FAIR, PERCEIVED, POWER, SATISFIED
from benchmarks.results.tables import change_text
from dps_rrm.report.tables import KPI_BY_NAME

# The KPI, the network, its table, and the runs among which each side takes its best.
ROWS = [
    (POWER, "Macro cells, 1 Mbit/s a user", "quickstart", ["Reports, 1 Mbit/s"]),
    (CONSUMED, "Macro cells, 0.5 Mbit/s a user, with sleep", "energy", ["`energy`"]),
    (FAIR, "Macro cells, full buffers, a cluster for each site", "macro", ["Reports"]),
    (FAIR, "Macro cells, full buffers, one cluster of 7 sites", "clusters", ["The network"]),
    (FAIR, "Macro and pico cells, full buffers", "pico", [*BIASES]),
    (EDGE, "Macro and pico cells, full buffers", "pico", [*BIASES]),
    (PERCEIVED, "Macro cells, file downloads", "files", ["Reports"]),
    (PERCEIVED, "An office, file downloads, terminals with 2 antennas", "office", ["2 antennas"]),
    (PERCEIVED, "An office, file downloads, terminals with 4 antennas", "office", ["4 antennas"]),
    (SATISFIED, "Macro cells, video for 3 users a sector, explicit CSI", "xr", ["3"]),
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
