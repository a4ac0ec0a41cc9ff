"""Schemes that the caller brings to a study, and the errors that they cause."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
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


@dataclass
class blaming:
    """A context that adds the scheme's name to any error, which keeps its type and traceback.

    ``StopIteration`` and ``SystemExit`` would end a loop or the run in silence, so they become a
    ``RuntimeError``.
    """

    name: str
    when: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, StopIteration | SystemExit):
            with self:
                raise RuntimeError(f'The scheme "{self.name}" raised {error!r}.') from error
        if isinstance(error, Exception):
            if isinstance(error, InputError):
                error.args = (f'Scheme "{self.name}": {error}',)
            else:
                error.add_note(f'This happened {self.when} the scheme "{self.name}".')
            vars(error)[_MARK] = self.name


def is_blamed(error: BaseException) -> bool:
    """Whether one of the caller's schemes caused the error."""
    return _MARK in vars(error)


def pass_blame(error: BaseException, stand_in: BaseException) -> None:
    vars(stand_in)[_MARK] = vars(error)[_MARK]
