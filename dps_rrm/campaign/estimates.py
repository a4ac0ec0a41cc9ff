"""Means over drops and paired gains, with 95% confidence intervals.

Drops that replay the same placement of the users are not independent. So an interval rests on the
distinct values of the column ``placement``, in which every other drop has a value of its own.
"""

from collections.abc import Sequence
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from dps_rrm.arrays import BoolArray, FloatArray, IntArray

# A drop near zero adds little to a mean, and must not pass for a long tail in the logarithm.
_LEAST_SHARE_OF_MEAN = 0.1
PERCENTILES = {"perceived_p5_mbps": 0.05, "perceived_p50_mbps": 0.5, "perceived_p95_mbps": 0.95}
# The jackknife finds a percentile's variance only if it leaves out many files at a time.
_MOST_GROUPS = 10


class Gain(NamedTuple):
    """One scheme against another, over the drops in which both have the KPI."""

    difference: float
    ci95: float
    percent: float
    drops: int
    percent_low: float
    percent_high: float


def kpi_means(drops: pd.DataFrame, kpis: Sequence[str], files: pd.DataFrame) -> pd.DataFrame:
    """A row for each case, scheme and KPI, over the drops in which the KPI is defined.

    The ``PERCENTILES`` are those of a case's ``files``, pooled over its drops.
    """
    rows, pooled = [], _pooled(files)
    for (case, scheme), group in drops.groupby(["case", "scheme"], sort=False):
        placement = group["placement"].to_numpy()
        for kpi in kpis:
            values = group[kpi].to_numpy(float)
            known = np.isfinite(values)
            estimate = _mean_and_half_width(values[known], placement[known])
            rows.append((case, scheme, kpi, *estimate, known.sum()))
        if (case, scheme) in pooled:
            count, percentiles = pooled[case, scheme]
            for kpi, values in zip(PERCENTILES, percentiles, strict=True):
                rows.append((case, scheme, kpi, values[0], jackknife(values), count))
    return pd.DataFrame(rows, columns=["case", "scheme", "kpi", "mean", "ci95", "drops"])


def paired_gains(drops: pd.DataFrame, kpis: Sequence[str], files: pd.DataFrame) -> pd.DataFrame:
    """A row for each case, ordered pair of schemes and KPI: scheme minus baseline.

    Schemes share each drop's users and channels, so the interval is that of the differences
    within drops, which is far narrower than the two means' own intervals suggest.
    """
    rows, pooled = [], _pooled(files)
    for case, group in drops.groupby("case", sort=False):
        values = {
            scheme: table.sort_values("drop")[list(kpis)].to_numpy(float).T
            for scheme, table in group.groupby("scheme", sort=False)
        }
        placement = group.groupby("drop")["placement"].first().to_numpy()
        for pair in permutations(values, 2):
            for kpi, ours, theirs in zip(kpis, values[pair[0]], values[pair[1]], strict=True):
                rows.append((case, *pair, kpi, *_gain(ours, theirs, placement)))
            if all((case, scheme) in pooled for scheme in pair):
                (count, own), (_, other) = (pooled[case, scheme] for scheme in pair)
                for kpi, ours, theirs in zip(PERCENTILES, own, other, strict=True):
                    rows.append((case, *pair, kpi, *jackknife_gain(ours, theirs, count)))
    return pd.DataFrame(rows, columns=["case", "scheme", "baseline", "kpi", *Gain._fields])


def _gain(ours: FloatArray, theirs: FloatArray, placement: IntArray) -> Gain:
    both = np.isfinite(ours) & np.isfinite(theirs)
    ours, theirs, placement = ours[both], theirs[both], placement[both]
    difference, half_width = _mean_and_half_width(ours - theirs, placement)
    percent = 100 * difference / theirs.mean() if theirs.sum() > 0 else np.nan
    interval = percent_interval(_sums(ours, placement), _sums(theirs, placement))
    return Gain(difference, half_width, percent, len(ours), *interval)


def _pooled(files: pd.DataFrame) -> dict[Any, tuple[int, FloatArray]]:
    """For each case and scheme, its drops with a file, and its percentiles in each sample."""
    pooled, levels = {}, list(PERCENTILES.values())
    for (case, scheme), own in files.groupby(["case", "scheme"], sort=False):
        rates = own["perceived_mbps"].to_numpy(float)
        samples = left_out(own["placement"].to_numpy())
        percentiles = [np.quantile(rates[s], levels, method="median_unbiased") for s in samples]
        pooled[case, scheme] = own["drop"].nunique(), np.transpose(percentiles)
    return pooled


def left_out(placement: IntArray) -> list[BoolArray]:
    """The jackknife's samples: all rows, and then all but each group of placements."""
    group = np.unique(placement, return_inverse=True)[1] % _MOST_GROUPS
    return [group >= 0, *(group != g for g in range(group.max() + 1) if group.any())]


def jackknife(values: FloatArray) -> float:
    """The half-width of Student's interval, from an estimate's value in each of those samples."""
    if (count := len(values) - 1) < 2:
        return np.nan
    return float(stdtrit(count - 1, 0.975) * values[1:].std() * (count - 1) ** 0.5)


def jackknife_gain(ours: FloatArray, theirs: FloatArray, drops: int) -> Gain:
    """The gain between two estimates, from their values in the same samples."""
    percent = 100 * (ours[0] / theirs[0] - 1) if theirs[0] > 0 else np.nan
    with np.errstate(all="ignore"):
        spread, half_width = jackknife(np.log(ours / theirs)), jackknife(ours - theirs)
        low, high = (100 + percent) * np.exp([-spread, spread]) - 100
    if len(ours) > 1 and np.isfinite(percent) and not np.isfinite(spread):
        low, high = -100, np.inf
    return Gain(ours[0] - theirs[0], half_width, percent, drops, low, high)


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


def _sums(values: FloatArray, placement: IntArray) -> FloatArray:
    return np.bincount(np.unique(placement, return_inverse=True)[1], values).astype(float)


def _mean_and_half_width(values: FloatArray, placement: IntArray) -> tuple[float, float]:
    """Student's t interval over the placements; NaN for what too few of them leave undefined."""
    if not len(values):
        return np.nan, np.nan
    residuals = _sums(values - values.mean(), placement)
    if (count := len(residuals)) < 2:
        return float(values.mean()), np.nan
    standard_error = np.sqrt(count / (count - 1) * (residuals**2).sum()) / len(values)
    return float(values.mean()), float(stdtrit(count - 1, 0.975) * standard_error)
