"""The search's continuous moves: the members' uplink powers, and the prices of the points' caps."""

import numpy as np

from dps_rrm.numerics.decorators import bare, inlined
from dps_rrm.scheduler.beams import group
from dps_rrm.scheduler.beams.caps import reprice
from dps_rrm.scheduler.policies.most_utility.search_state import Search, recompute
from dps_rrm.scheduler.problem import threshold

IDLE_PRICE = 0.3
"""The share of ``Rules.marginal`` down to which an idle point's price may fall."""

_reprice = inlined(reprice)


@bare
def step(search: Search, c: int, prices: bool) -> None:
    """One step of the powers on the touched subbands and, if asked, of the ``prices``."""
    touched = search.uplink.touched
    for s in range(len(touched)):
        if touched[s]:
            find_downlink(search, s, np.inf)
            _adjust_powers(search, s)
    if prices:
        _adjust_prices(search, c)
    for s in range(len(touched)):
        if touched[s]:
            recompute(search, s)


@bare
def find_downlink(search: Search, s: int, spare: float) -> None:
    """The downlink powers for the uplink's SINRs, up to ``spare`` times those that are of use."""
    problem, groups = search.problem, search.groups
    for j in range(groups.members[s]):
        most = spare * threshold(problem, groups.user[s, j], problem.top[groups.user[s, j]])
        groups.sinr[s, j] = min(groups.sinr[s, j] * (1 - 1e-6), most)
    if group.factor_system(problem, groups, s):
        group.set_powers(groups, s)


@bare
def shed(search: Search, s: int) -> None:
    """Drop the members furthest short of their least SINR, until all others can have theirs.

    The search's value falls smoothly below that SINR, so it may have let too many in.
    """
    problem, groups, saved = search.problem, search.groups, len(search.problem.size) + s
    while True:
        find_downlink(search, s, 1.0)
        group.copy_row(groups, s, saved)
        weakest, lowest, short = -1, np.inf, False
        for j in range(groups.members[s]):
            user = groups.user[s, j]
            reached = groups.sinr[s, j] / problem.least[user]
            groups.sinr[s, j] = problem.least[user]
            short |= reached < 0.999
            if reached < lowest and not search.rules.priority[user]:
                weakest, lowest = user, reached
        done = not short or weakest < 0 or _fits(search, s, np.inf)
        if not done and _fits(search, s, 0.1):
            return
        group.copy_row(groups, saved, s)
        if done:
            return
        group.leave(groups, s, weakest)


@bare
def _fits(search: Search, s: int, tolerance: float) -> bool:
    """Whether the SINRs can be met within each point's even power density, or its saved load."""
    problem, groups = search.problem, search.groups
    fits = group.solve(problem, groups, s, tolerance) > 0
    for q in range(len(groups.least_price)):
        fits &= groups.load[s, q] <= max(groups.load[len(problem.size) + s, q], 1.0)
    return fits


@bare
def _adjust_powers(search: Search, s: int) -> None:
    """Move each λ towards where its marginal value equals its price plus its harm to the others.

    ``find_downlink`` must come before, and ``recompute`` after.
    """
    problem, groups, blocks = search.problem, search.groups, search.blocks
    members, gain, power = groups.members[s], groups.gain, groups.uplink[s]
    value, price = groups.column[0], groups.column[1]  # Of an e-fold of SINR, and of interference.
    for k in range(members):
        user, sinr = groups.user[s, k], groups.sinr[s, k]
        steep = blocks.slope[user] * min(blocks.total[user] / blocks.limit[user], 1.0) ** 8
        value[k] = (blocks.spare_slope[user] + steep) * problem.size[s] / sinr
        price[k] = value[k] * sinr / max(power[k] * gain[k, k], 1e-100)
    for j in range(members):
        cost, user = problem.width[s], groups.user[s, j]
        for k in range(members):
            cost += price[k] * gain[j, k] if k != j else 0.0
        step = 1 / 8 if blocks.total[user] < 0.99 * blocks.limit[user] else search.rules.power_step
        # Whether a user that is short of its least SINR should leave is for a move to decide.
        least = 1.05 * problem.least[user] * blocks.total[user] / blocks.size[user]
        power[j] *= min(max((value[j] / (power[j] * cost)) ** step, least, 0.4), 2.5)


@bare
def _adjust_prices(search: Search, c: int) -> None:
    """Move each price towards where its point spends just its cap.

    An idle point's price stays well above zero, or the next user there would take many caps.
    """
    problem, rules, groups = search.problem, search.rules, search.groups
    price = groups.least_price
    for q in range(len(price)):
        load, marginal = group.band_load(problem, groups, q), rules.marginal[c, q]
        least = rules.least_price * marginal if load > 0 else min(price[q], IDLE_PRICE * marginal)
        price[q] = max(_reprice(price[q], load, rules.price_step, 2.0), least)
    group.set_prices(problem, price, c, groups)


@bare
def imbalance(search: Search, c: int) -> float:
    """What the priced objective overstates, where a point does not spend just its cap.

    It values each unused watt at the price ``μ``. But utility grows only with the logarithm of the
    power, so raising a load ``L`` to 1 gains ``-μ L log L``, and not ``μ (1 - L)``. Likewise an
    overload costs more than its price. Without this term the moves and the prices chase each other.
    """
    rules, groups, total = search.rules, search.groups, 0.0
    for q in range(len(groups.least_price)):
        load, marginal = max(group.band_load(search.problem, groups, q), 1e-9), rules.marginal[c, q]
        if load > 1:
            total += marginal * np.log(load) ** 2 / (1 + np.log(load))
        else:
            binding = max(groups.least_price[q] - rules.least_price * marginal, 0.0)
            total += binding * (1 - load + load * np.log(load))
    return total
