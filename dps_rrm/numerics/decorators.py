"""How the project's kernels are compiled and cached."""

import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from numba import njit, types
from numba.core import event
from numba.core.caching import FunctionCache

from dps_rrm.numerics.pipeline import EntryCompiler, StepCompiler
from dps_rrm.numerics.sources import digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only liberty taken: the proofs rely on infinities and on the order
# of operations.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}
_INNER = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": StepCompiler,
    **_ARITHMETIC,
}
_OUTER = {"nogil": True, "no_cfunc_wrapper": True, "pipeline_class": EntryCompiler, **_ARITHMETIC}
_entries: set[object] = set()


def step(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    return _without_literals(njit(**_INNER)(function))


def bare(function: Function) -> Function:
    """A ``step`` that allocates nothing, and so needs no reference counting."""
    return _without_literals(njit(_nrt=False, **_INNER)(function))


def inlined(function: Function) -> Function:
    """A ``bare`` step that is merged into its caller.

    Keep it for small or hot steps: LLVM's time grows steeply with the depth of merged loops.
    """
    return _without_literals(njit(_nrt=False, forceinline=True, **_INNER)(function))


def bare_entry(function: Function) -> Function:
    """An ``entry`` that allocates nothing."""
    return entry(function, _nrt=False)


def entry(function: Function, **options: bool) -> Function:
    """Compile a kernel that only Python calls, without the GIL and with a cache on disk."""
    # Numba notices changes to the entry's own file only, but compiles in the steps and constants
    # of other files too. With those in the cache's name, an upgrade cannot run old code.
    function.__qualname__ += "_" + digest(function.__module__)
    kernel = njit(**_OUTER, **options)(function)
    with suppress(RuntimeError):  # No writable cache folder anywhere.
        kernel._cache = _OptionalCache(function)
    _entries.add(kernel)
    return kernel


def _without_literals(compiled: Any) -> Any:
    """Numba would compile a step, and all that it calls, again for each constant argument."""
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, named: resolve(
            tuple(map(types.unliteral, args)), named
        )
    return compiled


class _OptionalCache(FunctionCache):
    """Numba's cache on disk, but a full disk or another user's file costs only a compilation."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError as error:
            print(f"dps-rrm: cannot cache in {self.cache_path}: {error.strerror}", file=sys.stderr)
            with suppress(OSError):
                self.flush()  # The index may already name a file that holds older code.


class _CompileNotice(event.Listener):
    """Explain the wait, once in a process, when a kernel is not in the cache."""

    told = False

    def on_start(self, compilation: Any) -> None:
        if not self.told and compilation.data["dispatcher"] in _entries:
            self.told = True
            print("dps-rrm: compiling for this processor, once (up to a minute)", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        pass


class _CollectorPause(event.Listener):
    """Python's search for garbage would take an eighth of a compilation, or more."""

    def __init__(self) -> None:
        self._paused_by: object = None

    def on_start(self, compilation: Any) -> None:
        if gc.isenabled() and compilation.data["dispatcher"] in _entries:
            self._paused_by = compilation.data["dispatcher"]
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self._paused_by:
            self._paused_by = None
            gc.enable()


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _CollectorPause())
