"""KPIs and gains as the text that the page and the terminal show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from dps_rrm.campaign.results import Results
from dps_rrm.campaign.summary import lead_scheme
from dps_rrm.scenario.sweep import case_label
from dps_rrm.simulation.kpis import KPIS

HEADLINE = ("tx_power_w", "throughput_mbps", "cell_edge_mbps", "bler", "outage")
KPI_BY_NAME = {kpi.name: kpi for kpi in KPIS}
# Schemes that take the same decisions still differ within the solver's tolerance.
_ROUNDING_PERCENT = 1e-3


@dataclass(frozen=True)
class Gain:
    """One scheme minus another. It has a verdict only if its interval excludes zero."""

    difference: str
    percent: str
    includes_zero: bool
    verdict: Literal["better", "worse", ""]


@dataclass(frozen=True)
class CaseTable:
    """One case's cells: means by (KPI, scheme), and the lead's gains by (KPI, baseline)."""

    number: int
    label: str
    drop_count: str
    schemes: list[str]
    means: dict[tuple[str, str], str]
    gains: dict[tuple[str, str], Gain]

    @property
    def lead(self) -> str:
        return lead_scheme(self.schemes)

    @property
    def baselines(self) -> list[str]:
        return [scheme for scheme in self.schemes if scheme != self.lead]


def case_tables(results: Results) -> Iterator[CaseTable]:
    for number, case in enumerate(results.manifest["cases"]):
        kpis = results.kpis[results.kpis["case"] == number]
        schemes = list(kpis["scheme"].unique())
        lead = lead_scheme(schemes) if schemes else None
        gains = results.gains[(results.gains["case"] == number) & (results.gains["scheme"] == lead)]
        yield CaseTable(
            number=number,
            label=case_label(case["values"]),
            drop_count=drop_count(results, number),
            schemes=schemes,
            means={(r.kpi, r.scheme): with_interval(r.mean, r.ci95) for r in kpis.itertuples()},
            gains={
                (r.kpi, r.baseline): _gain(r) for r in gains.itertuples() if r.kpi in KPI_BY_NAME
            },
        )


def drop_count(results: Results, case: int) -> str:
    planned, finished = results.cases.loc[case, ["planned", "finished"]]
    count = f"{planned} drop{'s' * int(planned != 1)}"
    return count if finished == planned else f"only {finished} of {count}"


def with_interval(value: float, half_width: float = math.nan, *, sign: str = "") -> str:
    """Three significant digits, and the half-width to the same decimal place."""
    if not math.isfinite(value):
        return "n/a"
    size = max(abs(value), half_width if math.isfinite(half_width) else 0)
    decimals = max(0, 2 - math.floor(math.log10(size))) if size else 0
    style = f",.{decimals}f" if decimals <= 6 else ".2e"
    text = f"{value:{sign if value else ''}{style}}"
    return f"{text} ± {half_width:{style}}" if math.isfinite(half_width) else text


def _gain(row: Any) -> Gain:
    better = KPI_BY_NAME[row.kpi].better
    verdict: Literal["better", "worse", ""] = ""
    is_rounding = abs(row.percent) < _ROUNDING_PERCENT
    if better and abs(row.difference) > row.ci95 and not is_rounding:
        verdict = "better" if (row.difference > 0) == (better == "higher") else "worse"
    return Gain(
        difference=with_interval(row.difference, row.ci95, sign="+"),
        percent=f"{row.percent:+z,.1f}%" if math.isfinite(row.percent) else "",
        includes_zero=abs(row.difference) <= row.ci95,
        verdict=verdict,
    )
