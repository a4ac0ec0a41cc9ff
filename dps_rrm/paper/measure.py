"""Solve the seven-cell drops, and keep the few numbers of each that the tables need."""

from dataclasses import dataclass
from typing import Any

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.paper.layout import MAX_POWER, NOISE_POWER, SCHEMES, Drops
from dps_rrm.solver.api import minimize_margin, minimize_power
from dps_rrm.solver.solution import Status

DPS_SCHEMES = ("dps", "dps-3")


@dataclass(frozen=True)
class Outcome:
    """One method's result in each drop, ``[drops]``; ``peak`` is the margin of its beams."""

    status: IntArray
    objective: FloatArray
    lower_bound: FloatArray
    peak: FloatArray

    @property
    def feasible(self) -> BoolArray:
        """Beams were found, at any power."""
        return self.status <= Status.FEASIBLE

    @property
    def within_caps(self) -> BoolArray:
        """Beams were found that need at most ``MAX_POWER`` at each point."""
        return self.feasible & (self.peak <= 1)


Outcomes = dict[tuple[str, str], Outcome]
"""By method and scheme, for one set of drops at one target."""

_MARGIN_OPTIONS: dict[str, dict[str, Any]] = {
    "margin": {},
    "exact": {"exact": True},
    "relax_and_round": {"method": "relax_and_round"},
}

SCHEME_RUNS = [(method, scheme) for method in ("power", "margin") for scheme in SCHEMES]
CONIC_RUNS = [("margin", "dps"), ("relax_and_round", "dps")]
EXACT_RUNS = [("margin", "dps"), ("exact", "dps")]


def measure(drops: Drops, sinr_target_db: float, runs: list[tuple[str, str]]) -> Outcomes:
    """Run each pair of method and scheme on the same drops."""
    outcomes = {}
    for method, scheme in runs:
        problem, candidates = (drops.h, sinr_target_db, NOISE_POWER), drops.candidates(scheme)
        if method == "power":
            solution = minimize_power(*problem, candidates=candidates)
        else:
            options = _MARGIN_OPTIONS[method]
            solution = minimize_margin(*problem, MAX_POWER, candidates=candidates, **options)
        peak = solution.bs_power.max(axis=-1) / MAX_POWER
        outcomes[method, scheme] = Outcome(
            solution.status, solution.objective, solution.lower_bound, peak
        )
    return outcomes
