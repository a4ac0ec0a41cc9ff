"""Means over drops and paired gains, with 95% confidence intervals."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dps_rrm.arrays import FloatArray


def kpi_means(drops: pd.DataFrame, kpis: Sequence[str]) -> pd.DataFrame:
    """A row for each case, scheme and KPI, over the drops in which the KPI is defined."""
    rows = []
    for (case, scheme), group in drops.groupby(["case", "scheme"], sort=False):
        for kpi in kpis:
            values = group[kpi].to_numpy(float)
            values = values[np.isfinite(values)]
            rows.append((case, scheme, kpi, *_mean_and_half_width(values), len(values)))
    return pd.DataFrame(rows, columns=["case", "scheme", "kpi", "mean", "ci95", "drops"])


def paired_gains(drops: pd.DataFrame, kpis: Sequence[str]) -> pd.DataFrame:
    """A row for each case, ordered pair of schemes and KPI: scheme minus baseline.

    Schemes share each drop's users and channels, so the interval is that of the differences
    within drops, which is far narrower than the two means' own intervals suggest.
    """
    rows = []
    for case, group in drops.groupby("case", sort=False):
        values = {
            scheme: table.sort_values("drop")[list(kpis)].to_numpy(float).T
            for scheme, table in group.groupby("scheme", sort=False)
        }
        for scheme, baseline in permutations(values, 2):
            for kpi, ours, theirs in zip(kpis, values[scheme], values[baseline], strict=True):
                rows.append((case, scheme, baseline, kpi, *_gain(ours, theirs)))
    columns = ["case", "scheme", "baseline", "kpi", "difference", "ci95", "percent", "drops"]
    return pd.DataFrame(rows, columns=columns)


def _gain(ours: FloatArray, theirs: FloatArray) -> tuple[float, float, float, int]:
    both = np.isfinite(ours) & np.isfinite(theirs)
    difference, half_width = _mean_and_half_width(ours[both] - theirs[both])
    base, _ = _mean_and_half_width(theirs[both])
    percent = 100 * difference / base if base > 0 else np.nan
    return difference, half_width, percent, int(both.sum())


def _mean_and_half_width(values: FloatArray) -> tuple[float, float]:
    """Student's t interval; NaN for what too few values leave undefined."""
    count = len(values)
    if count < 2:
        return (float(values[0]) if count else np.nan), np.nan
    standard_error = values.std(ddof=1) / np.sqrt(count)
    return float(values.mean()), float(stdtrit(count - 1, 0.975) * standard_error)
