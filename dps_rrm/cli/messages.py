"""Errors and warnings as a few lines of plain text, and the exit codes that go with them."""

import io
import logging
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps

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
        except BrokenPipeError:
            raise  # Typer ends quietly when the reader of a pipe has left.
        except (InputError, OSError) as error:
            _stop(f"Error: {error}", error, BAD_INPUT if isinstance(error, InputError) else FAILED)
        except KeyboardInterrupt as error:
            _stop("Interrupted.", error, INTERRUPTED)

    return guarded


class _Notices(logging.Handler):
    """Tells each message once, however many drops repeat it."""

    def __init__(self) -> None:
        super().__init__()
        self._tell_once = cache(tell)

    def emit(self, record: logging.LogRecord) -> None:
        self._tell_once(record.getMessage())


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


def _stop(message: str, error: BaseException, code: int) -> None:
    tell("\n".join([message, *getattr(error, "__notes__", [])]))
    raise typer.Exit(code) from None
