"""What a TTI aims for. Each aim chooses blocks and solves for their beams in its own way."""

from dps_rrm.scheduler.aims.aim import Aim
from dps_rrm.scheduler.aims.backlog import Backlog
from dps_rrm.scheduler.aims.fixed import FixedTargets
from dps_rrm.scheduler.aims.single_user import SingleUser
from dps_rrm.scheduler.aims.throughput import Throughput
from dps_rrm.scheduler.aims.uncoordinated import Uncoordinated
from dps_rrm.scheduler.options import Options


def aim_of(options: Options) -> type[Aim]:
    if options.uncoordinated:
        return SingleUser if options.scheme.single_user else Uncoordinated
    if options.raise_targets:
        return Throughput
    return FixedTargets if options.rate_table is None else Backlog
