"""The delays of packets with deadlines, and the TTIs of a traced user."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps_rrm.campaign.cautions import with_deadlines
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import Plate, look, panel_grid, scheme_legend
from dps_rrm.text import printable

MOST_DROPS, MOST_SCHEMES, MOST_USERS = 10, 3, 8
_TRACES = {
    "point": "Point",
    "subbands": "Subbands",
    "rank": "Rank",
    "mcs": "MCS",
    "sinr_db": "SINR (dB)",
    "offset_db": "Offset (dB)",
    "backlog_bits": "Queue (kbit)",
    "age_ms": "Age (ms)",
    "deferral": "Deferred for",
}


def delay_plates(case: CaseData) -> Iterator[Plate]:
    """A panel for each class, with the share of its packets that take longer than each delay."""
    if not (classes := with_deadlines(case.keys)) or not case.has_table("packets"):
        return
    drops = case.table("users")["drop"].unique()[:MOST_DROPS]
    packets = pd.concat(case.table("packets", drop=drop) for drop in drops)
    figure, panels = panel_grid(len(classes), height=3.2)
    for axes, group in zip(panels, classes, strict=True):
        own, deadline = packets[packets["traffic_class"] == group["name"]], group["deadline_ms"]
        for scheme, delays in own.groupby("scheme", sort=False)["delay_ms"]:
            counts = delays.value_counts().sort_index()
            later = 1 - np.cumsum([0, *counts, 0]) / len(delays)
            axes.step([0, *counts.index, 1.15 * deadline], later, where="post", **look(str(scheme)))
        axes.axvline(deadline, color="#777777", linewidth=0.8)
        least = 0.5 * len(case.schemes) / max(len(own), 100 * len(case.schemes))
        axes.set(yscale="log", xlim=(0, 1.15 * deadline), ylim=(least, 1.3))
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        axes.set(xlabel="Delay (ms)", ylabel="Packets that take longer")
        axes.set_title(printable(f"{group['name']}, deadline {deadline:g} ms"))
    scheme_legend(figure, case.schemes)
    caption = (
        f"Pooled over up to {MOST_DROPS} drops. The height at which a curve passes the deadline is "
        "the share of packets that were lost or late."
    )
    yield Plate("delays", "Packet delay", caption, figure)


def trace_plates(case: CaseData) -> Iterator[Plate]:
    if not case.has_table("user_traces"):
        return
    own = [policy["name"] for policy in case.results.manifest["policies"]]
    schemes = list(dict.fromkeys([*own, case.lead, case.fixed, *case.schemes]))[:MOST_SCHEMES]
    caption = (
        f"Drop {case.drop}. Quantities that never change are left out. At most {MOST_USERS} users "
        f'and {MOST_SCHEMES} schemes are drawn; table("user_traces") has all.'
    )
    traces = case.table("user_traces", drop=case.drop).groupby("user", sort=False)
    for user, trace in list(traces)[:MOST_USERS]:
        yield Plate(f"user-{user}", f"User {user} over time", caption, trace_figure(trace, schemes))


def trace_figure(trace: pd.DataFrame, schemes: list[str]) -> Figure:
    """One user's rows of ``user_traces``: a column for each scheme, a row for each quantity."""
    trace = trace[trace["scheme"].isin(schemes)].assign(backlog_bits=lambda t: t.backlog_bits / 1e3)
    trace = trace.replace([np.inf, ""], np.nan)
    trace.loc[trace["point"] < 0, ["point", "subbands", "rank", "mcs"]] = np.nan
    # A quantity that never changes is worth a panel only where it names a point or a reason.
    rows = [n for n in _TRACES if trace[n].nunique() > (n not in ("point", "deferral"))]
    rows = rows or ["point"]
    figure = Figure(figsize=(11, 0.9 + 1.05 * len(rows)))
    grid = figure.subplots(len(rows), len(schemes), sharex=True, sharey="row", squeeze=False)
    for column, scheme in zip(grid.T, schemes, strict=True):
        for axes, name in zip(column, rows, strict=True):
            _draw_trace(axes, trace[trace["scheme"] == scheme], name, look(scheme)["color"])
        column[0].set_title(printable(scheme))
        column[-1].set_xlabel("Time (TTIs)")
    for axes, name in zip(grid[:, 0], rows, strict=True):
        axes.set_ylabel(_TRACES[name])
    if "sinr_db" in rows:
        handles, _ = grid[rows.index("sinr_db"), 0].get_legend_handles_labels()
        figure.legend(handles=handles, loc="outside lower center", ncols=3, markerscale=1.5)
    return figure


def _draw_trace(axes: Axes, trace: pd.DataFrame, name: str, colour: str) -> None:
    if name in ("offset_db", "backlog_bits", "age_ms"):
        axes.step(trace["tti"], trace[name], where="mid", color=colour, linewidth=1)
        return
    known = trace.dropna(subset=name)
    if name == "sinr_db":
        predicted, failed = known["predicted_sinr_db"], known[known["failed"]]
        axes.plot(known["tti"], predicted, "_", color="#8793a0", ms=4, label="predicted SINR")
        axes.plot(failed["tti"], failed[name], "x", color="#b3261e", ms=5, label="not decoded")
    elif name != "deferral":
        axes.locator_params(axis="y", integer=True, nbins=4, min_n_ticks=1)
    axes.plot(known["tti"], known[name].tolist(), ".", color=colour, ms=3, label="true SINR")
    axes.margins(y=0.15)
