"""The energy objective: which points may send in a TTI, and whose bits wait."""

from dps_rrm.scheduler.sleep.bursts import Bursts

__all__ = ["Bursts"]
