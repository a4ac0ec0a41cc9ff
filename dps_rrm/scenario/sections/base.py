"""How a key and a table of a scenario file are declared."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

SECTORS_PER_SITE = 3
MAX_POINTS = 1_000
PERFECT_ESTIMATE_DB = -100.0
SHORTEST_TTI_MS = 0.125


def _fold_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _refuse_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


AnyCase = BeforeValidator(_fold_case)
Number = BeforeValidator(_refuse_truth_value)
Int = Annotated[int, Number]
Float = Annotated[float, Number]


def key(default: Any, meaning: str, unit: str = "", **limits: Any) -> Any:
    """Declare a key; its description ends with the unit."""
    description = f"{meaning} ({unit})" if unit else meaning
    extra: dict[str, Any] = {"meaning": meaning, "unit": unit}
    return Field(default, description=description, json_schema_extra=extra, **limits)


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def given(self) -> dict[str, Any]:
        """The keys that were not left out, as nested tables."""
        return self.model_dump(mode="json", exclude_unset=True)

    def _derive(self, **values: Any) -> None:
        """Fill in those of these keys that were left out. They stay out of ``given``."""
        vars(self).update({k: x for k, x in values.items() if k not in self.model_fields_set})
