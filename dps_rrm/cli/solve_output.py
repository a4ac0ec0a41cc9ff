"""The answers of ``dps-rrm solve`` as JSON, as a table and as a file's content."""

import json
import math
import sys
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
    aim = "greatest common SINR" if job.objective == "sinr" else f"least {job.objective}"
    return f"Read {job.info}. Scheme {', '.join(job.schemes)}, {aim}."


def print_json(job: Job, answers: Answers) -> None:
    """One list, an answer a line; JSON has no infinity, so that becomes ``null``."""
    opening, encode = "[", json.JSONEncoder(allow_nan=False).encode
    for record in _records(job, answers):
        sys.stdout.write(f"{opening}\n{encode(record)}")
        opening = ","
    print("\n]")


def print_table(job: Job, answers: Answers) -> None:
    """What was read, the first instances, and a summary of all."""
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(describe(job), soft_wrap=True)
    several = len(job.schemes) > 1
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(",".join(name for name, _ in job.instance_axes) or "Instance")
    for heading in ["Scheme"] * several + ["Status"]:
        table.add_column(heading, no_wrap=True)
    for heading in [_objective_heading(job), "Gap"] + ["Total, dBm"] * (not several):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Serving points, from 0")
    shown = _MAX_ROWS // len(job.schemes)
    for record in islice(_records(job, answers), shown * len(job.schemes)):
        index = ",".join(map(str, record["index"])) or "0"
        table.add_row(index, *[record["scheme"]] * several, *_row(job, record))
    console.print(table)
    console.print(_summary(job, answers), soft_wrap=True)
    if answers["status"][0].size > shown:
        console.print(f"The table shows the first {shown}; --json and --out give all.")


def stored_values(job: Job, answers: Answers) -> dict[str, Any]:
    """The answers, with the settings that give them their meaning."""
    several = len(job.schemes) > 1
    return {
        **{name: array if several else array[0] for name, array in answers.items()},
        "status_names": [status.name for status in Status],
        "instance_axes": ",".join(["scheme"] * several + [name for name, _ in job.instance_axes]),
        "objective_name": job.objective,
        **({"schemes": list(job.schemes)} if several else {"scheme": job.schemes[0]}),
        "method": job.method,
        **({"sinr_target_db": job.sinr_target_db} if job.objective != "sinr" else {}),
        "noise_power": job.noise_power,
        "max_power": job.max_power,
        "weights": job.weights,
        **({"awake_power": job.awake_power} if job.objective == "energy" else {}),
        **({"candidates": job.candidates} if job.candidates else {}),
        **({"channel_scale": job.info.scale} if job.info.scale != 1 else {}),
    }


def _records(job: Job, answers: Answers) -> Iterator[dict[str, Any]]:
    """For each instance, the answers of all schemes."""
    bounds = [name for name in ("objective", "lower_bound", "upper_bound") if name in answers]
    for instance in np.ndindex(answers["status"].shape[1:]):
        for number, scheme in enumerate(job.schemes):
            index = number, *instance
            yield {
                "index": list(instance),
                "scheme": scheme,
                "status": Status(int(answers["status"][index])).name,
                **{name: _finite(answers[name][index]) for name in bounds},
                "serving": answers["serving"][index].tolist(),
                "bs_power": answers["bs_power"][index].tolist(),
                "iterations": int(answers["iterations"][index]),
            }


def _finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None


def _objective_heading(job: Job) -> str:
    power = "Power, W" if (job.weights == 1).all() else "Weighted power, W"
    headings = {"margin": "Margin", "energy": "Above sleep, W", "sinr": "SINR, dB"}
    return headings.get(job.objective, power)


def _objective_text(job: Job, value: float) -> str:
    return f"{10 * math.log10(value):.2f}" if job.objective == "sinr" else f"{value:.6g}"


def _row(job: Job, record: dict[str, Any]) -> list[str]:
    if not record["objective"]:
        return [record["status"]]
    upper_bound = record.get("upper_bound", record["objective"]) or math.inf
    return [
        record["status"],
        _objective_text(job, record["objective"]),
        f"{max(0.0, 1 - record['lower_bound'] / upper_bound):.2%}",
        *[f"{10 * math.log10(sum(record['bs_power'])) + 30:.2f}"] * (len(job.schemes) == 1),
        " ".join(map(str, record["serving"])),
    ]


def _summary(job: Job, answers: Answers) -> str:
    status, objective = (answers[x].reshape(len(job.schemes), -1) for x in ("status", "objective"))
    lines = [_count(job, *one) for one in zip(status, objective, strict=True)]
    if len(job.schemes) > 1:
        lines = [f"{scheme}: {line}" for scheme, line in zip(job.schemes, lines, strict=True)]
        # Medians over different instances would favour the scheme that fails on the hard ones.
        common = objective[:, (status <= Status.FEASIBLE).all(axis=0)]
        if common.shape[1] > 1:
            medians = (_objective_text(job, median) for median in np.median(common, axis=1))
            listed = ", ".join(map(" ".join, zip(job.schemes, medians, strict=True)))
            lines.append(
                f"Median ({_objective_heading(job)}) of the {common.shape[1]:,} instances that "
                f"every scheme solves: {listed}."
            )
    if "jt" in job.schemes:
        lines.append("Under jt, a user's serving point is the one that sends most of its power.")
    if "combiner" in answers:
        lines.append(
            "The combiners are a local optimum; the gap is to a bound without interference."
        )
    return "\n".join(lines)


def _count(job: Job, status: np.ndarray, objective: np.ndarray) -> str:
    counts = {kind.name.lower(): np.count_nonzero(status == kind) for kind in Status}
    text = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) + "."
    over = np.count_nonzero(np.isfinite(objective) & (objective > 1))
    if job.objective == "margin" and over:
        text += f" In {over:,} the margin is above 1: those beams exceed the caps."
    return text
