"""Errors and warnings as a few lines of plain text, and the exit codes that go with them."""

import io
import sys
import warnings
from collections.abc import Callable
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
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: tell(f"Warning: {message}")
                command(**options)
        except InputError as error:
            tell(f"Error: {error}")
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


def _with_notes(message: str, error: BaseException) -> str:
    return "\n".join([message, *getattr(error, "__notes__", [])])
