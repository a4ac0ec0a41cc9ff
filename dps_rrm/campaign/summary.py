"""``summary.json``: numbers and no timing, so that equal runs give equal files."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from dps_rrm.campaign.comparison import Comparison, lead_scheme
from dps_rrm.campaign.estimates import Gain

SUMMARY_VERSION = 1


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
    comparisons: Sequence[Comparison],
    kpis: pd.DataFrame,
    gains: pd.DataFrame,
    files: pd.DataFrame,
    cautions: pd.DataFrame,
) -> dict[str, Any]:
    """Gather the tables of ``Results``. The first case's numbers also stand at the top."""
    tables = kpis, gains, files, cautions
    numbers = [
        _numbers(comparison, *(table[table["case"] == case] for table in tables))
        for case, comparison in enumerate(comparisons)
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
            | ({"files_per_s": case["files_per_s"]} if case["files_per_s"] else {})
            for case, finished, case_numbers in zip(
                manifest["cases"], cases["finished"], numbers, strict=True
            )
        ],
    }


def _numbers(
    comparison: Comparison,
    kpis: pd.DataFrame,
    gains: pd.DataFrame,
    files: pd.DataFrame,
    cautions: pd.DataFrame,
) -> dict[str, Any]:
    by_scheme = dict(list(kpis.groupby("scheme", sort=False)))
    lead = lead_scheme(comparison.schemes)
    shown = gains[(gains["scheme"] == lead) | (gains["baseline"] == comparison.baseline)]
    pairs: dict[Any, dict[Any, Any]] = {}
    for (scheme, baseline), rows in shown.groupby(["scheme", "baseline"], sort=False):
        pairs.setdefault(scheme, {})[baseline] = {key: _by_kpi(rows, key) for key in Gain._fields}
    return {
        "schemes": {scheme: _by_kpi(rows, "mean") for scheme, rows in by_scheme.items()},
        "ci95": {scheme: _by_kpi(rows, "ci95") for scheme, rows in by_scheme.items()},
        "kpi_drops": {scheme: _by_kpi(rows, "drops") for scheme, rows in by_scheme.items()},
        "gains": pairs,
        "files": files.set_index("scheme")[["files", "unfinished"]].to_dict("index"),
        "cautions": list(cautions["caution"]),
    }


def _by_kpi(rows: pd.DataFrame, column: str) -> dict[str, float | None]:
    values = zip(rows["kpi"], rows[column].tolist(), strict=True)
    return {kpi: value if math.isfinite(value) else None for kpi, value in values}
