"""A case in ``summary.json``: numbers and no timing, so that equal runs give equal files."""

import math
from typing import Any

import pandas as pd

from dps_rrm.campaign.comparison import Comparison, lead_scheme
from dps_rrm.campaign.estimates import Gain


def case_summary(
    comparison: Comparison,
    kpis: pd.DataFrame,
    gains: pd.DataFrame,
    files: pd.DataFrame,
    cautions: pd.DataFrame,
) -> dict[str, Any]:
    """From the case's rows of the tables of ``Results``."""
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
