"""The picture with which the report opens: the gains that the case's traffic is about."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps_rrm.campaign.comparison import Comparison
from dps_rrm.campaign.results import Results
from dps_rrm.report.tables import KPI_BY_NAME, gain_of, shown_kpis
from dps_rrm.text import printable

CAPTION = (
    "Dots are changes of the mean, and bars are their 95% intervals, paired over drops. Green is "
    "better, red is worse, and grey could be chance. A very long bar ends at the picture's edge."
)
CAPTION_WITHOUT_INTERVALS = "One placement gives no interval, so any change could be chance."
_COLOURS = {"better": "#0b6b3a", "worse": "#b3261e", "": "#56626e"}
_LEAST_REACH_PERCENT = 5.0
_MOST_REACH = 4.0
"""How far the axis follows an interval, in multiples of the largest change."""


def answer_figure(results: Results, case: int) -> Figure:
    """A panel for each KPI, and in it a row for each pair of schemes."""
    comparison = results.comparison(case)
    gains = comparison.select(results.gains[results.gains["case"] == case])
    judged, defined = shown_kpis(results, case)[0], set(gains.dropna(subset="percent")["kpi"])
    kpis = [kpi for kpi in judged if kpi in defined] or judged[:1]
    figure = Figure(figsize=(11, 1.1 + 0.5 * len(comparison.others)))
    panels = figure.subplots(1, len(kpis), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, kpis, strict=True):
        _draw_gains(axes, gains[gains["kpi"] == name], comparison)
        kpi = KPI_BY_NAME[name]
        axes.set(title=kpi.label, xlabel=f"Change in %; {kpi.better} is better")
    labels = [printable(comparison.label(other)) for other in comparison.others]
    panels[0].set_yticks(range(len(labels)), labels)
    panels[0].set_ylim(len(labels) - 0.6, -0.7)
    return figure


def _draw_gains(axes: Axes, gains: pd.DataFrame, comparison: Comparison) -> None:
    # Every panel spans some percent on both sides of zero, so that nothing looks like a gain.
    largest = max(_LEAST_REACH_PERCENT, np.nan_to_num(gains["percent"].abs().max()))
    ends = np.nan_to_num(gains[["percent_low", "percent_high"]].abs().max(axis=None))
    reach = 1.1 * np.clip(ends, largest, _MOST_REACH * largest)
    left = -min(reach, 110.0)  # No KPI falls by more than 100%.
    for row in gains.itertuples():
        gain, place = gain_of(row), comparison.others.index(str(row.other))
        colour = _COLOURS[gain.verdict]
        shown = np.array([row.percent_low, row.percent_high], float).clip(left, reach)
        axes.plot(shown, [place, place], color=colour, linewidth=2.5, solid_capstyle="butt")
        axes.plot(row.percent, place, "o", color=colour)
        text, box = gain.percent or "undefined", {"color": "white", "pad": 0.5}
        middle = (left + reach) / 2
        axes.text(middle, place - 0.18, text, ha="center", color=colour, fontsize=8.5, bbox=box)
    axes.axvline(0, color="#777777", linewidth=0.8, zorder=1)
    axes.set_xlim(left, reach)
    axes.grid(False, axis="y")
    axes.tick_params(axis="y", length=0, pad=9)
