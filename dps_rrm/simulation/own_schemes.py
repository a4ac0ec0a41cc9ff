"""Schemes that the caller brings to a study, and the errors that they cause."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Scheme

OwnScheme = Scheme | Callable[..., Any]
_MARK = "dps_rrm_scheme"


def with_schemes(scenario: Scenario, names: Iterable[str]) -> Scenario:
    """The scenario with more names in ``schemes``. No scenario file can hold such a name."""
    return scenario.model_copy(
        update={"schemes": tuple(dict.fromkeys([*scenario.schemes, *names]))}
    )


@contextmanager
def blaming(name: str, when: str) -> Iterator[None]:
    """Add the scheme's name to any error, which keeps its type and its traceback."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError):
            error.args = (f'Scheme "{name}": {error}',)
        else:
            error.add_note(f'This happened {when} the scheme "{name}".')
        vars(error)[_MARK] = name
        raise


def is_blamed(error: BaseException) -> bool:
    """Whether one of the caller's schemes caused the error."""
    return _MARK in vars(error)


def pass_blame(error: BaseException, stand_in: BaseException) -> None:
    vars(stand_in)[_MARK] = vars(error)[_MARK]
