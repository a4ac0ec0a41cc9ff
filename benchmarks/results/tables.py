"""Stored drops as Markdown tables, between the marks that a page has for them."""

import re
from pathlib import Path

import pandas as pd

from benchmarks.results.plan import Table
from dps_rrm import __version__
from dps_rrm.campaign.estimates import percent_interval
from dps_rrm.report.tables import KPI_BY_NAME, percent_text, with_interval


def change_text(ours: pd.Series, theirs: pd.Series) -> str:
    """The percent by which one mean over the same drops exceeds another, with its interval."""
    if ours.name == theirs.name:
        return ""
    both = ours.notna() & theirs.notna()
    ours, theirs = ours[both], theirs[both]
    interval = percent_interval(ours.to_numpy(), theirs.to_numpy())
    return percent_text(100 * (ours.mean() / theirs.mean() - 1), *interval)


def markdown(table: Table, drops: pd.DataFrame) -> str:
    """In ``drops`` the ``case`` is the run's label. Runs share their drops, so they are paired."""
    kpis = list({*table.means, *table.gains, *table.changes})
    values, first = (
        drops.pivot(index="drop", columns=["case", "scheme"], values=kpis),
        drops["case"][0],
    )
    header = [table.heading, "Drops", "Scheme" * (drops["scheme"].nunique() > 1)]
    header += [", ".join(filter(None, _name_and_unit(kpi))) for kpi in table.means]
    header += [f"Change in {KPI_BY_NAME[kpi].label.lower()}" for kpi in table.changes]
    header += [f"`dps` against it: {KPI_BY_NAME[kpi].label.lower()}" for kpi in table.gains]
    rows, last = [header, ["---", "---:", "---"] + ["---:"] * (len(header) - 3)], None
    for run, scheme in drops[["case", "scheme"]].drop_duplicates().to_numpy():
        count = str(drops.loc[drops["case"] == run, "drop"].nunique())
        cells = [run * (run != last), count * (run != last), f"`{scheme}`"]
        cells += [with_interval(values[kpi, run, scheme].mean()) for kpi in table.means]
        cells += [
            change_text(values[k, run, scheme], values[k, first, scheme]) for k in table.changes
        ]
        cells += [change_text(values[k, run, "dps"], values[k, run, scheme]) for k in table.gains]
        rows.append(cells)
        last = run
    lines = (" | ".join(c for c, h in zip(row, header, strict=True) if h) for row in rows)
    text = "".join(f"| {line} |\n" for line in lines)
    return f"{text}\nMeasured with version {__version__}."


def _name_and_unit(kpi: str) -> tuple[str, str]:
    return KPI_BY_NAME[kpi].label, KPI_BY_NAME[kpi].unit


def replace_marked(page: Path, name: str, text: str) -> None:
    """Put ``text`` between ``<!-- name -->`` and ``<!-- end -->``, if the page has them."""
    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    page.write_text(marked.sub(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text("utf-8")), "utf-8")
