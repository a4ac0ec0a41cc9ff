"""Turn what a scenario file says into a Scenario, or into a message with the key and a remedy."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario, scenario_keys
from dps_rrm.text import did_you_mean, printable

MAX_FAULTS_SHOWN = 5


def validate(data: Mapping[str, Any]) -> Scenario:
    """Check one scenario, given as nested tables."""
    try:
        return Scenario.model_validate(data)
    except ValidationError as error:
        errors = error.errors()
    # A list whose items were all refused is also reported as too short.
    refused = {x["loc"][:-1] for x in errors}
    causes = (x for x in errors if x["type"] != "too_short" or x["loc"] not in refused)
    faults = list(dict.fromkeys(map(_describe, causes)))
    if len(faults) > MAX_FAULTS_SHOWN:
        faults[MAX_FAULTS_SHOWN:] = [f"... and {len(faults) - MAX_FAULTS_SHOWN} more."]
    raise InputError("\n  ".join(map(printable, faults)))


def flatten(table: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The values of nested tables, by dotted key."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from ((f"{name}.{key}", inner) for key, inner in flatten(value))
        else:
            yield name, value


def with_value(data: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    """A copy of nested tables with one dotted key set."""
    head, _, rest = key.partition(".")
    if not rest:
        return {**data, head: value}
    inner = data.get(head)
    return {**data, head: with_value(inner if isinstance(inner, Mapping) else {}, rest, value)}


def unknown_key(key: str) -> str:
    """Say that a key does not exist, and which was probably meant."""
    keys = list(scenario_keys())
    section, _, leaf = key.casefold().replace("-", "_").rpartition(".")
    # A right name in the wrong table is the commonest slip, and the easiest to overlook.
    namesakes = [known for known in keys if known.rpartition(".")[2] == leaf]
    completions = [k for k in keys if k.startswith((f"{key.casefold()}_", f"{key.casefold()}."))]
    tables = [known.partition(".")[0] for known in keys]
    hint = did_you_mean(key, namesakes or completions or [*keys, *tables], cutoff=0)
    if namesakes and section and "." not in hint:
        hint += " It belongs above the first [table]."
    return f"{_shorten(key)} is not a scenario key.{hint}"


def _describe(error: ErrorDetails) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if not key:
        return f"{reason}."
    if error["type"] == "extra_forbidden":
        return unknown_key(key)
    given = f"{key} = {_shorten(repr(error['input']))}"
    if key == "format_version":
        return f"{given}: {reason}. Upgrade dps-rrm if the file is for a later release."
    if error["type"] in ("model_type", "dict_type"):
        return f"{given}: must be a table, [{key}], with its keys below it."
    if error["type"] in ("tuple_type", "list_type"):
        reason = "must be a list, in square brackets"
    elif isinstance(error["input"], list) and error["type"] in ("int_type", "float_type"):
        reason = "must be one number; several values go under [sweep]"
    field = scenario_keys().get(key)
    meaning = f" {field.description}." if field else ""
    return f"{given}: {reason}.{meaning}"


def _shorten(text: str) -> str:
    return text if len(text) <= 60 else f"{text[:57]}..."
