"""Expand a scenario's sweep into cases: one plain scenario for each combination of values."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario, scenario_keys
from dps_rrm.scenario.validation import flatten, unknown_key, validate, with_value

MAX_CASES = 1_000
MAX_DROPS = 100_000
POLICY_PREFIX = "schemes."
"""``schemes.NAME.FIELD`` is no key of the scenario, but an attribute of the caller's policy."""


@dataclass(frozen=True)
class Case:
    """One combination of the swept keys' values, and the scenario that has them."""

    values: dict[str, Any]
    scenario: Scenario


def expand(scenario: Scenario) -> list[Case]:
    """Every case of a sweep, the last key changing fastest. No sweep is one case."""
    return expand_tables(scenario.given())


def expand_tables(data: Mapping[str, Any]) -> list[Case]:
    """As ``expand``, for a scenario that is not checked yet."""
    sweep = data.get("sweep", {})
    _check_sweep(sweep)
    cases = [
        _case(data, dict(zip(sweep, values, strict=True))) for values in product(*sweep.values())
    ]
    _check_cases(cases)
    return cases


def value_label(value: Any) -> str:
    """A swept value as tables and plots show it."""
    if isinstance(value, list):
        return f"[{', '.join(map(value_label, value))}]"
    if value is None:
        return "default"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def case_label(values: Mapping[str, Any], *left_out: str) -> str:
    return ", ".join(f"{k} = {value_label(v)}" for k, v in values.items() if k not in left_out)


def _case(data: Mapping[str, Any], values: dict[str, Any]) -> Case:
    data = {**data, "sweep": {}}
    for key, value in values.items():
        if not key.startswith(POLICY_PREFIX):
            data = with_value(data, key, value)
    scenario = validate(data)
    resolved = values | dict(flatten(scenario.model_dump(mode="json")))
    return Case({key: resolved[key] for key in values}, scenario)


def _check_sweep(sweep: Mapping[str, Any]) -> None:
    for key, values in sweep.items():
        if key.startswith(POLICY_PREFIX):
            _check_attribute(key, values)
        elif key not in scenario_keys():
            raise InputError(f"in [sweep], {unknown_key(key)}")
        if key == "sweep":
            raise InputError("in [sweep], sweep cannot be swept. List the keys themselves.")
        if not isinstance(values, list | tuple) or not values:
            raise InputError(f"in [sweep], {key} needs a list of values, such as [1, 2, 4].")
    if (count := prod(map(len, sweep.values()))) > MAX_CASES:
        raise InputError(
            f"[sweep] has {count:,} combinations and the limit is {MAX_CASES:,}. Use fewer values."
        )


def _check_attribute(key: str, values: Any) -> None:
    name, _, attribute = key.removeprefix(POLICY_PREFIX).rpartition(".")
    if not name or not attribute.isidentifier():
        raise InputError(f"in [sweep], {key!r}: write schemes.NAME.FIELD for your own scheme NAME.")
    try:
        json.dumps(values, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError(
            f"in [sweep], {key!r} takes finite numbers, text, true, false and lists of them."
        ) from None


def _check_cases(cases: list[Case]) -> None:
    seen = set()
    for case in cases:
        if (label := case_label(case.values)) in seen:
            raise InputError(f"[sweep] gives {label} twice. List each value once.")
        seen.add(label)
    if (count := sum(case.scenario.drops for case in cases)) > MAX_DROPS:
        raise InputError(
            f"[sweep] times drops makes {count:,} drops and the limit is {MAX_DROPS:,}. Use fewer."
        )
