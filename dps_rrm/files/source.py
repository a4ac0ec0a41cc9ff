"""Opening a path or a file's bytes, and telling the format from the content."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import IO

import numpy as np

from dps_rrm.errors import InputError
from dps_rrm.files.numpy_files import npy_variable, npz_variables
from dps_rrm.files.pieces import unpack
from dps_rrm.files.variable import Numeric, Variable
from dps_rrm.text import printable

Source = str | os.PathLike[str] | bytes
"""A path, or the content of a file."""

MAX_FILE_BYTES = 2**32
MAX_VARIABLES = 10_000
_MAX_LISTED = 30


@dataclass(frozen=True)
class OpenFile:
    """The variables of an open file, and what messages call the file."""

    label: str
    variables: list[Variable]

    def load(self, variable: Numeric) -> np.ndarray:
        with _reporting_damage(self.label):
            return variable.load()

    @cached_property
    def unpacked(self) -> "OpenFile":
        """The file with its cell arrays and struct arrays listed and joined."""
        with _reporting_damage(self.label):
            return OpenFile(self.label, [part for item in self.variables for part in unpack(item)])

    def subject(self, variable: Variable) -> str:
        """What messages call a variable; ``repr`` keeps control characters off the terminal."""
        return f"{variable.name!r} in {self.label}" if variable.name else self.label

    @property
    def listing(self) -> str:
        """What the file holds, to end a message."""
        lines = [f"{item.name[:200]!r}: {item.description}" for item in self.variables]
        if len(lines) > _MAX_LISTED:
            lines[_MAX_LISTED:] = [f"and {len(lines) - _MAX_LISTED:,} more"]
        return "\n  ".join(["It holds:", *lines]) if lines else "It holds no variables."


@contextmanager
def open_file(source: Source) -> Iterator[OpenFile]:
    """List a file's variables from its headers, and keep it open for loading them."""
    label = "the channel file" if isinstance(source, bytes) else printable(os.fspath(source))
    with _open(source, label) as file, ExitStack() as stack:
        with _reporting_damage(label):
            variables = list(islice(_variables(file, stack), MAX_VARIABLES + 1))
        if len(variables) > MAX_VARIABLES:
            raise InputError(f"{label} has more variables than the limit of {MAX_VARIABLES:,}.")
        yield OpenFile(label, variables)


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file within the size limit, for a machine that cannot see the file."""
    with _open(path, printable(os.fspath(path))) as file:
        return file.read()


def _open(source: Source, label: str) -> IO[bytes]:
    path = "" if isinstance(source, bytes) else os.path.expanduser(source)
    try:
        if (len(source) if isinstance(source, bytes) else os.path.getsize(path)) > MAX_FILE_BYTES:
            raise InputError(
                f"{label} is too large: the limit is {MAX_FILE_BYTES >> 30} GiB. "
                "Split it along a batch, time or frequency axis."
            )
        # Opening a pipe would wait for its writer, and none of the formats can be read from one.
        if path and not os.path.isfile(path):
            raise InputError(f"{label} is a folder, a pipe or a device, not a file.")
        return io.BytesIO(source) if isinstance(source, bytes) else open(path, "rb")
    except FileNotFoundError:
        raise InputError(f"{label} does not exist.") from None
    except OSError as error:
        raise InputError(f"{label} cannot be opened: {error.strerror}.") from None


def _variables(file: IO[bytes], stack: ExitStack) -> Iterator[Variable]:
    """SciPy and h5py are slow to import, so each is loaded only for a file that needs it."""
    head, is_hdf5 = file.read(128), _is_hdf5(file)
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    if head.startswith(b"\x93NUMPY"):
        yield npy_variable("", file, size)
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from npz_variables(file, stack)
    elif head.startswith((b"CDF\x01", b"CDF\x02")):
        from dps_rrm.files.netcdf3 import netcdf3_variables

        yield from netcdf3_variables(file, stack)
    elif is_hdf5:
        from dps_rrm.files.hdf5 import hdf5_variables

        yield from hdf5_variables(file, stack, from_matlab=head.startswith(b"MATLAB"))
    elif head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):  # MATLAB's version, in either byte order.
        from dps_rrm.files.matlab import matlab_variables

        yield from matlab_variables(file)
    else:
        raise InputError(
            f"is truncated or in an unknown format: its {size:,} bytes begin with {head[:40]!r}. "
            "Channels are read from .npy, .npz, HDF5, NetCDF (but not CDF-5) and MATLAB -v6, -v7 "
            "and -v7.3 files. Unpack a compressed file first."
        )


def _is_hdf5(file: IO[bytes]) -> bool:
    """The signature is at 0, or behind a block of 512, 1024, ... bytes such as MATLAB's header."""
    for offset in (0, *(2**power for power in range(9, 32))):
        file.seek(offset)
        if file.read(8) == b"\x89HDF\r\n\x1a\n":
            return True
    return False


@contextmanager
def _reporting_damage(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{label} {error}") from None
    except MemoryError:
        raise InputError(f"{label} does not fit in the free memory.") from None
    except Exception as error:  # zipfile, zlib, h5py and NumPy's header parser share no base class.
        raise InputError(
            f"{label} is truncated or damaged ({printable(str(error)[:200])}). "
            "Copy or save it again."
        ) from error
