"""Single plots of one case, each drawn into the axes it is given."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dps_rrm.report.case_data import CaseData
from dps_rrm.report.style import look, say_empty
from dps_rrm.report.tables import with_interval

_BIN_DB = 0.25


def draw_sinr_cdf(axes: Axes, case: CaseData) -> None:
    _draw_cdfs(axes, _histogram(case, "sinr_db"), _BIN_DB)
    axes.set(title="SINR of transport blocks", xlabel="Effective SINR (dB)")


def draw_power_cdf(axes: Axes, case: CaseData) -> None:
    _draw_cdfs(axes, _histogram(case, "tx_power_dbm"), _BIN_DB)
    axes.set(title="Network power in a TTI", xlabel="Transmit power of the data (dBm)")


def draw_throughput_cdf(axes: Axes, case: CaseData) -> None:
    users = case.users[case.users["active"]]
    _draw_cdfs(axes, users.assign(value=users["throughput_mbps"], count=1))
    axes.set(title="Throughput of users", xlabel="Throughput (Mbit/s)")
    axes.update_datalim([(0, 0)])
    axes.autoscale(axis="x")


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
    axes.set(
        title="Power and what it delivers", xlabel="Mean transmit power of the data (W)", yticks=[]
    )
    axes.set(xlim=(0, None), ylim=(len(case.schemes) - 0.6, -0.75))
    axes.grid(False)


def draw_by_point(axes: Axes, case: CaseData, column: str, label: str) -> None:
    """A column of the points' table, averaged over drops."""
    means = case.points.groupby(["scheme", "point"])[column].mean()
    for scheme in case.schemes:
        values = means[scheme]
        edges = np.arange(len(values) + 1) - 0.5
        axes.stairs(values, edges, baseline=None, linewidth=1.4, **look(scheme))
    axes.set(ylabel=label, ylim=(0, 1.08 * means.max() or None))
    axes.locator_params(axis="x", integer=True)


def _histogram(case: CaseData, quantity: str) -> pd.DataFrame:
    return case.distributions[case.distributions["quantity"] == quantity]


def _draw_cdfs(axes: Axes, samples: pd.DataFrame, bin_width: float = 0) -> None:
    """One CDF for each ``scheme`` from ``value`` and ``count``, pooled over the drops."""
    for scheme, rows in samples.groupby("scheme", sort=False):
        counts = rows.groupby("value")["count"].sum()
        above = counts.cumsum().to_numpy() / counts.sum()
        below = np.append(0, above[:-1])
        # Samples are taken to be spread evenly over their bin.
        edges = counts.index.to_numpy()[:, None] + [-bin_width / 2, bin_width / 2]
        axes.plot(edges.ravel(), np.column_stack([below, above]).ravel(), **look(str(scheme)))
    if samples.empty:
        say_empty(axes, "nothing was sent")
    axes.set(ylabel="Cumulative share", ylim=(0, 1.02))
