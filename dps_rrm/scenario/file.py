"""Find a scenario by name or path, apply overrides, and check every case of its sweep."""

import os
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario, scenario_keys
from dps_rrm.scenario.sweep import expand_tables
from dps_rrm.scenario.toml_text import parse_value, read_toml
from dps_rrm.scenario.validation import flatten, unknown_key, validate, with_value
from dps_rrm.text import did_you_mean, printable

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | Scenario

_PACKAGE = Path(__file__).parents[1]
_FILE_KEYS = ("channel.file", "network.sites_file")


def builtin_scenarios() -> dict[str, Path]:
    """The shipped scenarios by name: inside an installed package, beside it in a checkout."""
    installed = _PACKAGE / "scenarios"
    folder = installed if installed.is_dir() else _PACKAGE.parent / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def builtin_path(name: str) -> Path:
    builtins = builtin_scenarios()
    if path := builtins.get(name.strip().casefold()):
        return path
    advice = did_you_mean(name, builtins) or f" Built in: {', '.join(builtins)}."
    raise InputError(f"There is no scenario named {printable(name)}.{advice}")


def load_scenario(source: ScenarioSource, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario.

    Args:
        source: A built-in name, a TOML file, nested dictionaries or a Scenario.
        overrides: Values by dotted key. ``sweep.KEY`` sweeps a key; ``KEY`` ends its sweep.

    Returns:
        The scenario. Swept keys have their first value outside the sweep too.
    """
    if isinstance(source, Scenario):
        source = source.given()
    if isinstance(source, Mapping):
        return _resolve(_with_flat_sweep(source), overrides or {})
    path = _find(source)
    try:
        data = _read(path)
    except InputError as error:
        raise InputError(f"{printable(str(source))}: {error}") from None
    return _resolve(data, overrides or {})


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read ``KEY=VALUE`` texts. The last value given for a key holds."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set ttis=500.")
        overrides[key] = _parse_setting(key, text)
    return overrides


def _parse_setting(key: str, text: str) -> Any:
    value = parse_value(text)
    field = scenario_keys().get(key)
    default = field.default if field else None
    if isinstance(default, str) and not text.startswith(('"', "'")):
        return text
    if (isinstance(default, tuple) or key.startswith("sweep.")) and not isinstance(value, list):
        return parse_value(f"[{text}]")
    return value


def _find(source: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(source))
    # A folder does not hide a built-in name: `--out quickstart` makes one.
    if os.path.exists(path) and not path.is_dir():
        return path
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"There is no file {printable(str(path))}.")
    return builtin_path(str(source))


def _read(path: Path) -> dict[str, Any]:
    """A file's keys, with the paths of other files taken relative to it."""

    def beside(file: Any) -> Any:
        is_path = isinstance(file, str) and file
        return str(path.parent / os.path.expanduser(file.replace("\\", "/"))) if is_path else file

    if not (data := read_toml(path)):
        raise InputError("sets no keys. Start from the output of `dps-rrm scenarios quickstart`.")
    data = _with_flat_sweep({"name": printable(path.stem)[:200], **data})
    for key, value in list(flatten(data)):
        if key in ("name", "description") and isinstance(value, str):
            data[key] = unicodedata.normalize("NFC", value)
        elif key in _FILE_KEYS:
            data = with_value(data, key, beside(value))
    for key in _FILE_KEYS:
        if isinstance(files := data["sweep"].get(key), list):
            data["sweep"][key] = list(map(beside, files))
    return data


def _with_flat_sweep(data: Mapping[str, Any]) -> dict[str, Any]:
    """TOML nests a dotted key unless it is quoted; in a sweep both spellings mean the same."""
    table = data.get("sweep", {})
    if not isinstance(table, Mapping):
        raise InputError("sweep must be a table, [sweep], of lines such as seed = [1, 2].")
    sweep = {}
    for key, values in flatten(table):
        if key in sweep:
            raise InputError(f"[sweep] names {printable(key)} twice. Keep one.")
        sweep[key] = values
    return {**data, "sweep": sweep}


def _resolve(data: dict[str, Any], overrides: Mapping[str, Any]) -> Scenario:
    if overrides.get("sweep") == {}:
        data = {**data, "sweep": {}}
    for key, value in flatten(overrides):
        if key.startswith("sweep."):
            data["sweep"][key.removeprefix("sweep.")] = _plain(value)
        elif key == "sweep":
            raise InputError("Sweep a key as sweep.KEY=[1,2], or end the sweep with sweep={}.")
        elif key in scenario_keys():
            data = with_value(data, key, _plain(value))
            data["sweep"].pop(key, None)
        else:
            raise InputError(printable(unknown_key(key)))
    cases = expand_tables(data)
    sweep = {key: _distinct(case.values[key] for case in cases) for key in data["sweep"]}
    return validate({**cases[0].scenario.given(), "sweep": sweep})


def _plain(value: Any) -> Any:
    """Notebooks pass paths, ranges and NumPy values where a file has text, lists and numbers."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _distinct(values: Iterable[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
