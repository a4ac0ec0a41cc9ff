"""Read TOML as editors save it, and as it is typed at a shell."""

import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from dps_rrm.errors import InputError
from dps_rrm.scenario.decoding import read_text
from dps_rrm.text import printable

MAX_BYTES = 1_000_000


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any Unicode encoding and with any line ends."""
    text, encoding = read_text(path, MAX_BYTES, "a TOML file")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(f"is not valid TOML: {error}\n    {line[:200]!r}") from None
    except (ValueError, RecursionError):
        raise InputError("holds a number too long or a list too deep to be read.") from None
    if encoding == "cp1252" and not repr(data).isascii():
        warnings.warn(
            f"{printable(str(path))} is not UTF-8, so it was read as Windows-1252. "
            "Save it as UTF-8 if its accents look wrong.",
            stacklevel=2,
        )
    return data


def parse_value(text: str) -> Any:
    """Read a value typed at a shell: TOML where it parses, else text that lost its quotes."""
    text = text.strip()
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        is_flat_list = re.fullmatch(r"\[[^\[\]]*\]", text)
        return [parse_value(item) for item in text[1:-1].split(",")] if is_flat_list else text
    return value
