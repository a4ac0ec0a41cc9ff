"""The report's figures, each with its title and caption."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from dps_rrm.campaign.cautions import with_deadlines
from dps_rrm.campaign.results import Results
from dps_rrm.report import answer, energy, packets, panels, tracks
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.network_map import draw_map
from dps_rrm.report.style import scheme_legend
from dps_rrm.report.sweep_curves import key_words, sweep_figure
from dps_rrm.report.tables import is_about_energy
from dps_rrm.scenario.sweep import case_label
from dps_rrm.text import printable


@dataclass(frozen=True)
class Plate:
    """A figure of the report; ``name`` is the stem of its file.

    One that ``leads`` stands above the tables. One that is ``of_case`` shows a single case.
    """

    name: str
    title: str
    caption: str
    figure: Figure
    leads: bool = False
    of_case: bool = True


def overview(name: str, case: CaseData) -> Figure:
    """The one picture of a run: the map beside the power and the three CDFs."""
    figure = Figure(figsize=(11.5, 5.9))
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 1.25])[0]
    draw_map(left.subplots(), case)
    grid = right.subplot_mosaic("PW;ST", gridspec_kw={"hspace": 0.06})
    panels.draw_power_bars(grid["P"], case)
    panels.draw_power_cdf(grid["W"], case)
    panels.draw_sinr_cdf(grid["S"], case)
    panels.draw_throughput_cdf(grid["T"], case)
    scheme_legend(right, case.schemes)
    title = ", ".join(filter(None, [name[:60], case.label[:80], case.drop_count]))
    figure.suptitle(printable(title), x=0.005, ha="left", fontweight="bold")
    return figure


def plates(results: Results, case: CaseData) -> Iterator[Plate]:
    """In the page's order, without those in which nothing happens."""
    values = results.manifest["cases"][case.number]["values"]
    keys = [key for key, swept in results.manifest["scenario"]["sweep"].items() if len(swept) > 1]
    for key in keys:
        held = case_label({other: value for other, value in values.items() if other != key})
        caption = f"The sweep of {key}. Bars are 95% intervals over drops, paired in the lower row."
        caption += f" Held: {held}." if held else ""
        figure = sweep_figure(results, case, key)
        yield Plate(f"sweep-{key}", key_words(key), caption, figure, leads=True, of_case=False)
    if len(case.schemes) > 1:
        figure = answer.answer_figure(results, case.number)
        has_intervals = case.kpis["ci95"].notna().any()
        caption = answer.CAPTION if has_intervals else answer.CAPTION_WITHOUT_INTERVALS
        yield Plate("gains", f"Gains ({case.drop_count})", caption, figure, leads=not keys)
    yield from _packets(results, case)
    if is_about_energy(results):
        yield from _energy(results, case)
    if case.has_positions:
        yield _map(case)
    if not case.distributions.empty:
        yield _cdfs(case)
        yield from _load(case)
    yield from _tracks(case)


def _packets(results: Results, case: CaseData) -> Iterator[Plate]:
    classes = with_deadlines(results.settings(case.number))
    if classes and results.has_table("packets", case.number):
        caption = (
            f"Pooled over up to {packets.MOST_DROPS} drops. The height at which a curve passes the "
            "deadline is the share of packets that were lost or late."
        )
        yield Plate("delays", "Packet delay", caption, packets.delay_figure(results, case, classes))
    if results.has_table("user_traces", case.number):
        traces = results.table("user_traces", case=case.number, drop=case.drop)
        own = [policy["name"] for policy in results.manifest["policies"]]
        schemes = list(dict.fromkeys([*own, case.lead, case.fixed, *case.schemes]))
        caption = (
            f"Drop {case.drop}. Quantities that never change are left out. At most "
            f"{packets.MOST_USERS} users and {packets.MOST_SCHEMES} schemes are drawn; "
            'table("user_traces") has all.'
        )
        for user, trace in list(traces.groupby("user", sort=False))[: packets.MOST_USERS]:
            figure = packets.trace_figure(trace, schemes[: packets.MOST_SCHEMES])
            yield Plate(f"user-{user}", f"User {user} over time", caption, figure)


def _energy(results: Results, case: CaseData) -> Iterator[Plate]:
    limit = f"At most {energy.MOST_CASES} are drawn; tables/ has all."
    caption = f"Means over drops, in the cases that have the shown one's deadline. {limit}"
    yield Plate("energy-parts", "Consumed power", caption, energy.parts_figure(results, case))
    caption = (
        "A panel joins the cases that differ only in deadline and objective. Filled marks have "
        f"the energy objective. {limit}"
    )
    yield Plate("energy-delay", "Power against delay", caption, energy.delay_figure(results))
    if case.has_positions:
        caption = f"Drop {case.drop}. A blue point never sent. Users are joined to their points."
        yield Plate("sleep-map", "Who sleeps", caption, energy.sleep_map_figure(case))
    if results.has_table("states", case.number):
        caption = (
            f"Drop {case.drop}. A state includes its transitions. Of a model's own states, the "
            "first is drawn as light sleep and the others as deep."
        )
        yield Plate("sleep-time", "Sleep over time", caption, energy.states_figure(results, case))


def _map(case: CaseData) -> Plate:
    figure = Figure(figsize=(7.5, 8))
    draw_map(figure.subplots(), case, numbered=True)
    caption = (
        f"Drop {case.drop}. Sectors are shaded by cluster, and each user is joined to the point "
        "that served it most. A dotted link wraps around to a point on the far side."
    )
    return Plate("map", "Network", caption, figure)


def _cdfs(case: CaseData) -> Plate:
    figure = Figure(figsize=(11, 3.4))
    sinr, throughput, power = figure.subplots(1, 3)
    panels.draw_sinr_cdf(sinr, case)
    panels.draw_throughput_cdf(throughput, case)
    panels.draw_power_cdf(power, case)
    scheme_legend(figure, case.schemes)
    caption = f"Pooled over {case.drop_count}, without silent TTIs and users that had no traffic."
    caption += " The effective SINR stops at 30 dB."
    return Plate("cdfs", "Distributions", caption, figure)


def _load(case: CaseData) -> Iterator[Plate]:
    labels = {"load": "Share of PRBs in use", "tx_power_w": "Power of the data (W)"}
    columns = [
        name for name in labels if np.ptp(case.points[name]) > 1e-6 * case.points[name].max()
    ]
    if columns:
        figure = Figure(figsize=(11, 0.6 + 1.9 * len(columns)))
        rows = figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
        for axes, name in zip(rows, columns, strict=True):
            panels.draw_by_point(axes, case, name, labels[name])
        rows[-1].set_xlabel("Point")
        scheme_legend(figure, case.schemes)
        yield Plate("load", "Load of each point", f"Means over {case.drop_count}.", figure)


def _tracks(case: CaseData) -> Iterator[Plate]:
    users = [user for user, track in case.tracks.groupby("user") if len(tracks.lanes_of(track)) > 1]
    if users:
        figure = Figure(figsize=(11, 0.7 + 1.5 * len(users)))
        column = figure.subplots(len(users), sharex=True, squeeze=False)[:, 0]
        for axes, user in zip(column, users, strict=True):
            tracks.draw_track(axes, case, user)
        column[-1].set_xlabel("Time (TTIs)")
        scheme_legend(figure, case.schemes)
        caption = f"Users near a cell border in drop {case.drop}. {tracks.CAPTION}"
        yield Plate("tracks", "Serving cell and sending point over time", caption, figure)
