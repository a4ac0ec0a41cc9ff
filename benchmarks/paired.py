"""Gains over the same drops, as text."""

import pandas as pd

from dps_rrm.campaign.estimates import percent_interval


def paired_change(ours: pd.Series, theirs: pd.Series) -> str:
    """By how much one mean over the same drops exceeds the other, with its 95% interval."""
    if not theirs.any():
        return "undefined"
    low, high = percent_interval(ours.to_numpy(), theirs.to_numpy())
    return f"{100 * (ours.mean() / theirs.mean() - 1):+.1f}% ({low:+.1f} to {high:+.1f})"
