"""Draw the power that DPS saves, and the traffic it adds, along a stored sweep of one key.

python -m benchmarks.gain_figure RESULTS_FOLDER KEY PICTURE
"""

import sys

from matplotlib.figure import Figure

from dps_rrm import load_results
from dps_rrm.report.style import house_style, look, scheme_legend

OFF_THE_TOP = 1e4
PANELS = {
    "tx_power_w": "Power of dps against each scheme (%)",
    "throughput_mbps": "Throughput of dps against each scheme (%)",
}


def draw(folder: str, key: str) -> Figure:
    """Percent gains with their 95% intervals. An unbounded interval runs off the top."""
    gains = load_results(folder).gains.query("scheme == 'dps'")
    figure = Figure(figsize=(8.5, 3.2))
    for axes, (kpi, title) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
        for baseline, rows in gains[gains["kpi"] == kpi].groupby("baseline", sort=False):
            x, style = rows[key].astype(float), look(baseline)
            axes.plot(x, rows["percent"], marker="o", **style)
            high = rows["percent_high"].clip(upper=OFF_THE_TOP)
            axes.vlines(x, rows["percent_low"], high, color=style["color"], linewidth=0.8)
        if axes.get_ylim()[1] >= OFF_THE_TOP:
            shown = gains.loc[gains["kpi"] == kpi, "percent"]
            axes.set_ylim(-100, max(100, 2 * shown.max()))
        axes.axhline(0, color="#777777", linewidth=0.8)
        axes.set(title=title, xlabel=key)
    scheme_legend(figure, gains["baseline"].unique())
    return figure


if __name__ == "__main__":
    folder, key, picture = sys.argv[1:]
    with house_style():
        draw(folder, key).savefig(picture, dpi=110)
