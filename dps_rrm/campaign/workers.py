"""Run tasks on Dask: a local cluster started for the purpose, or one that is already there."""

import logging
import os
import pickle
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cloudpickle
import dask
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, as_completed, get_worker
from distributed.utils import silence_logging_cmgr

from dps_rrm.campaign.task import Failure, Outcome, Task, perform, perform_on_copy
from dps_rrm.errors import InputError
from dps_rrm.simulation.own_schemes import pass_blame

CONNECT_TIMEOUT_S = 10
_THREAD_LIMITS = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "TF_NUM_INTRAOP_THREADS",
    "TF_NUM_INTEROP_THREADS",
)
# A drop holds the interpreter for seconds at a time, which Dask would report as a fault.
_SETTINGS = {"distributed.admin.tick.limit": "1h"}


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    """A client of new worker processes on loopback, which share the cores between them."""
    with (
        patch.dict(os.environ),  # Dask leaves its limits on threads in this process.
        dask.config.set(_SETTINGS),
        _start_workers(workers) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _start_workers(workers: int) -> Any:
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            # The campaign has checked its memory; Dask's even split would kill a peak that fits.
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            env=dict.fromkeys(_THREAD_LIMITS, str(max(1, CPU_COUNT // workers))),
        )
    except RuntimeError as error:
        error.add_note('Workers import the calling script: run under `if __name__ == "__main__":`.')
        raise


@contextmanager
def joined_cluster(address: str) -> Iterator[Any]:
    """A client of a running scheduler, which stays up afterwards."""
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, as tcp://HOST:8786."
        ) from None
    # Dask logs a traceback for a lost scheduler, which `outcomes` reports in a line.
    with silence_logging_cmgr(logging.CRITICAL), client:
        if not client.nthreads():
            warnings.warn(f"{address} has no workers yet; the run waits for one.", stacklevel=1)
        yield client


def outcomes(client: Any, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
    """Each task's outcome as it arrives. Dask repeats the tasks of a worker that dies."""
    files = {task.scenario.channel.file for task in tasks}
    contents = {file: _upload(client, file) for file in files if file}
    pending = {
        client.submit(
            _work, task, contents.get(task.scenario.channel.file), pure=False, priority=-place
        ): task
        for place, task in enumerate(tasks)
    }
    for future in as_completed(pending, loop=client.loop):
        yield pending.pop(future), _outcome(future)
        future.release()


def _upload(client: Any, file: str) -> Any:
    # Scattered data dies with its worker, while the scheduler can hand out a task again.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(bytes, Path(file).read_bytes(), pure=False)


def _outcome(future: Any) -> Outcome:
    try:
        return future.result()
    except CancelledError:
        raise ConnectionError("The connection to the Dask scheduler was lost.") from None
    except KilledWorker as error:
        return Failure("every worker that took it died; it may need more memory", str(error))
    except Exception as error:
        return Failure(f"a worker could not run it: {type(error).__name__}: {error}")


def _work(task: Task, channel_file: bytes | None) -> Outcome:
    # Drops run one at a time in a process, so each may use all the threads it was given.
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, str(get_worker().state.nthreads))
    outcome = perform(task) if channel_file is None else perform_on_copy(task, channel_file)
    if isinstance(outcome, Failure) and outcome.error is not None:
        return replace(outcome, error=_portable(outcome.error, outcome))
    return outcome


def _portable(error: Exception, failure: Failure) -> Exception:
    """An error that survives the way to the client, with its traceback as text."""
    try:
        copy: Exception = pickle.loads(cloudpickle.dumps(error))
    except Exception:
        copy = RuntimeError(failure.reason)
        pass_blame(error, copy)
    if failure.details:
        copy.add_note(f"On the worker:\n{failure.details}")
    return copy
