"""Give memory that is no longer used back to the operating system."""

import ctypes
import sys


def release_free_memory() -> None:
    """GNU's C library would keep it for the thread that freed it. Elsewhere this does nothing."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
