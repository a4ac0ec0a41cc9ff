"""NumPy's .npy and .npz, listed from their headers and read without pickle."""

import io
import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

import numpy as np
from numpy.lib import format as npy

from dps_rrm.files.variable import Numeric, Other, Variable, as_numbers, describe_type, number_type


def npy_variables(file: IO[bytes], _: ExitStack) -> Iterator[Variable]:
    """The one, unnamed array of a .npy file."""
    yield _variable("", file, file.seek(0, io.SEEK_END))


def npz_variables(file: IO[bytes], stack: ExitStack) -> Iterator[Variable]:
    """The members of a .npz file; ``stack`` keeps it open for their ``load``."""
    archive = stack.enter_context(zipfile.ZipFile(file))
    for member in archive.infolist():
        name = member.filename
        if name.endswith(".npy"):
            yield _variable(name[:-4], stack.enter_context(archive.open(member)), member.file_size)
        else:
            yield Other(name, "not a NumPy array, and never unpickled")


def _variable(name: str, stream: IO[bytes], stored_bytes: int) -> Variable:
    def load() -> np.ndarray:
        stream.seek(0)
        return as_numbers(np.load(stream, allow_pickle=False))

    stream.seek(0)
    major, _ = npy.read_magic(stream)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, _, stored = read_header(stream)
    if stored.hasobject:
        return Other(name, "Python objects, which are never unpickled; save one plain array")
    if (dtype := number_type(stored)) is None:
        return Other(name, describe_type(stored))
    found, expected = stored_bytes - stream.tell(), math.prod(shape) * stored.itemsize
    cause = "is truncated" if found < expected else "is damaged, or holds several arrays"
    fault = f"{cause}: it has {found:,} bytes, and its shape needs {expected:,}. Save it again"
    return Numeric(name, shape, dtype, load, fault="" if found == expected else fault)
