"""``summary.json``: numbers and no timing, so that equal runs give equal files."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from dps_rrm.campaign.estimates import Gain

SUMMARY_VERSION = 1


def lead_scheme(schemes: Iterable[str]) -> str:
    """The scheme whose gains over the others are shown: DPS, or else the first."""
    names = list(schemes)
    return "dps" if "dps" in names else names[0]


def missing_notice(cases: pd.DataFrame, missing: pd.DataFrame) -> str:
    first = missing.iloc[0]
    return (
        f"{len(missing)} of {cases['planned'].sum()} drops are missing from the averages "
        f"(case {first['case']}, drop {first['drop']}: {first['reason'].rstrip('.')}). "
        "Running the scenario again retries them."
    )


def summarise(
    manifest: Mapping[str, Any],
    cases: pd.DataFrame,
    missing: pd.DataFrame,
    kpis: pd.DataFrame,
    gains: pd.DataFrame,
    files: pd.DataFrame,
    cautions: pd.DataFrame,
) -> dict[str, Any]:
    """Gather the tables of ``Results``. The first case's numbers also stand at the top."""
    numbers = [
        _numbers(*(table[table["case"] == case] for table in (kpis, gains, files, cautions)))
        for case in cases["case"]
    ]
    return {
        "format_version": SUMMARY_VERSION,
        "name": manifest["scenario"]["name"],
        "seed": manifest["seed"],
        "complete": missing.empty,
        "missing_drops": missing[["case", "drop", "reason"]].to_dict("records"),
        **numbers[0],
        "cases": [
            {"values": case["values"], "drops": int(finished), **case_numbers}
            for case, finished, case_numbers in zip(
                manifest["cases"], cases["finished"], numbers, strict=True
            )
        ],
    }


def _numbers(
    kpis: pd.DataFrame, gains: pd.DataFrame, files: pd.DataFrame, cautions: pd.DataFrame
) -> dict[str, Any]:
    by_scheme = dict(list(kpis.groupby("scheme", sort=False)))
    lead = lead_scheme(by_scheme) if by_scheme else None
    by_baseline = gains[gains["scheme"] == lead].groupby("baseline", sort=False)
    over = {
        baseline: {column: _by_kpi(rows, column) for column in Gain._fields}
        for baseline, rows in by_baseline
    }
    return {
        "schemes": {scheme: _by_kpi(rows, "mean") for scheme, rows in by_scheme.items()},
        "ci95": {scheme: _by_kpi(rows, "ci95") for scheme, rows in by_scheme.items()},
        "kpi_drops": {scheme: _by_kpi(rows, "drops") for scheme, rows in by_scheme.items()},
        "gains": {lead: over} if over else {},
        "files": files.set_index("scheme")[["files", "unfinished"]].to_dict("index"),
        "cautions": list(cautions["caution"]),
    }


def _by_kpi(rows: pd.DataFrame, column: str) -> dict[str, float | None]:
    values = zip(rows["kpi"], rows[column].tolist(), strict=True)
    return {kpi: value if math.isfinite(value) else None for kpi, value in values}
