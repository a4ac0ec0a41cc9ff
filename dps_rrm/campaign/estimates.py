"""Means over drops and paired gains, with 95% confidence intervals."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dps_rrm.arrays import FloatArray

# A drop near zero adds little to a mean, and must not pass for a long tail in the logarithm.
_LEAST_SHARE_OF_MEAN = 0.1


class Gain(NamedTuple):
    """One scheme against another, over the drops in which both have the KPI."""

    difference: float
    ci95: float
    percent: float
    drops: int
    percent_low: float
    percent_high: float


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
    return pd.DataFrame(rows, columns=["case", "scheme", "baseline", "kpi", *Gain._fields])


def _gain(ours: FloatArray, theirs: FloatArray) -> Gain:
    both = np.isfinite(ours) & np.isfinite(theirs)
    ours, theirs = ours[both], theirs[both]
    difference, half_width = _mean_and_half_width(ours - theirs)
    percent = 100 * difference / theirs.mean() if theirs.sum() > 0 else np.nan
    return Gain(difference, half_width, percent, len(ours), *percent_interval(ours, theirs))


def percent_interval(ours: FloatArray, theirs: FloatArray) -> tuple[float, float]:
    """The 95% interval of the percent by which one mean exceeds another, from paired drops.

    It is Student's interval on the logarithm of the ratio, with the larger of two variances. The
    jackknife's assumes no distribution, but is too small when a few drops miss a long tail, as
    they do for power. Cox's, for log-normal values, infers that tail from the spread.
    """
    count = len(ours)
    if count < 2 or theirs.sum() <= 0:
        return np.nan, np.nan
    pairs = np.array([ours, theirs])
    without_one = pairs.sum(axis=1, keepdims=True) - pairs
    if without_one.min() <= 0:
        # A mean that rests on one drop or none puts no bound on the ratio.
        return -100.0, np.inf
    variance = (count - 1) * np.log(without_one[0] / without_one[1]).var()
    if pairs.min() > 0:
        variance = max(variance, _log_normal_variance(pairs))
    half_width = stdtrit(count - 1, 0.975) * np.sqrt(variance)
    with np.errstate(over="ignore"):
        low, high = 100 * (ours.sum() / theirs.sum() * np.exp([-half_width, half_width]) - 1)
    return float(low), float(high)


def _log_normal_variance(pairs: FloatArray) -> float:
    """Of the logarithm of a ratio of two means, each of which is ``exp(μ + σ² / 2)``."""
    count = pairs.shape[1]
    shares = np.maximum(pairs / pairs.mean(axis=1, keepdims=True), _LEAST_SHARE_OF_MEAN)
    covariance, contrast = np.cov(np.log(shares)), np.array([1, -1])
    return float(contrast @ (covariance / count + covariance**2 / (2 * (count - 1))) @ contrast)


def _mean_and_half_width(values: FloatArray) -> tuple[float, float]:
    """Student's t interval; NaN for what too few values leave undefined."""
    count = len(values)
    if count < 2:
        return (float(values[0]) if count else np.nan), np.nan
    standard_error = values.std(ddof=1) / np.sqrt(count)
    return float(values.mean()), float(stdtrit(count - 1, 0.975) * standard_error)
