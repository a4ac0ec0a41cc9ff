"""KPIs and gains against one swept key, with the other swept keys held."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps_rrm.campaign.results import Results
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import kpi_label, look, scheme_legend
from dps_rrm.report.tables import KPI_BY_NAME, headline, traffic_of
from dps_rrm.scenario.sweep import value_label
from dps_rrm.text import printable

# These tell whether the network still carries its load.
_LOAD_KPIS = {"constant_rate": ["outage"], "energy": ["outage"], "ftp": ["utilisation"]}


def sweep_figure(results: Results, case: CaseData, key: str) -> Figure:
    """Means above, and below them the paired differences between schemes."""
    values = _values_along(results, case.number, key)
    kpis = results.kpis[results.kpis["case"].isin(values)]
    comparison = results.comparison(case.number)
    gains = comparison.select(results.gains[results.gains["case"].isin(values)])
    shown = [*headline(results, case.number), *_LOAD_KPIS.get(traffic_of(results, case.number), [])]
    rows = 1 if gains.empty else 2
    figure = Figure(figsize=(11, 2.7 * rows + 0.4))
    grid = figure.subplots(rows, len(shown), sharex=True, squeeze=False)
    for column, name in zip(grid.T, shown, strict=True):
        places = _lay_out(column[-1], key, values)
        _draw_curves(column[0], kpis[kpis["kpi"] == name], "scheme", "mean", places)
        column[0].set_title(kpi_label(KPI_BY_NAME[name]))
        if not gains.empty:
            _draw_curves(column[1], gains[gains["kpi"] == name], "other", "difference", places)
            column[1].axhline(0, color="#777777", linewidth=0.8)
            column[1].set_title(printable(comparison.label("each scheme", "minus")))
    scheme_legend(figure, kpis["scheme"].unique())
    return figure


def _values_along(results: Results, case: int, key: str) -> dict[int, Any]:
    """The key's value in each case that differs from this one in nothing else."""
    cases = [stored["values"] for stored in results.manifest["cases"]]
    return {
        number: values[key]
        for number, values in enumerate(cases)
        if {**values, key: None} == {**cases[case], key: None}
    }


def _lay_out(axes: Axes, key: str, values: dict[int, Any]) -> dict[int, float]:
    """Label the horizontal axis, and place each case on it."""
    axes.set_xlabel(key)
    if all(type(value) in (int, float) for value in values.values()):
        axes.locator_params(axis="x", integer=all(type(v) is int for v in values.values()))
        return values
    labels = [printable(value_label(value))[-42:] for value in values.values()]
    axes.set_xticks(range(len(values)), [textwrap.fill(label, 14) for label in labels], fontsize=8)
    axes.set_xlim(-0.4, len(values) - 0.6)
    return {case: float(place) for place, case in enumerate(values)}


def _draw_curves(
    axes: Axes, table: pd.DataFrame, curve: str, height: str, places: dict[int, float]
) -> None:
    for scheme, rows in table.groupby(curve, sort=False):
        rows = rows.assign(x=rows["case"].map(places)).sort_values("x")
        x, y, half_width = (rows[column].to_numpy(float) for column in ("x", height, "ci95"))
        axes.plot(x, y, marker="o", markersize=3.5, **look(str(scheme)))
        if np.isfinite(half_width).any():
            axes.vlines(x, y - half_width, y + half_width, color=look(str(scheme))["color"], lw=0.8)
