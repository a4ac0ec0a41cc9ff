"""Stored drops as Markdown tables, between the marks that a page has for them."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.results.plan import POWER, Table
from dps_rrm import __version__
from dps_rrm.campaign.estimates import kpi_means, paired_gains
from dps_rrm.report.tables import KPI_BY_NAME, percent_text, with_interval


def gains_of_dps(drops: pd.DataFrame, kpis: Sequence[str]) -> pd.DataFrame:
    """By run, baseline and KPI. In ``drops`` the ``case`` is the run's label."""
    gains = paired_gains(drops, kpis).query("scheme == 'dps'")
    return gains.set_index(["case", "baseline", "kpi"])


def changes_from(run: str, drops: pd.DataFrame, kpis: Sequence[str]) -> pd.DataFrame:
    """Of every other run, by run, scheme and KPI. Runs share their drops, so these are paired."""
    changes = paired_gains(drops.rename(columns={"case": "scheme", "scheme": "case"}), kpis)
    return changes[changes["baseline"] == run].set_index(["scheme", "case", "kpi"])


def gain_text(gains: pd.DataFrame, *key: str) -> str:
    if key not in gains.index:
        return ""
    return percent_text(*gains.loc[key, ["percent", "percent_low", "percent_high"]])


def markdown(table: Table, drops: pd.DataFrame) -> str:
    means = kpi_means(drops, table.means).set_index(["case", "scheme", "kpi"])
    gains = gains_of_dps(drops, table.gains)
    changes = changes_from(next(iter(table.runs)), drops, table.changes)
    header = [table.heading, "Scheme" * (drops["scheme"].nunique() > 1)]
    header += [", ".join(filter(None, _name_and_unit(kpi))) for kpi in table.means]
    header += [f"Change in {KPI_BY_NAME[kpi].label.lower()}" for kpi in table.changes]
    header += [f"`dps` against it: {KPI_BY_NAME[kpi].label.lower()}" for kpi in table.gains]
    header += ["Drops in which `dps` needs more"] * table.losses
    power = drops.pivot(index=["case", "drop"], columns="scheme", values=POWER)
    rows, last = [header, ["---"] * 2 + ["---:"] * (len(header) - 2)], None
    for run, scheme in drops[["case", "scheme"]].drop_duplicates().to_numpy():
        cells = [run * (run != last), f"`{scheme}`"]
        cells += [with_interval(means.loc[(run, scheme, kpi), "mean"]) for kpi in table.means]
        cells += [gain_text(changes, run, scheme, kpi) for kpi in table.changes]
        cells += [gain_text(gains, run, scheme, kpi) for kpi in table.gains]
        rows.append(cells + [_losses(power.loc[run], scheme)] * table.losses)
        last = run
    lines = (
        "| " + " | ".join(c for c, h in zip(row, header, strict=True) if h) + " |" for row in rows
    )
    return (
        "\n".join(lines)
        + f"\n\n{drops['drop'].nunique()} drops, measured with version {__version__}."
    )


def _losses(power: pd.DataFrame, scheme: str) -> str:
    excess = power["dps"] / power[scheme] - 1
    if (excess > 0).any():
        return f"{(excess > 0).sum()}, by up to {excess.max():.1%}"
    return "0" * (scheme != "dps")


def _name_and_unit(kpi: str) -> tuple[str, str]:
    return KPI_BY_NAME[kpi].label, KPI_BY_NAME[kpi].unit


def replace_marked(page: Path, name: str, text: str) -> None:
    """Put ``text`` between ``<!-- name -->`` and ``<!-- end -->``, if the page has them."""
    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(marked.sub(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8")), "utf-8")
