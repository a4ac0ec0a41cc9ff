"""KPIs and gains as the text that the page and the terminal show."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from dps_rrm.campaign.estimates import PERCENTILES
from dps_rrm.campaign.results import Results
from dps_rrm.simulation.kpis import KPIS, Kpi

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


class Cell(NamedTuple):
    """A figure with any gain in ``percent``, which has a verdict if its interval excludes zero.

    That is the percent's interval, or the difference's where the percent has no bounded one.
    """

    text: str
    percent: str = ""
    includes_zero: bool = False
    verdict: Literal["better", "worse", ""] = ""


def joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def if_fewer(drops: int, finished: int) -> str:
    """Say how many drops stand behind a figure that some leave undefined."""
    return f" in {counted(drops, 'drop')}" if 0 < drops < finished else ""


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


def gain_of(row: Any, finished: int) -> Cell:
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
    text = with_interval(row.difference, row.ci95, sign="+") + if_fewer(row.drops, finished)
    percent = percent_text(row.percent, row.percent_low, row.percent_high)
    return Cell(text, percent, low <= 0 <= high, verdict)


def percent_text(percent: float, low: float, high: float) -> str:
    """A percent gain with its interval, if it has one."""
    if not math.isfinite(percent):
        return ""
    if math.isnan(low):
        return f"{percent:+z,.1f}%"
    ends = f"{low:+z,.1f}, {high:+z,.1f}" if high < _UNBOUNDED_PERCENT else f"{low:+z,.1f}, inf"
    return f"{percent:+z,.1f}% [{ends}]"
