"""KPIs and gains as the text that the page and the terminal show."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from dps_rrm.campaign.cautions import traffic_classes
from dps_rrm.campaign.comparison import Comparison
from dps_rrm.campaign.estimates import PERCENTILES
from dps_rrm.campaign.results import Results
from dps_rrm.scenario.sweep import case_label
from dps_rrm.simulation.kpis import KPIS, Kpi

# For each kind of study, the KPIs by which it is judged, and those that tell of its load.
_SHOWN = {
    "constant_rate": (("tx_power_w", "throughput_mbps", "delay_ms"), ("outage", "bler")),
    "full_buffer": (
        ("throughput_mbps", "geometric_mean_mbps", "cell_edge_mbps", "tx_power_w"),
        ("outage", "bler"),
    ),
    "ftp": (
        ("perceived_mbps", "perceived_p5_mbps", "perceived_p50_mbps", "tx_power_w"),
        ("utilisation", "outage"),
    ),
    "frames": (("satisfied_share", "packet_loss", "delay_ms"), ("utilisation", "throughput_mbps")),
    "energy": (("consumed_power_w", "throughput_mbps", "delay_ms"), ("outage", "tx_power_w")),
}
KPI_BY_NAME: dict[str, Kpi] = {}
for _kpi in KPIS:
    KPI_BY_NAME[_kpi.name] = _kpi
    if _kpi.name == "edge_perceived_mbps":
        for _name, _share in PERCENTILES.items():
            _label = f"Perceived throughput at {_share:.0%}"
            KPI_BY_NAME[_name] = Kpi(_name, _label, "Mbit/s", "higher")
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
        if defined & PERCENTILES.keys():  # The pooled percentile replaces the mean of the drops'.
            defined.remove("edge_perceived_mbps")
        yield CaseTable(
            number=number,
            label=case_label(case["values"]),
            drop_count=drop_count(results, number) + _file_count(files),
            schemes=list(kpis["scheme"].unique()),
            comparison=comparison,
            kpis=[kpi for kpi in KPI_BY_NAME.values() if kpi.name in defined],
            means={
                (r.kpi, r.scheme): mean_text(r.mean, r.ci95) + _if_fewer(r.drops, finished)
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
    """What a case is about: its traffic model, or ``energy``. Deadlines among others are frames."""
    models = {group["model"] for group in traffic_classes(results.settings(case))}
    if len(models) > 1:
        models = {"frames" if models & {"frames", "constant_rate"} else "ftp"}
    return "energy" if is_about_energy(results) else str(models.pop())


def shown_kpis(results: Results, case: int) -> tuple[list[str], list[str]]:
    """Those by which such a case is judged, and those that tell of its load, if it has them."""
    stored = set(results.kpis.loc[results.kpis["case"] == case, "kpi"])
    judged, others = _SHOWN[traffic_of(results, case)]
    return [kpi for kpi in judged if kpi in stored], [kpi for kpi in others if kpi in stored]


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


def mean_text(mean: float, half_width: float) -> str:
    """No KPI is negative, so an interval that would reach below zero is written out from zero."""
    if mean < half_width:
        return f"{with_interval(mean)} [0, {with_interval(mean + half_width)}]"
    return with_interval(mean, half_width)


def capacity_text(results: Results, row: Mapping[Any, Any]) -> str:
    """Of a row of ``Results.capacity``."""
    loads = results.manifest["scenario"]["sweep"][row["key"]]
    beyond = {math.inf: f"{max(loads):g} or more", -math.inf: f"below {min(loads):g}"}
    return beyond.get(row["capacity"]) or mean_text(row["capacity"], row["ci95"])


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
