"""Estimates over independent drops, as a value and the two ends of its 95% interval."""

import numpy as np
from scipy import stats

from dps_rrm.arrays import BoolArray, FloatArray

LEAST_DROPS = 10
"""Fewer drops give no estimate."""

RESAMPLES = 1000
MISSING = np.full(3, np.nan)


def percentage(happened: BoolArray) -> FloatArray:
    """Share of the drops, with Wilson's interval."""
    if len(happened) < LEAST_DROPS:
        return MISSING
    interval = stats.binomtest(int(happened.sum()), len(happened)).proportion_ci(method="wilson")
    return 100 * np.array([happened.mean(), *interval])


def median(values: FloatArray) -> FloatArray:
    """The median, with the order statistics that enclose it whatever the distribution."""
    if len(values) < LEAST_DROPS:
        return MISSING
    outside = int(stats.binom.ppf(0.025, len(values), 0.5)) - 1
    ordered = np.sort(values)
    return np.array([np.median(ordered), ordered[outside], ordered[-1 - outside]])


def ratio_of_means(numerator: np.ndarray, denominator: np.ndarray) -> FloatArray:
    """Ratio of two means over the same drops, with a paired percentile bootstrap."""
    if np.count_nonzero(denominator) < LEAST_DROPS:
        return MISSING
    rng = np.random.default_rng(0)
    picks = rng.integers(len(numerator), size=(RESAMPLES, len(numerator)), dtype=np.int32)
    with np.errstate(divide="ignore"):
        ratios = numerator[picks].sum(axis=1) / denominator[picks].sum(axis=1)
    low, high = np.quantile(ratios, [0.025, 0.975], method="nearest")
    return np.array([numerator.sum() / denominator.sum(), low, high])
