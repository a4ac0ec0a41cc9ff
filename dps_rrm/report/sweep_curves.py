"""KPIs and gains against one swept key, with the other swept keys held."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps_rrm.campaign.capacity import SATISFIED, cases_along
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import Plate, look, scheme_legend
from dps_rrm.report.tables import KPI_BY_NAME
from dps_rrm.scenario.schema import scenario_keys
from dps_rrm.scenario.sweep import case_label, value_label
from dps_rrm.text import printable

# Where the manual's sentence on a key does not name a quantity.
_WORDS = {
    "traffic.target_utilisation": "Baseline's share of the band",
    "traffic.deadline_ms": "Deadline",
    "coordination.objective": "Objective",
}


def sweep_plate(case: CaseData, key: str) -> Plate:
    """Means above, and below them the paired differences between schemes."""
    results, (judged, others) = case.results, case.shown
    values = cases_along([each["values"] for each in results.manifest["cases"]], case.number, key)
    kpis, gains = (table[table["case"].isin(values)] for table in (results.kpis, results.gains))
    pairs = [(other, *case.comparison.pair(other)) for other in kpis["scheme"].unique()]
    gains = pd.DataFrame(pairs, columns=["other", "scheme", "baseline"]).merge(gains)
    happening = set(kpis.loc[kpis["mean"] > 0, "kpi"])
    shown = [kpi for kpi in (*judged, *others[:1]) if kpi in happening] or judged[:1]
    rows = 1 if gains.empty else 2
    figure = Figure(figsize=(11, 2.7 * rows + 0.4))
    grid = figure.subplots(rows, len(shown), sharex=True, squeeze=False)
    for column, name in zip(grid.T, shown, strict=True):
        places, kpi = _lay_out(column[-1], values), KPI_BY_NAME[name]
        # No mean is negative, and no share is above one.
        limits = 0, np.inf if kpi.unit else 1
        _draw_curves(column[0], kpis[kpis["kpi"] == name], "scheme", "mean", places, limits)
        column[0].set(title=textwrap.fill(kpi.label, 130 // len(shown)), ylabel=kpi.unit or "Share")
        if name == "satisfied_share":
            column[0].axhline(SATISFIED, color="#777777", linewidth=0.8)
        if not gains.empty:
            _draw_curves(column[1], gains[gains["kpi"] == name], "other", "difference", places)
            column[1].axhline(0, color="#777777", linewidth=0.8)
            column[1].set_ylabel(f"Difference ({kpi.unit})" if kpi.unit else "Difference")
        column[-1].set_xlabel(textwrap.fill(key_words(key), 140 // len(shown)))
    if not gains.empty:
        grid[1, 0].set_title(printable(" minus ".join(case.comparison.pair("each scheme"))))
    scheme_legend(figure, kpis["scheme"].unique())
    held = case_label(case.values, key)
    caption = f"The sweep of {key}. Bars are 95% intervals over drops, paired in the lower row."
    caption += f" Held: {held}." if held else ""
    return Plate(f"sweep-{key}", key_words(key), caption, figure, leads=True, of_case=False)


def key_words(key: str) -> str:
    """What a swept key means, with its unit."""
    extra = getattr(scenario_keys().get(key), "json_schema_extra", None)
    if not extra:
        name, _, attribute = key.partition(".")[2].rpartition(".")
        return printable(f"{attribute} of {name}" if name else key)
    meaning = _WORDS.get(key) or extra["meaning"].partition(";")[0].replace("`", "")
    return f"{meaning} ({extra['unit']})" if extra["unit"] else meaning


def _lay_out(axes: Axes, values: dict[int, Any]) -> dict[int, float]:
    """Label the horizontal axis, and place each case on it."""
    if all(type(value) in (int, float) for value in values.values()):
        axes.locator_params(axis="x", integer=all(type(v) is int for v in values.values()))
        return values
    labels = [printable(value_label(value))[-42:] for value in values.values()]
    axes.set_xticks(range(len(values)), [textwrap.fill(label, 14) for label in labels], fontsize=8)
    axes.set_xlim(-0.4, len(values) - 0.6)
    return {case: float(place) for place, case in enumerate(values)}


def _draw_curves(
    axes: Axes,
    table: pd.DataFrame,
    curve: str,
    height: str,
    places: dict[int, float],
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> None:
    for scheme, rows in table.groupby(curve, sort=False):
        rows = rows.assign(x=rows["case"].map(places)).sort_values("x")
        x, y, half_width = (rows[column].to_numpy(float) for column in ("x", height, "ci95"))
        axes.plot(x, y, marker="o", markersize=3.5, **look(str(scheme)))
        if np.isfinite(half_width).any():
            low, high = np.clip([y - half_width, y + half_width], *limits)
            axes.vlines(x, low, high, color=look(str(scheme))["color"], lw=0.8)
