"""A digest of a policy that is the same in every process, and changes when the policy does.

A pickle will not do: it names a function without its code, and its bytes vary from run to run.
"""

import dis
import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_OUR_LIBRARIES = ("dps_rrm", "sionna")
_IGNORED_IN_A_CLASS = {"__module__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}
_PICKLE_PROTOCOL = 4


def policy_digest(policy: object) -> str:
    """SHA-256 of the policy's code, the files that define it, and all the values that it holds.

    Libraries count by name. The script or notebook that is running counts only by the code and
    values that the policy uses, so that its other lines may change.
    """
    return _digest(policy, {_package(policy)}, {})


def is_users_own(module: ModuleType | None) -> bool:
    """Whether a module is Python source that is not an installed library."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    if module is None or not isinstance(file, str) or not file.endswith(".py"):
        return False
    is_ours = module.__name__.partition(".")[0] in _OUR_LIBRARIES
    return not is_ours and not file.startswith(_library_folders())


@cache
def _library_folders() -> tuple[str, ...]:
    return sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()


def _package(thing: object) -> str:
    """The top package that defines a policy. Its code counts even if it is installed."""
    inner = getattr(thing, "func", None) or getattr(thing, "candidates", None)
    if callable(inner):
        return _package(inner)
    name = str(getattr(thing, "__module__", "")).partition(".")[0]
    return "" if name in (*_OUR_LIBRARIES, *sys.stdlib_module_names) else name


def _digest(root: object, packages: set[str], seen: dict[int, object]) -> str:
    digest, todo = hashlib.sha256(), [root]
    while todo:
        thing = todo.pop()
        if type(thing) in _PLAIN:
            digest.update(ascii(thing).encode() + b"\0")
        elif isinstance(thing, np.ndarray) and not thing.dtype.hasobject:
            digest.update(f"{thing.dtype}{thing.shape}".encode() + thing.tobytes())
        elif isinstance(thing, set | frozenset):
            todo += sorted(_digest(item, packages, dict(seen)) for item in thing)
        elif type(thing) is tuple:
            todo += [len(thing), *thing]
        elif id(thing) not in seen:
            seen[id(thing)] = thing  # It must stay alive, or another could take its id.
            todo.append(tuple(_parts(thing, packages)))
    return digest.hexdigest()


def _parts(thing: Any, packages: set[str]) -> Iterator[object]:
    if type(thing) in (list, dict):
        yield from thing.items() if isinstance(thing, dict) else thing
    elif isinstance(thing, CodeType):
        yield from (thing.co_code, thing.co_consts, thing.co_names)
    elif isinstance(thing, ModuleType):
        yield _source(thing) if _counts(thing.__name__, packages) else thing.__name__
    elif isinstance(thing, FunctionType | type):
        yield thing.__qualname__
        if _counts(thing.__module__, packages):
            yield _source(sys.modules.get(thing.__module__))
            yield from (
                _class_parts(thing) if isinstance(thing, type) else _function_parts(thing, packages)
            )
        else:
            yield vars(thing).get("__wrapped__")
    elif isinstance(thing, property | cached_property):
        yield thing.fget if isinstance(thing, property) else thing.func
    elif (inner := inspect.getattr_static(thing, "__wrapped__", None)) is not None:
        yield getattr(thing, "__wrapped__", inner)  # Such as a cached or a compiled function.
    elif hasattr(type(thing), "numpy"):  # A tensor's pickle holds its address.
        yield np.asarray(thing.detach().cpu().tolist() if hasattr(thing, "detach") else thing)
    else:
        yield type(thing)
        with suppress(Exception):  # What cannot be pickled, such as an open file, counts by type.
            reduced = thing.__reduce_ex__(_PICKLE_PROTOCOL)
            yield from (list(part) if isinstance(part, Iterator) else part for part in reduced)


def _counts(module: str | None, packages: set[str]) -> bool:
    if module is None or module == "__main__" or module not in sys.modules:
        return True
    return module.partition(".")[0] in packages or is_users_own(sys.modules[module])


def _source(module: ModuleType | None) -> str:
    if module is None or module.__name__ == "__main__":
        return ""
    try:
        return Path(module.__file__ or "").read_text("utf-8", "replace")
    except (AttributeError, OSError):
        return ""


def _class_parts(cls: type) -> Iterator[object]:
    yield cls.__bases__
    yield from (item for item in vars(cls).items() if item[0] not in _IGNORED_IN_A_CLASS)


def _function_parts(function: FunctionType, packages: set[str]) -> Iterator[object]:
    """The code that runs counts too, since a file may have been edited after its import."""
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            yield cell.cell_contents
    steps = list(_instructions(function.__code__))
    attributes = [step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")]
    for name in dict.fromkeys(step.argval for step in steps if step.opname == "LOAD_GLOBAL"):
        value = function.__globals__.get(name) if name != "__file__" else None
        yield value
        if isinstance(value, ModuleType) and _counts(value.__name__, packages):
            yield from map(vars(value).get, attributes)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
