"""Capacity under deadlines: the most load at which 90% of the users are satisfied."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dps_rrm.arrays import FloatArray
from dps_rrm.campaign.estimates import jackknife, jackknife_gain, left_out

SATISFIED = 0.9
"""TR 38.838's share of the users."""
LOAD_KEYS = ("users.per_sector", "traffic.rate_mbps")
_COLUMNS = ["case", "key", "scheme", "capacity", "ci95", "baseline"]
_COLUMNS += ["percent", "percent_low", "percent_high"]


def cases_along(cases: Sequence[Mapping[str, Any]], case: int, key: str) -> dict[int, Any]:
    """The key's value in each case whose swept values differ from this one's in nothing else."""
    return {
        number: values[key]
        for number, values in enumerate(cases)
        if {**values, key: None} == {**cases[case], key: None}
    }


def capacities(
    drops: pd.DataFrame, cases: Sequence[Mapping[str, Any]], baselines: Sequence[str]
) -> pd.DataFrame:
    """``Results.capacity``, from the drops with their placements and each case's swept values."""
    rows = []
    for key in (key for key in LOAD_KEYS if key in cases[0] and "satisfied_share" in drops):
        for case, baseline in enumerate(baselines):
            loads = cases_along(cases, case, key)
            own = drops[drops["case"].isin(loads)].dropna(subset="satisfied_share")
            if case != min(loads) or own["case"].nunique() < 2:
                continue
            found = {
                scheme: _crossings(curve.assign(load=curve["case"].map(loads)))
                for scheme, curve in own.groupby("scheme", sort=False)
            }
            for scheme, values in found.items():
                gain, theirs = (np.nan,) * 3, found.get(baseline, values)
                if theirs is not values and np.isfinite([values[0], theirs[0]]).all():
                    whole = jackknife_gain(values, theirs, 0)
                    gain = whole.percent, whole.percent_low, whole.percent_high
                spread = jackknife(values) if np.isfinite(values).all() else np.nan
                rows.append((case, key, scheme, values[0], spread, baseline, *gain))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _crossings(curve: pd.DataFrame) -> FloatArray:
    """The capacity by all drops, and then without each group of them."""
    samples = (curve[rows] for rows in left_out(curve["placement"].to_numpy()))
    return np.array([_crossing(s.groupby("load")["satisfied_share"].mean()) for s in samples])


def _crossing(shares: pd.Series) -> float:
    """Where the straight lines between the loads first fall below ``SATISFIED``."""
    loads, share = shares.index.to_numpy(float), shares.to_numpy(float)
    short = np.flatnonzero(share < SATISFIED - 1e-9)
    if not short.size or short[0] == 0:
        return -np.inf if short.size else np.inf
    around = [short[0], short[0] - 1]
    return float(np.interp(SATISFIED, share[around], loads[around]))
