"""The search's continuous moves: the members' uplink powers, and the prices of the points' caps."""

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.group import Groups
from dps_rrm.scheduler.policies.most_utility.uplink import Blocks, Rules, Uplink, restart
from dps_rrm.scheduler.problem import Problem, threshold

IDLE_PRICE = 0.3
"""The share of its worth down to which an idle point's price may fall."""


@bare
def steps(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    c: int,
    count: int,
    prices: bool,
) -> None:
    """Take ``count`` steps. With ``prices``, go on to three times as many while overloaded."""
    for turn in range(3 * count if prices else count):
        if turn >= count and _greatest_load(problem, groups) < rules.overload:
            break
        step(problem, rules, groups, blocks, uplink, c, prices)


@inlined
def _greatest_load(problem: Problem, groups: Groups) -> float:
    most = 0.0
    for q in range(len(groups.least_price)):
        most = max(most, group.band_load(problem, groups, q))
    return most


@bare
def step(
    problem: Problem,
    rules: Rules,
    groups: Groups,
    blocks: Blocks,
    uplink: Uplink,
    c: int,
    prices: bool,
) -> None:
    """One step of the powers on the touched subbands and, if asked, of the ``prices``."""
    for s in range(len(problem.size)):
        if uplink.touched[s]:
            find_downlink(problem, groups, s, np.inf)
            _adjust_powers(problem, rules, groups, blocks, uplink, s)
    if prices:
        _adjust_prices(problem, rules, groups, groups.least_price, c)
        group.set_prices(problem, groups.least_price, c, groups)
    for s in range(len(problem.size)):
        if uplink.touched[s]:
            restart(problem, rules, groups, blocks, uplink, s)


@bare
def find_downlink(problem: Problem, groups: Groups, s: int, spare: float) -> None:
    """The downlink powers for the uplink's SINRs, up to ``spare`` times those that are of use."""
    for j in range(groups.members[s]):
        most = spare * threshold(problem, groups.user[s, j], problem.top[groups.user[s, j]])
        groups.sinr[s, j] = min(groups.sinr[s, j] * (1 - 1e-6), most)
    if group.factor_system(problem, groups, s):
        group.set_powers(groups, s)


@bare
def shed(problem: Problem, rules: Rules, groups: Groups, s: int) -> None:
    """Drop the members furthest short of their least SINR, until all others can have theirs.

    The search's value falls smoothly below that SINR, so it may have let too many in.
    """
    saved = len(problem.size) + s
    while True:
        find_downlink(problem, groups, s, 1.0)
        group.copy_row(groups, s, saved)
        weakest, lowest, short = -1, np.inf, False
        for j in range(groups.members[s]):
            user = groups.user[s, j]
            reached = groups.sinr[s, j] / problem.least[user]
            groups.sinr[s, j] = problem.least[user]
            short |= reached < 0.999
            if reached < lowest and not rules.duty[user]:
                weakest, lowest = user, reached
        done = not short or weakest < 0 or _fits(problem, groups, s, np.inf)
        if not done and _fits(problem, groups, s, 0.1):
            return
        group.copy_row(groups, saved, s)
        if done:
            return
        group.leave(groups, s, weakest)


@bare
def _fits(problem: Problem, groups: Groups, s: int, tolerance: float) -> bool:
    """Whether the SINRs can be met within each point's even power density, or its saved load."""
    fits = group.solve(problem, groups, s, tolerance) > 0
    for q in range(len(groups.least_price)):
        fits &= groups.load[s, q] <= max(groups.load[len(problem.size) + s, q], 1.0)
    return fits


@bare
def _adjust_powers(
    problem: Problem, rules: Rules, groups: Groups, blocks: Blocks, uplink: Uplink, s: int
) -> None:
    """Move each λ towards where its marginal value equals its price plus its harm to the others.

    ``find_downlink`` must come before, and ``restart`` after.
    """
    members, gain, power = groups.members[s], groups.gain, groups.uplink[s]
    value, price = groups.column[0], groups.column[1]  # Of an e-fold of SINR, and of interference.
    for k in range(members):
        user, sinr = groups.user[s, k], groups.sinr[s, k]
        steep = blocks.slope[user] * min(blocks.total[user] / blocks.knee[user], 1.0) ** 8
        value[k] = (blocks.gentle[user] + steep) * problem.size[s] / sinr
        price[k] = value[k] * sinr / max(power[k] * gain[k, k], 1e-100)
    for j in range(members):
        cost, user = problem.width[s], groups.user[s, j]
        for k in range(members):
            cost += price[k] * gain[j, k] if k != j else 0.0
        step = 1 / 8 if blocks.total[user] < 0.99 * blocks.knee[user] else rules.power_step
        # Whether a user that is short of its least SINR should leave is for a move to decide.
        least = 1.05 * problem.least[user] * blocks.total[user] / blocks.size[user]
        power[j] *= min(max((value[j] / (power[j] * cost)) ** step, least, 0.4), 2.5)


@bare
def _adjust_prices(
    problem: Problem, rules: Rules, groups: Groups, price: FloatArray, c: int
) -> None:
    """Move each price towards where its point spends just its cap.

    An idle point's price stays well above zero, or the next user there would take many caps.
    """
    for q in range(len(price)):
        load, worth = group.band_load(problem, groups, q), rules.worth[c, q]
        least = rules.least_price * worth if load > 0 else min(price[q], IDLE_PRICE * worth)
        price[q] = max(price[q] * min(max(load**rules.price_step, 0.6), 2.0), least)


@bare
def imbalance(problem: Problem, rules: Rules, groups: Groups, c: int) -> float:
    """What the priced objective overstates, where a point does not spend just its cap.

    It values each unused watt at the price ``μ``. But utility grows only with the logarithm of the
    power, so raising a load ``L`` to 1 gains ``-μ L log L``, and not ``μ (1 - L)``. Likewise an
    overload costs more than its price. Without this term the moves and the prices chase each other.
    """
    total = 0.0
    for q in range(len(groups.least_price)):
        load, worth = max(group.band_load(problem, groups, q), 1e-9), rules.worth[c, q]
        if load > 1:
            total += worth * np.log(load) ** 2 / (1 + np.log(load))
        elif not rules.full_power:
            binding = max(groups.least_price[q] - rules.least_price * worth, 0.0)
            total += binding * (1 - load + load * np.log(load))
    return total
