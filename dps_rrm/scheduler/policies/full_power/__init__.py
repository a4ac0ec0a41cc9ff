"""3GPP's schemes, with one user for each point and subband: single-user, su-dps and ncjt."""

from dps_rrm.scheduler.policies.full_power.policy import FullPower

__all__ = ["FullPower"]
