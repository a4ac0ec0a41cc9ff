"""The README's table: when does point selection pay, by how much, and against whom."""

import pandas as pd

from benchmarks.results.plan import EDGE, PERCEIVED, POWER, THROUGHPUT
from benchmarks.results.tables import gain_text, gains_of_dps

BASELINES = ("cscb-rsrp", "cscb-channel")
FILES = "Macro and pico cells, file downloads at high load"
ROWS = [
    ("Transmit power", "Macro cells, 2 Mbit/s for each user", "quickstart", "", POWER),
    ("Throughput", "Macro cells, full buffers", "lte-comp-1", "Explicit", THROUGHPUT),
    ("Cell-edge throughput", "Macro and pico cells, full buffers", "lte-comp-3", "Explicit", EDGE),
    ("Download speed", FILES, "ftp", "", PERCEIVED),
    ("Transmit power", FILES, "ftp", "", POWER),
]


def headline(drops: dict[str, pd.DataFrame]) -> str:
    lines = [
        "| What DPS changes | When | Against CS/CB by RSRP | Against CS/CB by channel | Drops |",
        "| --- | --- | ---: | ---: | ---: |",
    ]
    for what, when, table, run, kpi in ROWS:
        gains = gains_of_dps(drops[table], [kpi])
        cells = [what, when, *(gain_text(gains, run, baseline, kpi) for baseline in BASELINES)]
        lines.append(f"| {' | '.join(cells)} | {drops[table]['drop'].nunique()} |")
    return "\n".join(lines)
