"""One drop as a task that carries all it needs, and comes back as tables or as a reason."""

import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from dps_rrm.campaign.manifest import decisive, differences, file_digest, library_versions
from dps_rrm.campaign.policies import Policy
from dps_rrm.campaign.store import DropId
from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.own_schemes import is_blamed

# Sionna's seed belongs to the process: two drops at once would draw each other's numbers.
_ONE_DROP_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Task:
    """A drop to simulate, with what the manifest says its inputs are."""

    drop: DropId
    scenario: Scenario
    seed: int
    versions: dict[str, str]
    channel_sha256: str | None
    policies: tuple[Policy, ...] = ()


@dataclass(frozen=True)
class Failure:
    """Why a drop gave no tables. ``error`` is set if one of the caller's schemes is at fault."""

    reason: str
    details: str = ""
    is_bad_input: bool = False
    error: Exception | None = None


Outcome = dict[str, pd.DataFrame] | Failure


def perform(task: Task, on_tti: Callable[[], None] | None = None) -> Outcome:
    """Simulate a drop. Whatever goes wrong in it is returned, so that the others go on."""
    try:
        _check_inputs(task)
        # Loaded late, so that a worker can limit its threads first.
        from dps_rrm.simulation.drop import simulate_drop

        tables: dict[str, pd.DataFrame] = {}
        with _ONE_DROP_AT_A_TIME:
            tables |= simulate_drop(
                task.scenario,
                task.seed,
                schemes={policy.name: policy.for_a_drop() for policy in task.policies},
                on_tti=on_tti,
                on_timing=lambda timing: tables.update(timing=timing),
            )
        return {**tables, "kpis": drop_kpis(tables)}
    except Exception as error:
        blamed = error if is_blamed(error) else None
        if isinstance(error, InputError):
            return Failure(str(error), is_bad_input=True, error=blamed)
        return Failure(f"{type(error).__name__}: {error}", traceback.format_exc(), error=blamed)


def perform_on_copy(task: Task, channel_file: bytes) -> Outcome:
    """Simulate a drop on a machine that has the channel file's content but not the file."""
    channel = task.scenario.channel
    with TemporaryDirectory(prefix="dps-rrm-") as folder:
        copy = Path(folder) / Path(channel.file).name
        copy.write_bytes(channel_file)
        local = channel.model_copy(update={"file": str(copy)})
        outcome = perform(
            replace(task, scenario=task.scenario.model_copy(update={"channel": local}))
        )
    if isinstance(outcome, Failure):
        return replace(outcome, reason=outcome.reason.replace(str(copy), channel.file))
    return outcome


def _check_inputs(task: Task) -> None:
    if changes := differences(decisive(library_versions()), decisive(task.versions)):
        raise InputError(
            f"A worker has another version than the campaign ({'; '.join(changes)}). "
            "Start the run and the workers from the same environment."
        )
    file = task.scenario.channel.file
    if file and file_digest(file) != task.channel_sha256:
        raise InputError(f"{file} changed during the run. Put it back, or start a new run.")
