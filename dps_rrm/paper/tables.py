"""Rows for Figs. 5 to 9 and for the paper's claims, from the solutions at one target.

Every row says how many drops were drawn, how many it averages, and which ones those are.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.paper import estimates
from dps_rrm.paper.layout import MAX_POWER, SCHEMES
from dps_rrm.solver.solution import Solution, Status

Row = dict[str, object]
Solve = Callable[[str, str], Solution]
"""Solves all drops with a method, such as ``"power"`` or ``"margin"``, and a scheme."""
Solutions = dict[tuple[str, str], Solution]

DPS_SCHEMES = ("dps", "dps-3")
BASELINES = ("cscb-channel", "cscb-location")
COMMON = "feasible for all four schemes"
_COLUMNS = [statistic + end for statistic in ("mean", "median") for end in ("", "_low", "_high")]


def scheme_rows(solve: Solve) -> Iterator[Row]:
    """Figs. 5, 6, 7 and 9, and the claims about them."""
    solved = {run: solve(*run) for run in product(("power", "margin"), SCHEMES)}
    yield from _feasibility(solved)
    common = np.all([solution.feasible for solution in solved.values()], axis=0)
    for scheme in SCHEMES:
        power, margin = solved["power", scheme], solved["margin", scheme]
        yield _level("fig6", scheme, power.objective, common, COMMON, "dBW")
        yield _level("fig7", scheme, margin.objective, common, COMMON)
        if scheme in DPS_SCHEMES:
            yield _level("fig7", f"{scheme} lower", margin.lower_bound, common, COMMON)
    yield from _savings(solved, common)
    for scheme in DPS_SCHEMES:
        yield _bound_gap(f"bound gap: {scheme}", solved["margin", scheme])
        yield _closed(f"no bound gap: {scheme}", solved["margin", scheme])
    power, margin = solved["power", "dps-3"], solved["margin", "dps-3"]
    both, covers = power.feasible & margin.feasible, "feasible with 3-cell clusters"
    yield _level("fig9", "least power", _peak(power), both, covers)
    yield _level("fig9", "least margin", margin.objective, both, covers)
    name = "margin: least power over least margin, dps-3"
    yield _ratio(name, _peak(power), margin.objective, both, "feasible")


def conic_rows(solve: Solve) -> Iterator[Row]:
    """Fig. 8 and its claims."""
    ours, baseline = solve("margin", "dps"), solve("relax_and_round", "dps")
    both = ours.feasible & baseline.feasible
    for name, solution in ("algorithm-2", ours), ("relax-and-round", baseline):
        yield _level("fig8", f"{name} upper", solution.objective, both, "feasible for both")
        yield _level("fig8", f"{name} lower", solution.lower_bound, both, "feasible for both")
    yield _excess("margin: relax-and-round over algorithm-2", baseline, ours)
    yield _bound_gap("bound gap: relax-and-round", baseline)
    name = "relax-and-round finds no beams"
    yield _share("claims", name, ~baseline.feasible, ours.feasible, "feasible for algorithm-2")


def exact_rows(solve: Solve) -> Iterator[Row]:
    """What branch and bound adds to Algorithm 2."""
    exact = solve("exact", "dps")
    yield _closed("closed by exact", exact)
    yield _excess("margin: algorithm-2 over exact", solve("margin", "dps"), exact)


def _feasibility(solved: Solutions) -> Iterator[Row]:
    everything = np.ones_like(solved["power", "dps"].feasible)
    free = {scheme: solved["power", scheme].feasible for scheme in SCHEMES}
    capped = {name: _fits(solved["margin", name]) | _fits(solved["power", name]) for name in free}
    for suffix, feasible in ("", free), (" within caps", capped):
        for scheme in SCHEMES:
            share = _share("fig5", scheme + suffix, feasible[scheme], everything, "all")
            yield share
            yield share | {"table": "claims", "name": f"feasibility{suffix}: {scheme}"}
        for scheme in BASELINES:
            ratio = estimates.ratio_of_means(feasible["dps"], feasible[scheme])
            name = f"feasibility{suffix}: dps over {scheme}"
            yield _row("claims", name, "ratio", everything, "all", ratio)
    undecided = np.any([each.status == Status.UNDECIDED for each in solved.values()], axis=0)
    yield _share("claims", "undecided by any scheme", undecided, everything, "all")


def _savings(solved: Solutions, common: BoolArray) -> Iterator[Row]:
    """Each scheme against DPS, over the drops of Figs. 6 and 7 and over those within the caps."""
    for (method, scheme), other in solved.items():
        if scheme != "dps":
            dps = solved[method, "dps"]
            objectives = other.objective, dps.objective
            yield _ratio(f"{method}: {scheme} over dps", *objectives, common, COMMON)
            name = f"{method} within caps: {scheme} over dps"
            yield _ratio(name, *objectives, _fits(other) & _fits(dps), "within 1 W for both")


def _peak(solution: Solution) -> FloatArray:
    """The margin of the beams, whatever they minimise."""
    return solution.bs_power.max(axis=-1) / MAX_POWER


def _fits(solution: Solution) -> BoolArray:
    return solution.feasible & (_peak(solution) <= 1)


def _excess(name: str, upper: Solution, lower: Solution) -> Row:
    both = upper.feasible & lower.feasible
    return _ratio(name, upper.objective, lower.objective, both, "feasible for both")


def _bound_gap(name: str, solution: Solution) -> Row:
    return _ratio(name, solution.objective, solution.lower_bound, solution.feasible, "feasible")


def _closed(name: str, solution: Solution) -> Row:
    possible = solution.status != Status.INFEASIBLE
    return _share("claims", name, solution.status == Status.OPTIMAL, possible, "not infeasible")


def _ratio(name: str, upper: FloatArray, lower: FloatArray, used: BoolArray, covers: str) -> Row:
    """The distance between the two mean curves, and the median distance within a drop."""
    mean = estimates.ratio_of_means(upper[used], lower[used])
    median = estimates.median(upper[used] / lower[used])
    return _row("claims", name, "dB", used, covers, 10 * np.log10([*mean, *median]))


def _level(
    table: str, name: str, values: FloatArray, used: BoolArray, covers: str, unit: str = "dB"
) -> Row:
    return _ratio(name, values, np.ones(len(values)), used, covers) | {"table": table, "unit": unit}


def _share(table: str, name: str, happened: BoolArray, used: BoolArray, covers: str) -> Row:
    return _row(table, name, "%", used, covers, estimates.percentage(happened[used]))


def _row(table: str, name: str, unit: str, used: BoolArray, covers: str, values: FloatArray) -> Row:
    """``values`` is the mean's estimate, followed by the median's if there is one."""
    numbers = dict(zip(_COLUMNS, [*values, *estimates.MISSING], strict=False))
    sample = {"drops": len(used), "averaged": int(used.sum()), "covers": covers}
    return {"table": table, "name": name, "unit": unit, **numbers, **sample}
