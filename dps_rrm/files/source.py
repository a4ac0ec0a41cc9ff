"""Opening a path or a file's bytes, and telling the format from the content."""

import io
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from dps_rrm.errors import InputError
from dps_rrm.files.numpy_files import npy_variables, npz_variables
from dps_rrm.files.pieces import unpack
from dps_rrm.files.variable import Numeric, Variable

Source = str | os.PathLike[str] | bytes
"""A path, or the content of a file."""

MAX_FILE_BYTES = 2**32
MAX_VARIABLES = 10_000

_Lister = Callable[[IO[bytes], ExitStack], Iterator[Variable]]
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_FOREIGN = {
    rb"\Z": "is empty",
    rb"MATL|\x93N|\x89H|PK\x03?\Z": "is truncated or damaged: its header is incomplete",
    rb"\x80[\x02-\x05]": "is a Python pickle, which is never unpickled",
    rb"\x1f\x8b|BZh|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd": "is compressed; unpack it first",
    rb"version https://git-lfs": "is a Git LFS pointer; fetch the data with git lfs pull",
    rb"# Created by Octave|Octave-1-": "is in Octave's own format; save it with -v7",
    rb"(?i)\s*<(!doctype|html)": "is a web page, perhaps from a failed download",
    rb"CDF\x05": "is NetCDF's CDF-5; convert it with nccopy -k nc4",
    rb"PAR1": "is a Parquet table",
    rb"(?s).{12}(\x00{4}|\x01\x00{3}|\x00{3}\x01).{4}[A-Za-z]\w*\x00": (
        "looks like a MATLAB v4 file; save it with -v7"
    ),
    rb"(\xef\xbb\xbf)?[\s -~]+\Z": "is text",
}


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


@contextmanager
def open_file(source: Source) -> Iterator[OpenFile]:
    """List a file's variables from its headers, and keep it open for loading them."""
    label = _label(source)
    with ExitStack() as stack:
        file = stack.enter_context(_open(source))
        lister = _lister(file, label)
        with _reporting_damage(label):
            variables = list(islice(lister(file, stack), MAX_VARIABLES + 1))
        if len(variables) > MAX_VARIABLES:
            raise InputError(f"{label} has more variables than the limit of {MAX_VARIABLES:,}.")
        yield OpenFile(label, variables)


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file within the size limit, for a machine that cannot see the file."""
    with _open(path) as file:
        return file.read()


def _label(source: Source) -> str:
    if isinstance(source, bytes):
        return "the channel file"
    path = os.fspath(source)
    return path if path.isprintable() else repr(path)


def _open(source: Source) -> IO[bytes]:
    if isinstance(source, bytes):
        _check_size(len(source), _label(source))
        return io.BytesIO(source)
    path, label = Path(os.path.expanduser(source)), _label(source)
    try:
        status = path.stat()
        # Opening a pipe would wait for its writer, and none of the formats can be read from one.
        if not stat.S_ISREG(status.st_mode):
            what = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{label} is {what}, not a file.")
        _check_size(status.st_size, label)
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{label} does not exist.") from None
    except OSError as error:
        raise InputError(f"{label} cannot be opened: {error.strerror}.") from None


def _check_size(size: int, label: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{label} is too large: {size:,} bytes, and the limit is {MAX_FILE_BYTES >> 30} GiB. "
            "Split it along a batch, time or frequency axis."
        )


def _lister(file: IO[bytes], label: str) -> _Lister:
    head = file.read(128)
    if head.startswith(b"\x93NUMPY"):
        return npy_variables
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npz_variables
    if head.startswith((b"CDF\x01", b"CDF\x02")):
        from dps_rrm.files.netcdf3 import netcdf3_variables  # SciPy is slow to import.

        return netcdf3_variables
    if _is_hdf5(file):
        from dps_rrm.files.hdf5 import hdf5_variables  # h5py is slow to import.

        return hdf5_variables
    if head[124:] in (b"\x00\x01IM", b"\x01\x00MI"):  # MATLAB's version, in either byte order.
        from dps_rrm.files.matlab import matlab_variables

        return matlab_variables
    causes = (cause for pattern, cause in _FOREIGN.items() if re.match(pattern, head))
    raise InputError(
        f"{label} {next(causes, 'is in an unknown format')}. "
        "Channels are read from .npy, .npz, HDF5, NetCDF and MATLAB .mat files."
    )


def _is_hdf5(file: IO[bytes]) -> bool:
    """The signature is at 0, or behind a block of 512, 1024, ... bytes such as MATLAB's header."""
    for offset in (0, *(2**power for power in range(9, 32))):
        file.seek(offset)
        if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
            return True
    return False


@contextmanager
def _reporting_damage(label: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"{label} does not fit in the free memory.") from None
    except Exception as error:  # zipfile, zlib, h5py and NumPy's header parser share no base class.
        truncated = isinstance(error, EOFError) or re.search("truncated|EOF", str(error))
        detail = str(error).partition("\n")[0][:200].encode("unicode_escape").decode()
        raise InputError(
            f"{label} is {'truncated' if truncated else 'truncated or damaged'} "
            f"({detail or type(error).__name__}). Copy or save it again."
        ) from error
