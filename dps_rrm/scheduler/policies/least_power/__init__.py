"""Every user's backlog at the least power."""

from dps_rrm.scheduler.policies.least_power.policy import LeastPower

__all__ = ["LeastPower"]
