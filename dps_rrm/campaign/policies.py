"""The caller's own schemes: checked, loaded for the command line, and packed for workers."""

import hashlib
import importlib
import inspect
import io
import marshal
import os
import pickle
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, is_dataclass, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, Self

import cloudpickle

from dps_rrm.campaign.digest import is_users_own, policy_digest
from dps_rrm.errors import InputError
from dps_rrm.scenario.sweep import POLICY_PREFIX
from dps_rrm.scheduler import SCHEMES, Scheme
from dps_rrm.scheduler.policies.custom import copy_of
from dps_rrm.simulation.own_schemes import OwnScheme, blaming
from dps_rrm.text import did_you_mean, printable

MAX_NAME_LENGTH = 40
_FORM = "write NAME=FILE.py:OBJECT or NAME=MODULE:OBJECT, as in turns=my_policy.py:round_robin"


@dataclass(frozen=True)
class Policy:
    """One of the caller's schemes, as the object itself or as a pickle of it.

    ``attributes`` are those that a case of the sweep sets.
    """

    name: str
    sha256: str
    content: OwnScheme | bytes
    attributes: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, scheme: Any) -> Self:
        """A class is called without arguments."""
        _check_name(name)
        if isinstance(scheme, cls):
            return scheme
        if isinstance(scheme, type):
            with blaming(name, "while making"):
                scheme = scheme()
        if not callable(scheme) and not isinstance(scheme, Scheme):
            raise InputError(
                f'Scheme "{name}" is a {type(scheme).__name__}; expected a function from an '
                "Observation to an Assignment, a callable object or a Scheme."
            )
        return cls(name, policy_digest(scheme), scheme)

    def packed(self) -> Self:
        """With the code of the caller's own modules inside, for a worker that lacks their files."""
        if isinstance(self.content, bytes):
            return self
        with ExitStack() as registered:
            already = cloudpickle.list_registry_pickle_by_value()
            for name, module in list(sys.modules.items()):
                if is_users_own(module) and name == module.__name__ and name not in already:
                    cloudpickle.register_pickle_by_value(module)
                    registered.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                return replace(self, content=_Pickler.dumps(self.content))
            except (pickle.PicklingError, TypeError, ValueError, RuntimeError) as error:
                raise InputError(
                    f'Scheme "{self.name}" cannot be sent to workers: {error}. Let it open files '
                    "and connections in its first call, or run without workers."
                ) from None

    def for_a_drop(self) -> OwnScheme:
        """A copy in the state that the caller gave it."""
        with blaming(self.name, "while copying"):
            content = self.content
            scheme = pickle.loads(content) if isinstance(content, bytes) else copy_of(content)
            return _with_attributes(scheme, copy_of(self.attributes)) if self.attributes else scheme

    def leak(self) -> str | None:
        """A warning, if the drops have changed something that their copies share."""
        if isinstance(self.content, bytes) or policy_digest(self.content) == self.sha256:
            return None
        return (
            f'Scheme "{self.name}" changed a global, a class attribute or a variable of its '
            "closure. Those are not copied, so each drop saw what the earlier ones left there. "
            "If its decisions depend on them, keep that state in the attributes of an object."
        )


def policies_of_case(policies: Sequence[Policy], values: Mapping[str, Any]) -> tuple[Policy, ...]:
    """Each policy with the attributes that a case's swept ``schemes.NAME.FIELD`` give it."""
    attributes: dict[str, dict[str, Any]] = {policy.name: {} for policy in policies}
    for key in filter(lambda key: key.startswith(POLICY_PREFIX), values):
        name, _, attribute = key.removeprefix(POLICY_PREFIX).rpartition(".")
        if name not in attributes:
            hint = did_you_mean(name, attributes) or " Give it with --scheme or schemes=."
            message = f'in [sweep], {key}: "{name}" is not one of your own schemes.{hint}'
            raise InputError(printable(message))
        attributes[name][attribute] = values[key]
    return tuple(replace(policy, attributes=attributes[policy.name]) for policy in policies)


def _with_attributes(scheme: Any, values: dict[str, Any]) -> Any:
    """Set an object's attributes, or the defaults of a function's arguments."""
    if isinstance(scheme, Scheme):
        return replace(scheme, candidates=_with_attributes(scheme.candidates, values))
    is_function = inspect.isroutine(scheme) or isinstance(scheme, partial)
    if is_function:
        known = list(inspect.signature(scheme).parameters)[1:]
    else:
        members = inspect.getmembers_static(scheme, lambda value: not inspect.isroutine(value))
        known = [name for name, _ in members if not name.startswith("_")]
    for name in values.keys() - known:
        hint = did_you_mean(name, known) or f" It has {', '.join(known) or 'none'}."
        raise InputError(printable(f"[sweep] names {name}, which is no attribute of it.{hint}"))
    if is_function:
        return partial(scheme, **values)
    if is_dataclass(scheme) and values.keys() <= inspect.signature(type(scheme)).parameters.keys():
        return replace(scheme, **values)  # type: ignore[type-var]
    for name, value in values.items():
        setattr(scheme, name, value)
    return scheme


class _Pickler(cloudpickle.Pickler):
    """Keeps the name of each function's file, which a traceback needs and cloudpickle drops."""

    @classmethod
    def dumps(cls, thing: object) -> bytes:
        file = io.BytesIO()
        cls(file).dump(thing)
        return file.getvalue()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        return super().reducer_override(thing)


def checked_policies(schemes: Mapping[str, Any] | None) -> tuple[Policy, ...]:
    if not isinstance(schemes, Mapping | None):
        raise InputError(
            'schemes must give each of your own schemes a name, as in {"turns": round_robin}. '
            'To choose among the built-in ones, use overrides={"schemes": [...]}.'
        )
    return tuple(Policy.of(name, scheme) for name, scheme in (schemes or {}).items())


def _check_name(name: object) -> None:
    is_text = isinstance(name, str) and name.isprintable() and name == name.strip()
    if not is_text or not 0 < len(str(name)) <= MAX_NAME_LENGTH:
        raise InputError(
            f"{name!r} cannot name a scheme. Use 1 to {MAX_NAME_LENGTH} printable characters, "
            "without spaces at the ends."
        )
    if str(name).casefold() in SCHEMES:
        raise InputError(f'"{name}" is a built-in scheme. Give yours another name.')


def load_policies(flags: Iterable[str]) -> dict[str, Policy]:
    """Run the code that the ``--scheme`` flags name. Nothing else in a study loads any."""
    policies = {}
    for flag in flags:
        match = re.fullmatch(r"(?:([^=]*)=)?(.+):([\w.]+)", flag.strip())
        if not match:
            raise InputError(f"--scheme {flag}: {_FORM}.")
        name, place, attribute = (match[3] if match[1] is None else match[1]), match[2], match[3]
        _check_name(name)
        if name in policies:
            raise InputError(f'--scheme names "{name}" twice. Give each scheme its own name.')
        is_file = place.endswith(".py") or not all(map(str.isidentifier, place.split(".")))
        with blaming(name, "while loading"):
            module = _run_file(Path(os.path.expanduser(place))) if is_file else _import(place)
        try:
            found = attrgetter(attribute)(module)
        except AttributeError:
            raise InputError(f"--scheme {flag}: {place} defines no {attribute}.") from None
        policies[name] = Policy.of(name, found)
        # From a pickle each drop also gets its own copy of the module's variables.
        with suppress(InputError):
            policies[name] = policies[name].packed()
    return policies


def _run_file(path: Path) -> ModuleType:
    try:
        source, path = path.read_bytes(), path.resolve()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    _let_import_from(path.parent)
    # The file's own name could hide a library, or another scheme's file.
    module = ModuleType(f"_policy_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    return module


def _import(name: str) -> ModuleType:
    _let_import_from(Path.cwd())
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"there is no module {name}. For a file, write {name}.py.") from None


def _let_import_from(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
