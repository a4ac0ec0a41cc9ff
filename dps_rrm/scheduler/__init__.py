"""One TTI in NumPy: observe the network, let a policy choose, and make the beams."""

from dps_rrm.feedback.reports import Feedback
from dps_rrm.power_model import PowerModel
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.observation.public import Assignment, Observation
from dps_rrm.scheduler.rates import RateTable
from dps_rrm.scheduler.scheduler import Scheduler
from dps_rrm.scheduler.schemes import SCHEMES, Links, Scheme

__all__ = [
    "SCHEMES",
    "Assignment",
    "Decision",
    "Deferral",
    "Feedback",
    "Links",
    "Observation",
    "PowerModel",
    "RateTable",
    "Scheduler",
    "Scheme",
]
