"""Codebook feedback: what LTE and NR terminals report, and what the network makes of it."""

from dps_rrm.feedback.reports import Feedback
from dps_rrm.feedback.type1 import TypeI
from dps_rrm.feedback.type2 import TypeII

__all__ = ["Feedback", "TypeI", "TypeII"]
