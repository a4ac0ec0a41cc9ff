"""Run a plan, and write its figures and tables to a folder."""

import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from dps_rrm import __version__
from dps_rrm.atomic import replacing
from dps_rrm.errors import InputError
from dps_rrm.paper import examples, tables
from dps_rrm.paper.figures import FIGURES
from dps_rrm.paper.layout import REGIONS, seven_cells, two_cells
from dps_rrm.paper.measure import CONIC_RUNS, EXACT_RUNS, SCHEME_RUNS, Outcomes, measure
from dps_rrm.paper.plan import Plan

FORMAT_VERSION = 1
MANIFEST = "paper.json"


@dataclass(frozen=True)
class Job:
    """One sample at one target."""

    label: str
    region: str
    drops: int
    sinr_target_db: int
    runs: list[tuple[str, str]]
    rows: Callable[[Outcomes], Iterator[tables.Row]]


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
    jobs = list(_jobs(plan))
    rows = []
    for done, job in enumerate(jobs):
        on_job(f"{job.label}, {job.sinr_target_db} dB", done, len(jobs) + 1)
        drops = seven_cells(job.drops, plan.seed, job.region)
        where = {"region": job.region, "sinr_target_db": job.sinr_target_db}
        rows += [where | row for row in job.rows(measure(drops, job.sinr_target_db, job.runs))]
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


def _jobs(plan: Plan) -> Iterator[Job]:
    parts = [
        ("Figs. 5-7, 9", plan.region, plan.main, SCHEME_RUNS, tables.scheme_rows),
        ("Fig. 8", plan.region, plan.conic, CONIC_RUNS, tables.conic_rows),
        ("Exact margin", plan.region, plan.exact, EXACT_RUNS, tables.exact_rows),
    ]
    parts += [
        (f"Region {region}", region, plan.other_regions, SCHEME_RUNS, tables.scheme_rows)
        for region in REGIONS
        if region != plan.region
    ]
    for label, region, sample, runs, rows in parts:
        for target in sample.sinr_targets_db:
            yield Job(label, region, sample.drops, target, runs, rows)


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
