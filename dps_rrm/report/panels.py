"""The distributions and the power of one case, and the load of its points."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import Plate, look, scheme_legend
from dps_rrm.report.tables import with_interval

_BIN_DB = 0.25
_LOADS = {"load": "Share of PRBs in use", "tx_power_w": "Power of the data (W)"}


def cdf_plate(case: CaseData) -> Plate:
    figure = Figure(figsize=(11, 3.4))
    draw_cdfs(case, *figure.subplots(1, 3))
    scheme_legend(figure, case.schemes)
    caption = f"Pooled over {case.drop_count}, without silent TTIs and users that had no traffic."
    return Plate("cdfs", "Distributions", f"{caption} The effective SINR stops at 30 dB.", figure)


def draw_cdfs(case: CaseData, sinr: Axes, throughput: Axes, power: Axes) -> None:
    bins, users = case.table("distributions"), case.table("users").query("active")
    _draw_cdf(sinr, bins[bins["quantity"] == "sinr_db"], _BIN_DB)
    sinr.set(title="SINR of transport blocks", xlabel="Effective SINR (dB)")
    _draw_cdf(power, bins[bins["quantity"] == "tx_power_dbm"], _BIN_DB)
    power.set(title="Network power in a TTI", xlabel="Transmit power of the data (dBm)")
    _draw_cdf(throughput, users.assign(value=users["throughput_mbps"], count=1))
    throughput.set(title="Throughput of users", xlabel="Throughput (Mbit/s)")
    throughput.update_datalim([(0, 0)])
    throughput.autoscale(axis="x")


def draw_power_bars(axes: Axes, case: CaseData) -> None:
    """Mean power, each bar labelled with the throughput that it buys."""
    kpis = case.kpis.set_index(["kpi", "scheme"])
    for place, scheme in enumerate(case.schemes):
        power, half_width = kpis.loc[("tx_power_w", scheme), ["mean", "ci95"]].to_numpy(float)
        throughput = kpis.loc[("throughput_mbps", scheme), "mean"]
        reach = [[np.minimum(half_width, power)], [half_width]]
        axes.barh(place, power, 0.36, xerr=reach, color=look(scheme)["color"], ecolor="#333")
        label = f" {scheme}: {with_interval(power)} W for {with_interval(throughput)} Mbit/s"
        axes.text(0, place - 0.24, label, va="bottom", fontsize=8)
    axes.set(title="Power and what it delivers", xlabel="Mean transmit power of the data (W)")
    axes.set(xlim=(0, None), ylim=(len(case.schemes) - 0.6, -0.75), yticks=[])
    axes.grid(False)


def load_plates(case: CaseData) -> Iterator[Plate]:
    """Those of a point's means over the drops that are not the same everywhere."""
    points = case.table("points")
    columns = [name for name in _LOADS if np.ptp(points[name]) > 1e-6 * points[name].max()]
    if not columns:
        return
    figure = Figure(figsize=(11, 0.6 + 1.9 * len(columns)))
    rows = figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(rows, columns, strict=True):
        means = points.pivot_table(name, "point", "scheme")
        edges = np.arange(len(means) + 1) - 0.5
        for scheme in case.schemes:
            axes.stairs(means[scheme], edges, baseline=None, linewidth=1.4, **look(scheme))
        axes.set(ylabel=_LOADS[name], ylim=(0, 1.08 * means.max(axis=None)))
        axes.locator_params(axis="x", integer=True)
    rows[-1].set_xlabel("Point")
    scheme_legend(figure, case.schemes)
    yield Plate("load", "Load of each point", f"Means over {case.drop_count}.", figure)


def _draw_cdf(axes: Axes, samples: pd.DataFrame, bin_width: float = 0) -> None:
    """One CDF for each ``scheme`` from ``value`` and ``count``, pooled over the drops."""
    for scheme, rows in samples.groupby("scheme", sort=False):
        counts = rows.groupby("value")["count"].sum()
        above = counts.cumsum().to_numpy() / counts.sum()
        below = np.append(0, above[:-1])
        # Samples are taken to be spread evenly over their bin.
        edges = counts.index.to_numpy()[:, None] + [-bin_width / 2, bin_width / 2]
        axes.plot(edges.ravel(), np.column_stack([below, above]).ravel(), **look(str(scheme)))
    if samples.empty:
        axes.text(0.5, 0.5, "nothing was sent", ha="center", c="#777777", transform=axes.transAxes)
    axes.set(ylabel="Cumulative share", ylim=(0, 1.02))
