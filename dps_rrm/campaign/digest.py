"""A digest of a policy that is the same in every process, and changes when the policy does."""

import dis
import inspect
import site
import sys
import sysconfig
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from joblib.hashing import NumpyHasher

_LIBRARY_FOLDERS = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
_OUR_LIBRARIES = ("dps_rrm", "sionna")


def policy_digest(policy: object) -> str:
    """SHA-256 of the source files that define the policy, and of the code and values that it uses.

    Libraries count by name. The script or notebook that is running counts only by what the policy
    uses, so that its other lines may change.
    """
    inner = policy
    while callable(wrapped := getattr(inner, "func", None) or getattr(inner, "candidates", None)):
        inner = wrapped
    return str(_Hasher(str(getattr(inner, "__module__", "")).partition(".")[0]).hash(policy))


def is_users_own(module: ModuleType | None) -> bool:
    """Whether a module is Python source that is not an installed library."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if module is None or not isinstance(file, str) or not file.endswith(".py"):
        return False
    is_ours = module.__name__.partition(".")[0] in _OUR_LIBRARIES
    return not is_ours and not file.startswith(_LIBRARY_FOLDERS)


class _Hasher(NumpyHasher):
    """Joblib hashes a pickle, which would hold a function's name but not what it does.

    The code of the policy's own ``package`` counts even if it is installed.
    """

    def __init__(self, package: str) -> None:
        super().__init__("sha256")
        self._package = "" if package in (*_OUR_LIBRARIES, *sys.stdlib_module_names) else package

    def reducer_override(self, thing: Any) -> Any:
        if thing is tuple or type(thing) in (type(None), bool, int, float, str, bytes, tuple, list):
            return NotImplemented
        return tuple, (), self._parts(thing)

    def _parts(self, thing: Any) -> Any:
        if isinstance(thing, dict):
            return [*thing.items(), getattr(thing, "__dict__", None) or None]
        if isinstance(thing, set | frozenset):
            return sorted(_Hasher(self._package).hash(item) for item in thing)
        if isinstance(thing, CodeType):
            return thing.co_code, thing.co_consts, thing.co_names
        if isinstance(thing, ModuleType):
            return self._source(thing.__name__) or thing.__name__
        if isinstance(thing, FunctionType | type):
            return thing.__qualname__, self._source(thing.__module__), self._definition(thing)
        if isinstance(thing, property | cached_property):
            return [thing.fget if isinstance(thing, property) else thing.func]
        if inspect.getattr_static(thing, "__wrapped__", None):  # A cached or a compiled function.
            return [thing.__wrapped__]
        if hasattr(type(thing), "numpy"):  # A tensor's pickle holds its address.
            return [np.array(thing.tolist() if hasattr(thing, "detach") else thing)]
        network = inspect.getattr_static(thing, "policy", thing)
        if hasattr(type(network), "named_modules") and not self._counts(type(thing).__module__):
            # A library's agent or network also holds its clock, its logs and its last output.
            layers = [type(layer) for layer in network.modules()]
            return repr(network), layers, list(network.state_dict().items())
        with suppress(Exception):  # What cannot be pickled, such as an open file, counts by type.
            return [list(p) if hasattr(p, "__next__") else p for p in thing.__reduce_ex__(4)]
        return [type(thing)]

    def _counts(self, name: str | None) -> bool:
        if name is None or name == "__main__" or name not in sys.modules:
            return True
        return name.partition(".")[0] == self._package or is_users_own(sys.modules[name])

    def _source(self, name: str) -> str:
        with suppress(KeyError, OSError, TypeError):
            if name != "__main__" and self._counts(name):
                return inspect.getsource(sys.modules[name])
        return ""

    def _definition(self, thing: FunctionType | type) -> Any:
        """The code that runs counts too, since a file may have been edited after its import."""
        if not self._counts(thing.__module__):
            return vars(thing).get("__wrapped__")
        if isinstance(thing, type):
            # Python adds special attributes to a class as the class is used.
            return thing.__bases__, [
                (name, value)
                for name, value in vars(thing).items()
                if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_"))
            ]
        used = [thing.__globals__.get(name) for name in _names(thing.__code__, "LOAD_GLOBAL")]
        for module in [m for m in used if isinstance(m, ModuleType) and self._counts(m.__name__)]:
            used += map(vars(module).get, _names(thing.__code__, "LOAD_ATTR", "LOAD_METHOD"))
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # The variable has no value yet.
                used.append(cell.cell_contents)
        return thing.__code__, thing.__defaults__, thing.__kwdefaults__, vars(thing), used


def _names(code: CodeType, *operations: str) -> list[str]:
    """The names that these operations read, also in inner functions and comprehensions."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    inner = (_names(each, *operations) for each in code.co_consts if isinstance(each, CodeType))
    return sorted(names.union(*inner) - {"__file__"})
