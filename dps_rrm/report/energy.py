"""Consumed power: its parts, its trade against delay, and who sleeps where and when."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dps_rrm.campaign.results import Results
from dps_rrm.report.case_data import OBJECTIVE, CaseData
from dps_rrm.report.network_map import draw_sleep_map
from dps_rrm.report.style import Plate, look, panel_grid, scheme_legend
from dps_rrm.report.tables import with_interval
from dps_rrm.scenario.sweep import case_label
from dps_rrm.text import printable

DEADLINE = "traffic.deadline_ms"
MOST_CASES = 12
_LIMIT = f"At most {MOST_CASES} are drawn; tables/ has all."
_PARTS = {
    "sleep_part_w": ("asleep, with transitions", "#9db4cc"),
    "fixed_part_w": ("awake, fixed", "#E69F00"),
    "radiated_part_w": ("for sending the data", "#a32d00"),
}
_STATES = {
    "sending": "#E69F00",
    "micro sleep": "#e9eef4",
    "light sleep": "#9db4cc",
    "deep sleep": "#2f4b6b",
}


def parts_plate(case: CaseData) -> Plate:
    """A stacked bar for each scheme, in the cases that have the shown one's deadline."""
    cases, deadline = _finished_cases(case.results), case.values.get(DEADLINE)
    shown = [n for n, values in cases.items() if values.get(DEADLINE) == deadline][:MOST_CASES]
    figure = Figure(figsize=(11, 1.1 + len(shown) * (0.15 + 0.2 * len(case.schemes))))
    axes, top, middles = figure.subplots(), 0.0, []
    for number in shown:
        count = _draw_parts(axes, case.results.table("points", case=number), top)
        middles.append(top + (count - 1) / 2)
        top += count + 0.7
    axes.set_yticks(middles, [_label(cases[n], DEADLINE) for n in shown], fontsize=8)
    axes.set(xlabel="Consumed power (W)", ylim=(top - 1, -0.7))
    axes.margins(x=0.17)
    axes.grid(False, axis="y")
    _legend(figure, dict(_PARTS.values()))
    caption = f"Means over drops, in the cases that have the shown one's deadline. {_LIMIT}"
    return Plate("energy-parts", "Consumed power", caption, figure)


def _draw_parts(axes: Axes, points: pd.DataFrame, top: float) -> int:
    sums = points.groupby("scheme", sort=False)[list(_PARTS)].sum() / points["drop"].nunique()
    places, left = top + np.arange(len(sums)), np.zeros(len(sums))
    for column, (_, colour) in _PARTS.items():
        bars = axes.barh(places, sums[column], 0.85, left=left, color=colour)
        for bar in bars:
            bar.sticky_edges.x[:] = [0]
        left = left + sums[column].to_numpy()
    for place, total, scheme in zip(places, left, sums.index, strict=True):
        axes.text(total, place, f" {with_interval(total)} W, {scheme}", va="center", fontsize=8)
    return len(sums)


def delay_plate(case: CaseData) -> Plate:
    """A panel for each group of cases that differ only in deadline and objective."""
    groups: dict[str, list[int]] = {}
    for number, values in _finished_cases(case.results).items():
        groups.setdefault(_label(values, DEADLINE, OBJECTIVE), []).append(number)
    labels = list(groups)[:MOST_CASES]
    figure, panels = panel_grid(len(labels), height=2.9)
    for axes, label in zip(panels, labels, strict=True):
        _draw_trade(axes, case.results, groups[label])
        axes.set_title(label, fontsize=8)
    scheme_legend(figure, case.results.drops["scheme"].unique())
    caption = (
        "A panel joins the cases that differ only in deadline and objective. Filled marks have "
        f"the energy objective. {_LIMIT}"
    )
    return Plate("energy-delay", "Power against delay", caption, figure)


def _draw_trade(axes: Axes, results: Results, cases: list[int]) -> None:
    kpis = results.kpis[results.kpis["case"].isin(cases)]
    for scheme, own in kpis.groupby("scheme", sort=False):
        means = own.pivot(index="case", columns="kpi", values="mean").sort_values("delay_ms")
        delay, power, style = means["delay_ms"], means["consumed_power_w"], look(str(scheme))
        saves = [results.settings(number)[OBJECTIVE] == "energy" for number in means.index]
        axes.plot(delay, power, **style)
        faces = np.where(saves, style["color"], "white")
        axes.scatter(delay, power, s=22, c=faces, edgecolors=style["color"], zorder=4)
    axes.set(xlabel="Mean delay (ms)", ylabel="Consumed power (W)", xlim=(0, None))


def sleep_plates(case: CaseData) -> Iterator[Plate]:
    schemes = list(dict.fromkeys([case.lead, case.fixed]))
    if case.has_positions:
        caption = f"Drop {case.drop}. A blue point never sent. Users are joined to their points."
        yield Plate("sleep-map", "Who sleeps", caption, _sleep_map(case, schemes))
    if case.has_table("states"):
        caption = (
            f"Drop {case.drop}. A state includes its transitions. Of a model's own states, the "
            "first is drawn as light sleep and the others as deep."
        )
        yield Plate("sleep-time", "Sleep over time", caption, _states(case, schemes))


def _sleep_map(case: CaseData, schemes: list[str]) -> Figure:
    figure = Figure(figsize=(5 * len(schemes) + 1, 5))
    row = figure.subplots(1, len(schemes), squeeze=False)[0]
    most = max(case.first_drop("points", scheme)["awake"].max() for scheme in schemes)
    for axes, scheme in zip(row, schemes, strict=True):
        shades = draw_sleep_map(axes, case, scheme, most or 1)
    figure.colorbar(shades, ax=row, shrink=0.7, label="Share of TTIs in which the point sends")
    return figure


def _states(case: CaseData, schemes: list[str]) -> Figure:
    figure = Figure(figsize=(11, 0.8 + 2.4 * len(schemes)))
    column = figure.subplots(len(schemes), sharex=True, squeeze=False)[:, 0]
    colours = ListedColormap(list(_STATES.values()))
    for axes, scheme in zip(column, schemes, strict=True):
        grid = case.first_drop("states", scheme).pivot(index="point", columns="tti", values="state")
        axes.imshow(grid, colours, vmin=-0.5, vmax=3.5, aspect="auto", interpolation="nearest")
        axes.set(title=scheme, ylabel="Point")
        axes.locator_params(integer=True)
        axes.grid(False)
    column[-1].set_xlabel("Time (TTIs)")
    deepest = case.table("states", drop=case.drop)["state"].max()
    _legend(figure, dict(list(_STATES.items())[: deepest + 1]))
    return figure


def _finished_cases(results: Results) -> dict[int, dict[str, Any]]:
    return {n: results.manifest["cases"][n]["values"] for n in results.drops["case"].unique()}


def _label(values: dict[str, Any], *left_out: str) -> str:
    return textwrap.fill(printable(case_label(values, *left_out)), 52, max_lines=3)


def _legend(figure: Figure, colours: dict[str, str]) -> None:
    handles = [Patch(color=colour, label=label) for label, colour in colours.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
