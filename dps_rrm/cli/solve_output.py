"""The answers of ``dps-rrm solve`` as JSON, as a table and as a file's content."""

import json
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from dps_rrm.cli.solve_job import Answers, Job
from dps_rrm.solver.solution import Status

_MAX_ROWS = 20


def describe(job: Job) -> str:
    """What was understood of the file and the options."""
    return f"Read {job.info}. Scheme {job.scheme}, least {job.objective}."


def print_json(answers: Answers) -> None:
    """One list, an instance a line; JSON has no infinity, so that becomes ``null``."""
    opening = "["
    for record in _records(answers):
        print(opening, json.dumps(record, allow_nan=False), sep="\n", end="")
        opening = ","
    print("\n]")


def print_table(job: Job, answers: Answers) -> None:
    """What was read, the first instances, and a count of all."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(describe(job), soft_wrap=True)
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(",".join(name for name, _ in job.instance_axes) or "Instance")
    table.add_column("Status", no_wrap=True)
    for heading in (_objective_heading(job), "Gap", "Total, dBm"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Serving points, from 0")
    for record in islice(_records(answers), _MAX_ROWS):
        table.add_row(*_row(record))
    console.print(table)
    console.print(_count(job, answers), soft_wrap=True)


def stored_values(job: Job, answers: Answers) -> dict[str, Any]:
    """The answers, with the settings that give them their meaning."""
    return {
        **answers,
        "status_names": [status.name for status in Status],
        "instance_axes": ",".join(name for name, _ in job.instance_axes),
        "objective_name": job.objective,
        "scheme": job.scheme,
        "method": job.method,
        "sinr_target_db": job.sinr_target_db,
        "noise_power": job.noise_power,
        "max_power": job.max_power,
        "weights": job.weights,
        **({"awake_power": job.awake_power} if job.objective == "energy" else {}),
        **({"channel_scale": job.info.scale} if job.info.scale != 1 else {}),
    }


def _records(answers: Answers) -> Iterator[dict[str, Any]]:
    for index in np.ndindex(answers["status"].shape):
        yield {
            "index": list(index),
            "status": Status(int(answers["status"][index])).name,
            "objective": _finite(answers["objective"][index]),
            "lower_bound": _finite(answers["lower_bound"][index]),
            "serving": answers["serving"][index].tolist(),
            "bs_power": answers["bs_power"][index].tolist(),
            "iterations": int(answers["iterations"][index]),
        }


def _finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _objective_heading(job: Job) -> str:
    if job.objective == "margin":
        return "Margin"
    if job.objective == "energy":
        return "Above sleep, W"
    return "Power, W" if (job.weights == 1).all() else "Weighted power, W"


def _row(record: dict[str, Any]) -> list[str]:
    start = [",".join(map(str, record["index"])) or "0", record["status"]]
    if record["objective"] is None:
        return start
    return [
        *start,
        f"{record['objective']:.6g}",
        f"{max(0.0, 1 - record['lower_bound'] / record['objective']):.2%}",
        f"{10 * math.log10(sum(record['bs_power'])) + 30:.2f}",
        " ".join(map(str, record["serving"])),
    ]


def _count(job: Job, answers: Answers) -> str:
    status, objective = answers["status"], answers["objective"]
    counts = {kind.name.lower(): np.count_nonzero(status == kind) for kind in Status}
    lines = [", ".join(f"{count:,} {name}" for name, count in counts.items() if count) + "."]
    over = np.count_nonzero(np.isfinite(objective) & (objective > 1))
    if job.objective == "margin" and over:
        lines.append(f"In {over:,} the margin is above 1: those beams exceed the caps.")
    if "combiner" in answers:
        lines.append(
            "The combiners are a local optimum; the gap is to a bound without interference."
        )
    if status.size > _MAX_ROWS:
        lines.append(f"The table shows the first {_MAX_ROWS}; --json and --out give all.")
    return " ".join(lines)
