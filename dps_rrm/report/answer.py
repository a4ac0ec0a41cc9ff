"""The picture with which the report opens: the gains that the case's traffic is about."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import Plate
from dps_rrm.report.tables import KPI_BY_NAME
from dps_rrm.text import printable

_CAPTION = (
    "Dots are changes of the mean, and bars are their 95% intervals, paired over drops. Green is "
    "better, red is worse, and grey could be chance. A very long bar ends at the picture's edge."
)
_WITHOUT_INTERVALS = "One placement gives no interval, so any change could be chance."
_COLOURS = {"better": "#0b6b3a", "worse": "#b3261e", "": "#56626e"}
_LEAST_REACH_PERCENT = 5.0
_MOST_REACH = 4.0
"""How far the axis follows an interval, in multiples of the largest change."""


def answer_plate(case: CaseData) -> Plate:
    """A panel for each KPI, and in it a row for each pair of schemes."""
    pairs, (judged, _) = case.comparison.pairs, case.shown
    wanted = pd.DataFrame(pairs, columns=["scheme", "baseline"]).assign(case=case.number)
    gains = wanted.merge(case.results.gains)
    defined = set(gains.dropna(subset="percent")["kpi"])
    kpis = [kpi for kpi in judged if kpi in defined] or judged[:1]
    figure = Figure(figsize=(11, 1.1 + 0.5 * len(pairs)))
    panels = figure.subplots(1, len(kpis), sharey=True, squeeze=False)[0]
    for axes, kpi in zip(panels, map(KPI_BY_NAME.__getitem__, kpis), strict=True):
        _draw_gains(axes, gains[gains["kpi"] == kpi.name], case)
        axes.set(title=kpi.label, xlabel=f"Change in %; {kpi.better} is better")
    panels[0].set_yticks(range(len(pairs)), [printable(" vs ".join(pair)) for pair in pairs])
    panels[0].set_ylim(len(pairs) - 0.6, -0.7)
    caption = _CAPTION if case.kpis["ci95"].notna().any() else _WITHOUT_INTERVALS
    return Plate("gains", f"Gains ({case.drop_count})", caption, figure)


def _draw_gains(axes: Axes, gains: pd.DataFrame, case: CaseData) -> None:
    # Every panel spans some percent on both sides of zero, so that nothing looks like a gain.
    largest = max(_LEAST_REACH_PERCENT, np.nan_to_num(gains["percent"].abs().max()))
    ends = np.nan_to_num(gains[["percent_low", "percent_high"]].abs().max(axis=None))
    reach = 1.1 * np.clip(ends, largest, _MOST_REACH * largest)
    left = -min(reach, 110.0)  # No KPI falls by more than 100%.
    for place, row in enumerate(gains.itertuples()):
        gain = case.gains[row.kpi, row.scheme, row.baseline]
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
