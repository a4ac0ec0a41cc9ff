"""The ways to decide who is served where, and which of them a set of options means."""

from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.custom import BeforeSleep, Custom
from dps_rrm.scheduler.policies.fixed_sinr import FixedSinr
from dps_rrm.scheduler.policies.full_power import FullPower
from dps_rrm.scheduler.policies.least_power import LeastPower
from dps_rrm.scheduler.policies.most_utility import MostUtility
from dps_rrm.scheduler.policies.sleep import Sleep
from dps_rrm.scheduler.schemes import Scheme


def policy_of(options: Options) -> Policy:
    if options.rule.single_user:
        return FullPower()
    sleeping = options.objective == "energy"
    policy: Policy = FixedSinr()
    if options.raise_targets:
        policy = MostUtility()
    elif options.rate_table is not None:
        policy = LeastPower(spread_ttis=1) if sleeping else LeastPower()
    if isinstance(options.scheme, BeforeSleep):
        return Custom(options.scheme, Sleep(policy) if sleeping else policy)
    if not isinstance(options.scheme, Scheme):
        policy = Custom(options.scheme, policy)
    return Sleep(policy) if sleeping else policy
