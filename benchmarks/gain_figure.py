"""Draw the power that DPS saves, and the traffic it adds, along a stored sweep of one key.

python -m benchmarks.gain_figure RESULTS_FOLDER KEY PICTURE
"""

import sys

from matplotlib.figure import Figure

from dps_rrm import load_results
from dps_rrm.report.style import house_style, look, scheme_legend

PANELS = {
    "tx_power_w": "Power of dps against each scheme (%)",
    "throughput_mbps": "Throughput of dps against each scheme (%)",
}


def draw(folder: str, key: str) -> Figure:
    """Paired differences with their 95% intervals, as shares of each baseline's mean."""
    results = load_results(folder)
    means = results.kpis[["case", "scheme", "kpi", "mean"]].rename(columns={"scheme": "baseline"})
    gains = results.gains[results.gains["scheme"] == "dps"].merge(means)
    figure = Figure(figsize=(8.5, 3.2))
    for axes, (kpi, title) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        for baseline, rows in gains[gains["kpi"] == kpi].groupby("baseline", sort=False):
            x, percent = rows[key].astype(float), rows["percent"]
            half_width = 100 * rows["ci95"] / rows["mean"]
            axes.errorbar(x, percent, half_width, marker="o", elinewidth=0.8, **look(baseline))
        axes.axhline(0, color="#777777", linewidth=0.8)
        axes.set(title=title, xlabel=key)
    scheme_legend(figure, gains["baseline"].unique())
    return figure


if __name__ == "__main__":
    folder, key, picture = sys.argv[1:]
    with house_style():
        draw(folder, key).savefig(picture, dpi=110)
