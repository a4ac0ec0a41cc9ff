"""Run a plan, and write its figures and tables to a folder."""

import json
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from dps_rrm import __version__
from dps_rrm.atomic import replacing
from dps_rrm.errors import InputError
from dps_rrm.paper import examples, tables
from dps_rrm.paper.figures import FIGURES
from dps_rrm.paper.layout import MAX_POWER, NOISE_POWER, REGIONS, Drops, seven_cells, two_cells
from dps_rrm.paper.plan import Plan
from dps_rrm.solver.api import minimize_margin, minimize_power
from dps_rrm.solver.solution import Solution

FORMAT_VERSION = 1
MANIFEST = "paper.json"


def reproduce(
    plan: Plan, folder: Path, on_job: Callable[[str, int, int], object] = lambda *_: None
) -> None:
    """Write ``fig2`` to ``fig9`` as PNG, PDF and CSV, ``claims.csv`` and ``paper.json``.

    Args:
        plan: What to compute.
        folder: Made if missing. An earlier run's files are replaced once this one has finished.
        on_job: Told each job's label, the number done and their total, before the job starts.

    Raises:
        InputError: If the folder cannot be written, or holds other files of the same names.
    """
    _prepare(folder)
    data = compute(plan, on_job)
    with ExitStack() as stack:
        _write(plan, data, lambda name: stack.enter_context(replacing(folder / name)))


def compute(plan: Plan, on_job: Callable[[str, int, int], object]) -> dict[str, pd.DataFrame]:
    """Each figure's table, and ``claims``."""
    parts = [
        ("Figs. 5-7, 9", plan.region, plan.main, tables.scheme_rows),
        ("Fig. 8", plan.region, plan.conic, tables.conic_rows),
        ("Exact margin", plan.region, plan.exact, tables.exact_rows),
    ]
    others = [region for region in REGIONS if region != plan.region]
    parts += [(f"Region {name}", name, plan.other_regions, tables.scheme_rows) for name in others]
    jobs = [(part, target) for part in parts for target in part[2].sinr_targets_db]
    rows = []
    for done, ((label, region, sample, make_rows), target) in enumerate(jobs):
        on_job(f"{label}, {target} dB", done, len(jobs) + 1)
        solve = partial(_solve, seven_cells(sample.drops, plan.seed, region), target)
        rows += [{"region": region, "sinr_target_db": target} | row for row in make_rows(solve)]
    on_job("Figures", len(jobs), len(jobs) + 1)
    everything = pd.DataFrame(rows)
    kept = everything[(everything["region"] == plan.region) | (everything["table"] == "claims")]
    two = two_cells(plan.seed)
    return {
        "fig2": examples.power_trade_off(two),
        "fig3": examples.convergence(two),
        "fig4": examples.network(seven_cells(1, plan.seed, plan.region)),
        **{str(name): table.drop(columns="table") for name, table in kept.groupby("table")},
    }


def _solve(drops: Drops, sinr_target_db: float, method: str, scheme: str) -> Solution:
    problem, candidates = (drops.h, sinr_target_db, NOISE_POWER), drops.candidates(scheme)
    if method == "power":
        return minimize_power(*problem, candidates=candidates)
    margin = partial(minimize_margin, *problem, MAX_POWER, candidates=candidates)
    return margin(method=method) if method == "relax_and_round" else margin(exact=method == "exact")


def _prepare(folder: Path) -> None:
    """Fail now, not after minutes of work."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from error
    names = [f"{figure}.{kind}" for figure in FIGURES for kind in ("csv", "png", "pdf")]
    taken = [name for name in (MANIFEST, "claims.csv", *names) if (folder / name).exists()]
    if taken and not _holds_earlier_run(folder):
        raise InputError(
            f"{folder / taken[0]} exists and is not from this command; choose another --out"
        )


def _holds_earlier_run(folder: Path) -> bool:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return False
    return isinstance(manifest, dict) and manifest.get("format") == "dps-rrm paper"


def _write(plan: Plan, data: dict[str, pd.DataFrame], draft: Callable[[str], Path]) -> None:
    for name, table in data.items():
        table.to_csv(draft(f"{name}.csv"), index=False, float_format="%.6g")
    for name, draw in FIGURES.items():
        figure = draw(data[name])
        figure.savefig(draft(f"{name}.png"), dpi=110)
        figure.savefig(draft(f"{name}.pdf"))
    libraries = {name: version(name) for name in ("numpy", "numba", "cvxpy", "clarabel")}
    manifest = {
        "format": "dps-rrm paper",
        "format_version": FORMAT_VERSION,
        "plan": asdict(plan),
        "versions": {"dps-rrm": __version__, **libraries},
    }
    draft(MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
