"""Spread compiled work over the cores.

The kernels release the GIL and run on plain Python threads, which sleep when idle. Numba's own
pool is avoided: its fallback layer aborts on concurrent calls, and its OpenMP layer spins beside
TensorFlow's and PyTorch's.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any, TypeVar

import numba
from threadpoolctl import ThreadpoolController

Memory = TypeVar("Memory")
Result = TypeVar("Result")

_LEAST_US_PER_THREAD = 250.0  # Waking a thread costs about a third of this.
_US_PER_SLICE = 1000.0  # Short enough to balance the load and to let Ctrl-C through.


@cache
def _pool(_process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(max(1, numba.config.NUMBA_NUM_THREADS - 1), "dps-rrm")


_libraries = cache(ThreadpoolController)


def one_blas_thread() -> Any:
    """A context for small matrix products. BLAS's threads would spin after each, and block ours."""
    return _libraries().limit(limits=1, user_api="blas")


def run_in_slices(work: Callable[[int, int], object], count: int, cost_us: float) -> None:
    """Call ``work(start, stop)`` on slices that cover ``range(count)``.

    Args:
        work: Must be safe to call from several threads on disjoint slices.
        count: Number of items.
        cost_us: Rough time for one item, which decides whether threads pay.
    """
    total_us = count * cost_us
    if count and total_us < _LEAST_US_PER_THREAD:
        work(0, count)
        return
    threads = min(numba.config.NUMBA_NUM_THREADS, count, int(total_us / _LEAST_US_PER_THREAD))
    threads = max(threads, 1)
    slices = min(count, max(threads, int(total_us / _US_PER_SLICE)))
    todo = iter(range(slices))

    def drain() -> None:
        try:
            for index in todo:
                work(index * count // slices, (index + 1) * count // slices)
        finally:
            for _ in todo:  # After an error or Ctrl-C the other threads find nothing left.
                pass

    others = [_pool(os.getpid()).submit(drain) for _ in range(threads - 1)]
    drain()
    for future in others:
        if not future.cancel():
            future.result()


def map_in_threads(task: Callable[[int], Result], count: int) -> list[Result]:
    """``task(0)`` to ``task(count - 1)``, for tasks that take a millisecond or more."""
    results: dict[int, Result] = {}

    def work(start: int, stop: int) -> None:
        for index in range(start, stop):
            results[index] = task(index)

    run_in_slices(work, count, cost_us=_US_PER_SLICE)
    return [results[index] for index in range(count)]


def per_thread(allocate: Callable[..., Memory], sizes: int = 16) -> Callable[..., Memory]:
    """Let each thread reuse its own results of ``allocate`` for the ``sizes`` that it saw last."""
    own = threading.local()

    def reuse(*size: int) -> Memory:
        if not hasattr(own, "allocate"):
            own.allocate = lru_cache(maxsize=sizes)(allocate)
        return own.allocate(*size)

    return reuse
