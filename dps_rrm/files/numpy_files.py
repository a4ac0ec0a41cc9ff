"""NumPy's .npy and .npz, listed from their headers and read without pickle."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dps_rrm.files.variable import Other, Variable, stored_array


def npz_variables(file: IO[bytes], stack: ExitStack) -> Iterator[Variable]:
    """The members of a .npz file; ``stack`` keeps it open for their ``load``."""
    archive = stack.enter_context(zipfile.ZipFile(file))
    for member in archive.infolist():
        if (name := member.filename).endswith(".npy"):
            stream = stack.enter_context(archive.open(member))
            yield npy_variable(name[:-4], stream, member.file_size)
        else:
            yield Other(name, "not a NumPy array, and never unpickled")


def npy_variable(name: str, stream: IO[bytes], stored_bytes: int) -> Variable:
    """The one array of a .npy file."""

    def read() -> np.ndarray:
        stream.seek(0)
        return np.load(stream, allow_pickle=False)

    major, _ = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, stored = read_header(stream)
    found, expected = stored_bytes - stream.tell(), math.prod(shape) * stored.itemsize
    fault = f"is truncated, or holds several arrays: it has {found:,} bytes, not {expected:,}"
    return stored_array(name, shape, stored, read, fault="" if found == expected else fault)
