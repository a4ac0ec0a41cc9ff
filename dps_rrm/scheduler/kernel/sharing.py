"""A group in which each point shares its power evenly, and the SINRs are whatever results."""

from typing import NamedTuple

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.kernel import group
from dps_rrm.scheduler.kernel.cluster import Cluster
from dps_rrm.scheduler.kernel.group import Groups

BEAM_ROUNDS = 3
POWER_SWEEPS = 6
DIVERGING = 5.0
"""Growth of the dual powers, once the beams have had a round to adapt, that ends a trial."""
SLACK = 0.98
"""Share of its least SINR that a stream must reach here; exact powers are computed later."""


@bundle
class Needs(NamedTuple):
    """One cluster's streams."""

    design: FloatArray  # [subband, stream, point, flat]: what the beams are shaped on
    least: FloatArray  # [stream]: SINR below which it cannot be served
    most: FloatArray  # [stream]: SINR above which it gains nothing
    boost: BoolArray  # [stream]: may take more than its share to reach its least SINR
    full_power: BoolArray  # [stream]: always takes its share, needed or not


@inlined
def wanted_power(needs: Needs, stream: int, share: float, per_sinr: float) -> float:
    """Its share, but no more than is of use, and if allowed no less than is needed."""
    if needs.full_power[stream]:
        return share
    power = min(share, needs.most[stream] * per_sinr)
    return max(power, needs.least[stream] * per_sinr) if needs.boost[stream] else power


@bare
def share_power(
    cluster: Cluster, needs: Needs, s: int, groups: Groups, row: int, work: group.Scratch
) -> bool:
    """Find a row's beams and powers; say whether every member reaches its least SINR."""
    members, uplink, power = groups.members[row], groups.uplink[row], groups.power[row]
    for j in range(members):
        if not needs.boost[groups.stream[row, j]]:
            uplink[j] = min(uplink[j], 1 / groups.crowd[row, groups.point[row, j]])
    for round_ in range(BEAM_ROUNDS):
        group.steer(needs.design[s], cluster, s, groups, row, work, 1 if round_ else 2)
        group.couple(cluster, s, groups, row, work)
        for j in range(members):
            power[j] = uplink[j]
        settled = _control(needs, groups, row, True, work)
        growth = 1.0
        for j in range(members):
            growth = max(growth, uplink[j] / power[j])
        if settled and growth < 1.5:
            break
        if round_ and not settled and growth > DIVERGING:
            return False
    for j in range(members):
        power[j] /= groups.price[row, j]
    if not _control(needs, groups, row, False, work):
        return False
    enough = True
    for j in range(members):
        groups.sinr[row, j] = (
            power[j] * work.gain[j, j] / (1 + _heard(power, members, j, False, work))
        )
        enough &= groups.sinr[row, j] >= SLACK * needs.least[groups.stream[row, j]]
    return enough


@bare
def _control(needs: Needs, groups: Groups, row: int, up: bool, work: group.Scratch) -> bool:
    """Set every uplink or downlink power to the wanted one, and say whether that settled.

    Power control alone crawls near the brink. So a sweep of it only finds who is held at an SINR
    and who at a share, and a linear system then gives the powers.
    """
    members, settled, slope = groups.members[row], False, work.column[1]
    power, price = groups.uplink[row] if up else groups.power[row], groups.price[row]
    for sweep in range(POWER_SWEEPS):
        settled, held = True, False
        for j in range(members):
            heard = (price[j] if up else 1.0) + _heard(power, members, j, up, work)
            share = 1 / groups.crowd[row, groups.point[row, j]] / (1.0 if up else price[j])
            wanted = wanted_power(needs, groups.stream[row, j], share, heard / work.gain[j, j])
            settled &= abs(wanted - power[j]) < 0.005 * power[j]
            held |= wanted != share
            power[j], slope[j] = wanted, 0.0 if wanted == share else wanted / heard
            if up:
                groups.heard[row, j] = heard
        if settled:
            break
        if held and sweep % 2 == 0 and sweep < POWER_SWEEPS - 1:
            _solve_powers(power, price, members, up, work)
    return settled


@inlined
def _heard(power: FloatArray, members: int, j: int, up: bool, work: group.Scratch) -> float:
    total = 0.0
    for k in range(members):
        gain = work.gain[k, j] if up else work.gain[j, k]
        total += gain * power[k] if k != j else 0.0
    return total


@inlined
def _solve_powers(
    power: FloatArray, price: FloatArray, members: int, up: bool, work: group.Scratch
) -> None:
    """Solve ``power = slope × heard`` where there is a slope, unless no powers can."""
    slope = work.column[1]
    for j in range(members):
        for k in range(members):
            work.system[j, k] = -slope[j] * (work.gain[k, j] if up else work.gain[j, k])
        work.system[j, j] = 1.0
    if group.eliminate(work, members):
        for j in range(members):
            if slope[j]:
                power[j] = slope[j] * (price[j] if up else 1.0)
        group.substitute(work.system, members, power)
