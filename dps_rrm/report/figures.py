"""Which figures the report has, and in what order."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from dps_rrm.report import energy, packets, panels
from dps_rrm.report.answer import answer_plate
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.network_map import draw_map, map_plate
from dps_rrm.report.style import Plate, scheme_legend
from dps_rrm.report.sweep_curves import sweep_plate
from dps_rrm.report.tables import joined
from dps_rrm.report.tracks import track_plates
from dps_rrm.text import printable


def overview(name: str, case: CaseData) -> Figure:
    """The one picture of a run: the map beside the power and the three CDFs."""
    figure = Figure(figsize=(11.5, 5.9))
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 1.25])[0]
    draw_map(left.subplots(), case)
    grid = right.subplot_mosaic("PW;ST", gridspec_kw={"hspace": 0.06})
    panels.draw_power_bars(grid["P"], case)
    panels.draw_cdfs(case, grid["S"], grid["T"], grid["W"])
    scheme_legend(right, case.schemes)
    title = joined(name[:60], case.label[:80], case.drop_count)
    figure.suptitle(printable(title), x=0.005, ha="left", fontweight="bold")
    return figure


def plates(case: CaseData) -> Iterator[Plate]:
    """In the page's order, without those in which nothing happens."""
    keys = [k for k, swept in case.results.manifest["scenario"]["sweep"].items() if len(swept) > 1]
    yield from (sweep_plate(case, key) for key in keys)
    if len(case.schemes) > 1:
        yield answer_plate(case)._replace(leads=not keys)
    yield from packets.delay_plates(case)
    yield from packets.trace_plates(case)
    if case.kind == "energy":
        yield from (energy.parts_plate(case), energy.delay_plate(case))
        yield from energy.sleep_plates(case)
    if case.has_positions:
        yield map_plate(case)
    if not case.table("distributions").empty:
        yield panels.cdf_plate(case)
        yield from panels.load_plates(case)
    yield from track_plates(case)
