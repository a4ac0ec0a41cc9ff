"""The most utility within the caps."""

from dps_rrm.scheduler.policies.most_utility.policy import MostUtility

__all__ = ["MostUtility"]
