"""Users' text, made safe for the places that would otherwise interpret it."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches

_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
_DIRECTION_CONTROLS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey and a font cannot draw."""
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in _UNPRINTABLE or char in _DIRECTION_CONTROLS
        else char
        for char in text
    )


def csv_text(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def folder_name(name: str) -> str:
    """Turn a scenario's name into one path component that every system accepts."""
    safe = re.sub(r"[^\w.-]+", "-", name)[:60].strip(".-") or "scenario"
    return f"scenario-{safe}" if _WINDOWS_DEVICES.fullmatch(safe.split(".")[0]) else safe


def did_you_mean(word: str, choices: Iterable[str], *, cutoff: float = 0.6) -> str:
    """A sentence after a space that suggests the nearest choice, if one is ``cutoff`` alike."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word[:200].casefold(), folded, n=1, cutoff=cutoff)
    return f" Did you mean {printable(folded[matches[0]])}?" if matches else ""
