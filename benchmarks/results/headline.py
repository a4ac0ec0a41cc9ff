"""The README's table: when does point selection pay, by how much, and against whom."""

import pandas as pd

from benchmarks.results.plan import CONSUMED, EDGE, PERCEIVED, PERCEIVED_EDGE, POWER, THROUGHPUT
from benchmarks.results.tables import gain_text, gains_of_dps

BASELINES = ("cscb-rsrp", "cscb-channel")
ROWS = [
    ("Transmit power", "2 Mbit/s a user, fresh CSI", "quickstart", "", POWER),
    ("Transmit power", "The same, CSI 40 ms old", "delay", "40", POWER),
    ("Transmit power", "4 Mbit/s a user, near saturation", "load", "4", POWER),
    ("Electricity", "2 Mbit/s a user, least transmit power", "energy-day", "`power`", CONSUMED),
    ("Electricity", "2 Mbit/s a user, all schemes sleep", "energy-day", "`energy`", CONSUMED),
    ("Electricity", "0.5 Mbit/s a user, all schemes sleep", "energy-night", "`energy`", CONSUMED),
    ("Throughput", "Full buffers, explicit CSI", "lte-comp-1", "Explicit", THROUGHPUT),
    ("Throughput", "Full buffers, codebook feedback", "lte-comp-1", "Codebook", THROUGHPUT),
    ("Throughput", "The same, with low-power nodes", "lte-comp-3", "Codebook", THROUGHPUT),
    ("Its 5th percentile", "The same", "lte-comp-3", "Codebook", EDGE),
    ("Perceived throughput", "FTP at uneven load", "ftp-1", "3.5, uneven", PERCEIVED),
    ("Its 5th percentile", "The same", "ftp-1", "3.5, uneven", PERCEIVED_EDGE),
    ("Perceived throughput", "FTP at high load, with low-power nodes", "ftp-3", "18", PERCEIVED),
    ("Transmit power", "The same, where every scheme seeks speed", "ftp-3", "18", POWER),
]


def headline(drops: dict[str, pd.DataFrame]) -> str:
    lines = [
        "| What DPS changes | When | Against CS/CB by RSRP | Against CS/CB by channel | Drops |",
        "| --- | --- | ---: | ---: | ---: |",
    ]
    for what, when, table, run, kpi in ROWS:
        if table in drops:
            gains = gains_of_dps(drops[table], [kpi])
            cells = [what, when, *(gain_text(gains, run, baseline, kpi) for baseline in BASELINES)]
            lines.append(f"| {' | '.join(cells)} | {drops[table]['drop'].nunique()} |")
    return "\n".join(lines)
