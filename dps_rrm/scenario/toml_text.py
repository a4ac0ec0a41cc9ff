"""Read TOML as editors save it, and explain what they get wrong."""

import re
import tomllib
import unicodedata
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from dps_rrm.errors import InputError
from dps_rrm.scenario.decoding import read_text
from dps_rrm.text import printable

MAX_BYTES = 1_000_000

_HINTS = {
    r"[“”„‘’«»]": 'Use straight quotes (").',
    r"=.*[−–]\s*\d": "Use the keyboard's minus sign (-).",
    r'=\s*"[^"]*\\': "Write a Windows path with / or between single quotes.",
    r"=\s*[-+]?\d[\d.]*[,' ]\d": "Write numbers as 1234.5, and lists as [1, 2].",
    r"=\s*[-+]?(\.\d|\d+\.(?!\d)|0\d)": "Write numbers as 0.5, 5.0 or 5.",
    r"=\s*[-+]?[\d.]+\s*(?![eE][-+]?\d)[^\W\d_]|=.*\d\s*%": "Leave out the unit: the key names it.",
    r"(?i)=\s*(true|false|yes|no|on|off)\s*$": "Write true or false, in lower case.",
    r"=\s*$": "Give a value, or remove the line to get the default.",
    r"=\s*\[?\s*[^\W\d]": 'Put text in double quotes, as in "dps".',
    r"^\s*(;|//|%)": "Start comments with #.",
    r"^\s*[\w.-]+\s*:": "Write key = value.",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file in any Unicode encoding and with any line ends."""
    text, guessed = read_text(path, MAX_BYTES, "a scenario file")
    data = _parse(_plain_text(text))
    if guessed and not repr(data).isascii():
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


def _plain_text(text: str) -> str:
    if "\x00" in text or text.startswith("{\\rtf"):
        raise InputError("is not plain text. A scenario is a TOML file: see `dps-rrm scenarios`.")
    return text


def _without_page_layout(text: str) -> str:
    """Undo what copying from a web page adds: code fences, and spaces that are not plain."""
    text = re.sub(r"(?m)^```\w*$|[\u200b\u2060]", "", text)
    return "".join(" " if unicodedata.category(char) == "Zs" else char for char in text)


def _parse(text: str) -> dict[str, Any]:
    try:
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        text = _without_page_layout(text)
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(text, str(error))) from None
    except (ValueError, RecursionError):
        raise InputError("holds a number too long or a list too deep to be read.") from None


def _explain(text: str, reason: str) -> str:
    """Add the offending line, and how to mend it, to the parser's reason."""
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", reason)
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1][:200]
    return f"is not valid TOML: {reason}\n    {printable(line)}\n{_hint(line, reason)}".rstrip()


def _hint(line: str, reason: str) -> str:
    if reason.startswith(("Cannot overwrite", "Cannot declare")):
        return "This is given twice: keep one."
    code = line.split("#")[0]
    for char in code:
        if unicodedata.category(char) == "Cf":
            return f"Remove the invisible {unicodedata.name(char).lower()}."
    return next((hint for pattern, hint in _HINTS.items() if re.search(pattern, code)), "")
