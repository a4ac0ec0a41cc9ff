"""Read a text file in whichever encoding an editor or a spreadsheet saved it."""

import re
from pathlib import Path

from charset_normalizer import from_bytes

from dps_rrm.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]


def read_text(path: Path, max_bytes: int, what: str) -> tuple[str, str]:
    """The text with plain line ends, and its encoding. Messages call the file ``what``."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(raw) > max_bytes:
        raise InputError(f"is over {max_bytes:,} bytes, which is too large for {what}.")
    # The library's own ranking can prefer Windows-1252 for UTF-8 with a few signs such as −.
    matches = from_bytes(raw, cp_isolation=_ENCODINGS, threshold=1)
    match = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    if match is None or "\x00" in (text := str(match)):
        raise InputError(f"is not plain text, or is damaged. Save it as {what} in UTF-8.")
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text), match.encoding
