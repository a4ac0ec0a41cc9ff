"""The report's figures, each with its title and caption."""

from collections.abc import Iterator
from dataclasses import dataclass

from matplotlib.figure import Figure

from dps_rrm.campaign.results import Results
from dps_rrm.report import answer, energy, panels, tracks
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.network_map import draw_map
from dps_rrm.report.style import scheme_legend
from dps_rrm.report.sweep_curves import sweep_figure
from dps_rrm.report.tables import is_about_energy
from dps_rrm.scenario.sweep import case_label
from dps_rrm.text import printable


@dataclass(frozen=True)
class Plate:
    """A figure of the report; ``name`` is the stem of its file."""

    name: str
    title: str
    caption: str
    figure: Figure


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
    if len(case.schemes) > 1:
        figure = answer.answer_figure(results, case.number)
        caption = answer.CAPTION if case.kpis["drops"].max() > 1 else answer.CAPTION_OF_ONE_DROP
        yield Plate("gains", f"Gains ({case.drop_count})", caption, figure)
    values = results.manifest["cases"][case.number]["values"]
    for key, swept in results.manifest["scenario"]["sweep"].items():
        if len(swept) > 1:
            held = case_label({other: value for other, value in values.items() if other != key})
            caption = "Bars are 95% intervals over drops, paired in the lower row."
            caption += f" Held: {held}." if held else ""
            yield Plate(
                f"sweep-{key}", f"Sweep of {key}", caption, sweep_figure(results, case, key)
            )
    if is_about_energy(results):
        yield from _energy(results, case)
    if case.has_positions:
        yield _map(case)
    yield _cdfs(case)
    yield _load(case)
    if not case.tracks.empty:
        yield _tracks(case)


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
    if results.settings(case.number)[energy.OBJECTIVE] == "energy":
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
    caption = (
        f"Pooled over {case.drop_count}, without silent TTIs and users that had no traffic. "
        "Sionna's effective SINR stops at 30 dB."
    )
    return Plate("cdfs", "Distributions", caption, figure)


def _load(case: CaseData) -> Plate:
    figure = Figure(figsize=(11, 4.4))
    load, power = figure.subplots(2, sharex=True)
    panels.draw_by_point(load, case, "load", "Share of PRBs in use")
    panels.draw_by_point(power, case, "tx_power_w", "Transmit power (W)")
    power.set_xlabel("Point")
    scheme_legend(figure, case.schemes)
    return Plate("load", "Load of each point", f"Means over {case.drop_count}.", figure)


def _tracks(case: CaseData) -> Plate:
    users = case.tracks["user"].unique()
    figure = Figure(figsize=(11, 0.7 + 1.5 * len(users)))
    column = figure.subplots(len(users), sharex=True, squeeze=False)[:, 0]
    for axes, user in zip(column, users, strict=True):
        tracks.draw_track(axes, case, user)
    column[-1].set_xlabel("TTI")
    scheme_legend(figure, case.schemes)
    caption = f"Users near a cell border in drop {case.drop}. {tracks.CAPTION}"
    return Plate("tracks", "Serving cell and sending point over time", caption, figure)
