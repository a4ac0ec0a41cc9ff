"""The results page's figures."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.results.plan import POWER, THROUGHPUT
from dps_rrm.campaign.estimates import paired_gains
from dps_rrm.report.style import house_style, look, scheme_legend

PANELS = {
    POWER: "Power of dps against each scheme (%)",
    THROUGHPUT: "Throughput of dps against each scheme (%)",
}


def draw_gain_by_load(drops: pd.DataFrame, picture: Path) -> None:
    """Percent gains with their 95% intervals. In ``drops`` the ``case`` is the load."""
    gains = paired_gains(drops, list(PANELS)).query("scheme == 'dps'").astype({"case": float})
    with house_style():
        figure = Figure(figsize=(8.5, 3.2))
        for axes, (kpi, title) in zip(figure.subplots(1, 2), PANELS.items(), strict=True):
            shown = gains[gains["kpi"] == kpi].sort_values("case")
            for baseline, rows in shown.groupby("baseline"):
                style, high = look(baseline), rows["percent_high"].clip(upper=100)
                axes.plot(rows["case"], rows["percent"], marker="o", **style)
                axes.vlines(rows["case"], rows["percent_low"], high, color=style["color"], lw=0.8)
            axes.axhline(0, color="#777777", linewidth=0.8)
            axes.set(title=title, xlabel="Offered traffic of a user (Mbit/s)")
        scheme_legend(figure, gains["baseline"].unique())
        figure.savefig(picture, dpi=110)
