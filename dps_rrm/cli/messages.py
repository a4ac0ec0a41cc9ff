"""Errors and warnings as a few lines of plain text, and the exit codes that go with them."""

import io
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps

import typer

from dps_rrm.errors import InputError
from dps_rrm.text import printable

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def tell(message: str) -> None:
    """Print to standard error, with nothing in the message that a terminal would obey."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def with_short_messages(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command end without a traceback when the fault is not the program's."""

    @wraps(command)
    def guarded(**options: object) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A name with accents must not end a finished run on an ASCII terminal.
            sys.stdout.reconfigure(errors="replace")
        try:
            with warnings.catch_warnings(), _showing_notices():
                warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
                command(**options)
        except InputError as error:
            tell(_with_notes(f"Error: {error}", error))
            raise typer.Exit(BAD_INPUT) from None
        except BrokenPipeError:
            raise  # Typer ends quietly when the reader of a pipe has left.
        except OSError as error:
            tell(_with_notes(f"Error: {error}", error))
            raise typer.Exit(FAILED) from None
        except KeyboardInterrupt as error:
            tell(_with_notes("Interrupted.", error))
            raise typer.Exit(INTERRUPTED) from None

    return guarded


class _Notices(logging.Handler):
    """Tells each message once, however many drops repeat it."""

    def __init__(self) -> None:
        super().__init__()
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._told:
            self._told.add(message)
            tell(message)


@contextmanager
def _showing_notices() -> Iterator[None]:
    logger, handler = logging.getLogger("dps_rrm"), _Notices()
    level, propagate = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def _with_notes(message: str, error: BaseException) -> str:
    return "\n".join([message, *getattr(error, "__notes__", [])])
