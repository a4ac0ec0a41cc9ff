"""The files that MATLAB's ``save -v6`` and ``save -v7`` write, through SciPy.

SciPy says what a struct holds, and whether an array is complex, only by loading it. So every
variable whose header is within the size limits is loaded when the file is opened.
"""

import math
import zlib
from collections.abc import Iterator
from functools import partial
from struct import unpack_from
from typing import IO, Any

import numpy as np
from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

from dps_rrm.files.pieces import MAX_PIECES, too_many_pieces
from dps_rrm.files.variable import MATLAB_OTHERS, MAX_ENTRIES, Container, Numeric, Other, Variable

_MATRIX, _COMPRESSED, _COMPLEX_FLAG = 14, 15, 0x800
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def matlab_variables(file: IO[bytes]) -> Iterator[Variable]:
    """All variables, with the fields of structs as ``name.field``."""
    for name, part in varmats_from_mat(file):
        # SciPy calls an object "None", and MATLAB keeps the objects' state under no name.
        if name in ("None", ""):
            continue
        ((_name, shape, kind),) = whosmat(part)
        if kind in MATLAB_OTHERS:
            yield Other(name, MATLAB_OTHERS[kind])
        elif kind in ("cell", "struct") and math.prod(shape) > MAX_PIECES:
            yield too_many_pieces(name)
        elif math.prod(shape) > MAX_ENTRIES:  # Listed for the message that refuses it.
            yield Numeric(name, shape, np.dtype(complex), partial(np.empty, 0), matlab=True)
        else:
            data = memoryview(part.getvalue())
            _check_tags(data[128:], "<" if data[126:128] == b"IM" else ">")
            yield from _walk(name, loadmat(part)[name])
        part.close()


def _check_tags(data: memoryview, order: str) -> list[int]:
    """The types of a run of elements. SciPy crashes where it expects numbers and finds none."""
    kinds, at = [], 0
    while at < len(data):
        kind, size = unpack_from(f"{order}II", data, at)
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # Small data is in the tag.
        body, at = data[at + 8 : at + 8 + size], at + 8 + size + -size % 8
        if kind == _COMPRESSED:
            _check_tags(memoryview(zlib.decompress(body)), order)
        elif kind == _MATRIX and size:
            flags, _, shape_type, shape_bytes = unpack_from(f"{order}4I", body, 8)
            inner, has_shape = _check_tags(body, order), shape_type < 2**16 and shape_bytes >= 8
            needed = 4 + bool(flags & _COMPLEX_FLAG) + 2 * (flags & 0xFF == 5)  # 5 is sparse.
            is_whole = has_shape and len(inner) >= needed and {*inner} <= _PLAIN_TYPES
            if 4 <= flags & 0xFF <= 15 and not is_whole:  # The classes of text and numbers.
                raise ValueError("an array lacks its numbers")
        kinds.append(kind)
    return kinds


def _walk(name: str, value: Any) -> Iterator[Variable]:
    if type(value) is not np.ndarray:
        yield Other(name, MATLAB_OTHERS["sparse"] if hasattr(value, "nnz") else "a MATLAB object")
    elif not value.size:
        yield Other(name, "empty")
    elif value.dtype.names and value.size == 1:
        yield from _fields(name, value.flat[0])
    elif value.dtype.hasobject:
        is_cell = not value.dtype.names
        contents = partial(_walk if is_cell else _fields, "")
        elements = partial(map, contents, value.ravel(order="F"))
        yield Container(name, shape=value.shape, is_cell=is_cell, elements=elements)
    elif value.dtype.kind in "iufc":
        yield Numeric(name, value.shape, value.dtype, lambda: value, matlab=True)
    else:
        yield Other(name, "text")


def _fields(name: str, struct: np.void) -> Iterator[Variable]:
    for field in struct.dtype.names or ():
        yield from _walk(f"{name}.{field}", struct[field])
