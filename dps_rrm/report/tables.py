"""KPIs and gains as the text that the page and the terminal show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from dps_rrm.campaign.comparison import Comparison
from dps_rrm.campaign.results import Results
from dps_rrm.scenario.sweep import case_label
from dps_rrm.simulation.kpis import KPIS, Kpi

_HEADLINES = {
    "constant_rate": ("tx_power_w", "throughput_mbps", "delay_ms"),
    "full_buffer": ("throughput_mbps", "geometric_mean_mbps", "cell_edge_mbps", "tx_power_w"),
    "ftp": ("perceived_mbps", "edge_perceived_mbps", "tx_power_w"),
    "energy": ("consumed_power_w", "throughput_mbps", "delay_ms"),
}
KPI_BY_NAME = {kpi.name: kpi for kpi in KPIS}
# Schemes that take the same decisions still differ within the solver's tolerance.
_ROUNDING_PERCENT = 1e-3
# Two drops can give an upper end of dozens of digits, which says no more than infinity does.
_UNBOUNDED_PERCENT = 1e6


@dataclass(frozen=True)
class Gain:
    """One scheme minus another. It has a verdict only if its interval excludes zero.

    That is the percent's interval, or the difference's where the percent has no bounded one.
    """

    difference: str
    percent: str
    includes_zero: bool
    verdict: Literal["better", "worse", ""]


@dataclass(frozen=True)
class CaseTable:
    """One case's cells. ``kpis`` are those that are defined for at least one scheme.

    Means are by KPI and scheme, and gains by KPI and one of the comparison's other schemes.
    """

    number: int
    label: str
    drop_count: str
    schemes: list[str]
    comparison: Comparison
    kpis: list[Kpi]
    means: dict[tuple[str, str], str]
    gains: dict[tuple[str, str], Gain]
    times: dict[str, str]


def case_tables(results: Results) -> Iterator[CaseTable]:
    for number, case in enumerate(results.manifest["cases"]):
        kpis, gains, files, timing = (
            table[table["case"] == number]
            for table in (results.kpis, results.gains, results.files, results.timing)
        )
        comparison, finished = results.comparison(number), results.cases["finished"].iloc[number]
        defined = set(kpis.loc[kpis["drops"] > 0, "kpi"])
        yield CaseTable(
            number=number,
            label=case_label(case["values"]),
            drop_count=drop_count(results, number) + _file_count(files),
            schemes=list(kpis["scheme"].unique()),
            comparison=comparison,
            kpis=[kpi for kpi in KPIS if kpi.name in defined],
            means={
                (r.kpi, r.scheme): with_interval(r.mean, r.ci95) + _if_fewer(r.drops, finished)
                for r in kpis.itertuples()
            },
            gains={
                (r.kpi, r.other): gain_of(r, finished)
                for r in comparison.select(gains).itertuples()
                if r.kpi in KPI_BY_NAME
            },
            times={r.scheme: with_interval(r.decision_ms) for r in timing.itertuples()},
        )


def traffic_of(results: Results, case: int) -> str:
    """What a case is about: its traffic model, or ``energy``."""
    return "energy" if is_about_energy(results) else str(results.settings(case)["traffic.model"])


def headline(results: Results, case: int) -> tuple[str, ...]:
    """The KPIs by which such a case is judged."""
    return _HEADLINES[traffic_of(results, case)]


def is_about_energy(results: Results) -> bool:
    """Whether any case has the energy objective. All are then shown by what they consume."""
    cases = range(len(results.cases))
    return any(results.settings(case)["coordination.objective"] == "energy" for case in cases)


def drop_count(results: Results, case: int) -> str:
    planned, finished = results.cases.loc[case, ["planned", "finished"]]
    count = f"{planned} drop{'s' * int(planned != 1)}"
    return count if finished == planned else f"only {finished} of {count}"


def _file_count(files: pd.DataFrame) -> str:
    if files.empty:
        return ""
    count, least, most = files["files"].max(), files["unfinished"].min(), files["unfinished"].max()
    unfinished = f"{least:,}" if least == most else f"{least:,} to {most:,}"
    return f", {count:,} file{'s' * int(count != 1)} ({unfinished} unfinished)"


def _if_fewer(drops: Any, finished: int) -> str:
    """Say how many drops stand behind a figure that some leave undefined."""
    return f" in {drops} drop{'s' * int(drops != 1)}" if 0 < drops < finished else ""


def with_interval(value: float, half_width: float = math.nan, *, sign: str = "") -> str:
    """Three significant digits, and the half-width to the same decimal place."""
    if not math.isfinite(value):
        return "n/a"
    size = max(abs(value), half_width if math.isfinite(half_width) else 0)
    decimals = max(0, 2 - math.floor(math.log10(size))) if size else 0
    style = f",.{decimals}f" if decimals <= 6 else ".2e"
    text = f"{value:{sign if value else ''}{style}}"
    return f"{text} ± {half_width:{style}}" if math.isfinite(half_width) else text


def gain_of(row: Any, finished: int = 0) -> Gain:
    """Of a row of ``Results.gains``, in a case with so many finished drops."""
    if math.isfinite(row.percent_high):
        low, high = row.percent_low, row.percent_high
    else:
        low, high = row.difference - row.ci95, row.difference + row.ci95
    better = KPI_BY_NAME[row.kpi].better
    verdict: Literal["better", "worse", ""] = ""
    is_rounding = abs(row.percent) < _ROUNDING_PERCENT
    if better and (low > 0 or high < 0) and not is_rounding:
        verdict = "better" if (row.difference > 0) == (better == "higher") else "worse"
    return Gain(
        difference=with_interval(row.difference, row.ci95, sign="+")
        + _if_fewer(row.drops, finished),
        percent=percent_text(row.percent, row.percent_low, row.percent_high),
        includes_zero=low <= 0 <= high,
        verdict=verdict,
    )


def percent_text(percent: float, low: float, high: float) -> str:
    """A percent gain with its interval, if it has one."""
    if not math.isfinite(percent):
        return ""
    if math.isnan(low):
        return f"{percent:+z,.1f}%"
    ends = f"{low:+z,.1f}, {high:+z,.1f}" if high < _UNBOUNDED_PERCENT else f"{low:+z,.1f}, inf"
    return f"{percent:+z,.1f}% [{ends}]"
