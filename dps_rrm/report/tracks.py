"""A user's serving cell and sending points over time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import Plate, look, scheme_legend

_SERVING, _INTERRUPTED = "#d5dce4", "#f2a9a0"
_CAPTION = (
    "Marks show the point that sends, and a gap is a TTI without a block. The grey band is the "
    "serving cell, and is red while a handover interrupts the user."
)


def track_plates(case: CaseData) -> Iterator[Plate]:
    """A panel for each tracked user that has had more than one point."""
    users = case.table("tracks", drop=case.drop).groupby("user")
    tracks = {user: track for user, track in users if len(_lanes(track)) > 1}
    if not tracks:
        return
    figure = Figure(figsize=(11, 0.7 + 1.5 * len(tracks)))
    column = figure.subplots(len(tracks), sharex=True, squeeze=False)[:, 0]
    for axes, user in zip(column, tracks, strict=True):
        _draw_track(axes, case, tracks[user])
        axes.set_title(f"User {user}")
    column[-1].set_xlabel("Time (TTIs)")
    scheme_legend(figure, case.schemes)
    caption = f"Users near a cell border in drop {case.drop}. {_CAPTION}"
    yield Plate("tracks", "Serving cell and sending point over time", caption, figure)


def _lanes(track: pd.DataFrame) -> np.ndarray:
    """The points that sent to a user or were its serving cell. Earlier releases stored no cells."""
    return np.setdiff1d(track.filter(["point", "cell"]), [-1])


def _draw_track(axes: Axes, case: CaseData, track: pd.DataFrame) -> None:
    """A lane for each point."""
    sent, lanes = track[track["point"] >= 0], _lanes(track)
    if "cell" in track:
        _draw_serving_cell(axes, track[track["scheme"] == case.lead], lanes)
    for place, scheme in enumerate(case.schemes):
        own = sent[sent["scheme"] == scheme]
        shift = 0.7 * ((place + 0.5) / len(case.schemes) - 0.5)
        lane = np.searchsorted(lanes, own["point"])
        axes.plot(own["tti"], lane + shift, "s", markersize=2, color=look(scheme)["color"])
    axes.set_yticks(np.arange(len(lanes)), [str(point) for point in lanes])
    axes.set_yticks(np.arange(len(lanes) + 1) - 0.5, minor=True)
    axes.grid(False)
    axes.grid(True, axis="y", which="minor")
    axes.tick_params(axis="y", which="both", length=0)
    axes.locator_params(axis="x", integer=True)
    axes.set(ylabel="Point", ylim=(len(lanes) - 0.5, -0.5))


def _draw_serving_cell(axes: Axes, track: pd.DataFrame, lanes: np.ndarray) -> None:
    state = track[["cell", "interrupted"]]
    for _, span in track.groupby((state != state.shift()).any(axis=1).cumsum()):
        first = span.iloc[0]
        colour = _INTERRUPTED if first["interrupted"] else _SERVING
        lane = np.searchsorted(lanes, first["cell"])
        axes.barh(lane, len(span), 0.9, left=first["tti"] - 0.5, color=colour, zorder=0)
