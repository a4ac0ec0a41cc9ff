"""Read a text file in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from dps_rrm.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it has to be tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, max_bytes: int, what: str) -> tuple[str, bool]:
    """The text with plain line ends, and whether its encoding had to be guessed."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(raw) > max_bytes:
        raise InputError(f"is over {max_bytes:,} bytes, which is too large for {what}.")
    text, guessed = _decode(raw)
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "")).removesuffix("\x1a"), guessed


def _decode(raw: bytes) -> tuple[str, bool]:
    encoding = _unicode_encoding(raw)
    try:
        return raw.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"is damaged {encoding.upper()} text. Save it as UTF-8.") from None
    # Keys and numbers are ASCII, so a wrong code page can garble a label but never a result.
    # Only the stray bytes are guessed: a file edited in two programs may be UTF-8 elsewhere.
    text = raw.decode(errors="surrogateescape")
    return re.sub("[\udc80-\udcff]", _as_windows_1252, text), True


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def _unicode_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # The text starts with an ASCII character, whose zero byte gives unmarked UTF-16 away.
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
