"""One TTI in NumPy: clusters, user selection, targets, admission and schemes."""

from dps_rrm.feedback.reports import Feedback
from dps_rrm.power_model import PowerModel
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.rates import RateTable
from dps_rrm.scheduler.scheduler import Scheduler
from dps_rrm.scheduler.schemes import SCHEMES, Links, Scheme

__all__ = [
    "SCHEMES",
    "Decision",
    "Deferral",
    "Feedback",
    "Links",
    "PowerModel",
    "RateTable",
    "Scheduler",
    "Scheme",
]
