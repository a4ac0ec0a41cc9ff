"""Dynamic point selection and beamforming for Sionna's system-level simulator."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dps_rrm.campaign.results import load_results
    from dps_rrm.scheduler import Scheduler
    from dps_rrm.solver.api import maximize_sinr, minimize_energy, minimize_margin, minimize_power
    from dps_rrm.solver.pareto import pareto_front
    from dps_rrm.solver.solution import Solution, Status
    from dps_rrm.study import run

__version__ = "0.4.1"
__all__ = [
    "Scheduler",
    "Solution",
    "Status",
    "load_results",
    "maximize_sinr",
    "minimize_energy",
    "minimize_margin",
    "minimize_power",
    "pareto_front",
    "run",
]

# Names load on first use, so that the command line answers before Numba or pandas is imported.
_HOME = {
    "Scheduler": "scheduler",
    "Solution": "solver.solution",
    "Status": "solver.solution",
    "load_results": "campaign.results",
    "maximize_sinr": "solver.api",
    "minimize_energy": "solver.api",
    "minimize_margin": "solver.api",
    "minimize_power": "solver.api",
    "pareto_front": "solver.pareto",
    "run": "study",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'dps_rrm' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"dps_rrm.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
