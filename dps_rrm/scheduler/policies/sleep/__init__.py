"""The energy objective: which points may send in a TTI, and whose bits wait."""

from dps_rrm.scheduler.policies.sleep.policy import Sleep

__all__ = ["Sleep"]
