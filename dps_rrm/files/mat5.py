"""MATLAB's Level 5 format, which ``save -v6`` and ``save -v7`` write.

``scipy.io`` can see into a struct only by loading all of it, and does not say which arrays are
complex. Choosing a variable and refusing a large one from the headers needs both.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import IO

import numpy as np

from dps_rrm.files.variable import (
    MAX_ENTRIES,
    Container,
    Numeric,
    Other,
    Variable,
    complex_type,
    join_parts,
)

HEADER_BYTES = 128
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
"""By the last four bytes of the header."""

SPARSE_MATRIX = "a sparse matrix; save full(...) of it"

_MATRIX, _COMPRESSED = 14, 15
_STORED_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
}  # fmt: skip
_NUMBER_CLASSES = {
    6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8",
}  # fmt: skip
_OTHER_CLASSES = {4: "text", 5: SPARSE_MATRIX}
_CELL_CLASS, _STRUCT_CLASS, _OPAQUE_CLASS = 1, 2, 17
_COMPLEX_FLAG, _LOGICAL_FLAG = 0x800, 0x200
_BLOCK_BYTES = 2**20
_MAX_FIELD_BYTES = 16 * MAX_ENTRIES + _BLOCK_BYTES


@dataclass(frozen=True)
class _Extent:
    """Where one top-level variable lies in the file."""

    file: IO[bytes]
    order: str
    start: int
    stop: int
    compressed: bool


class _Stream:
    """The elements of one top-level variable, inflated only as far as they are read."""

    def __init__(self, extent: _Extent) -> None:
        self.extent = extent
        self.position = 0
        self._offset = extent.start
        self._inflater = zlib.decompressobj()

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            block = self._next_block(min(count - len(data), _BLOCK_BYTES))
            if not block:
                raise EOFError("a variable ends early")
            data += block
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        if not self.extent.compressed:
            self.position, self._offset = position, self.extent.start + position
        while self.position < position:
            self.read(min(position - self.position, _BLOCK_BYTES))

    def verify(self) -> None:
        """Inflate to the end, where zlib compares its checksum."""
        if self.extent.compressed:
            while self._next_block(_BLOCK_BYTES):
                pass
            if not self._inflater.eof:
                raise EOFError("a variable ends before its checksum")

    def tag(self) -> tuple[int, int]:
        """Read the type and length in bytes of the next element."""
        self.skip_to(self.position + -self.position % 8)
        (word,) = self.unpack("I", self.read(4))
        if word >> 16:  # Up to four bytes of data share eight with a short tag.
            return word & 0xFFFF, word >> 16
        return word, self.unpack("I", self.read(4))[0]

    def header_element(self) -> bytearray:
        _, length = self.tag()
        if length > _BLOCK_BYTES:
            raise ValueError(f"a variable's header claims {length:,} bytes")
        return self.read(length)

    def unpack(self, layout: str, data: bytearray) -> tuple[int, ...]:
        return struct.unpack(self.extent.order + layout, data)

    def _next_block(self, limit: int) -> bytes:
        if not self.extent.compressed:
            return self._stored(limit)
        while not self._inflater.eof:
            stored = self._inflater.unconsumed_tail or self._stored(2**16)
            block = self._inflater.decompress(stored, limit)
            if block or not stored:
                return block
        return b""

    def _stored(self, limit: int) -> bytes:
        self.extent.file.seek(self._offset)
        block = self.extent.file.read(max(0, min(limit, self.extent.stop - self._offset)))
        self._offset += len(block)
        return block


class _Reader:
    """Keeps its place in a top-level variable, so that its pieces are inflated in one pass."""

    def __init__(self, extent: _Extent) -> None:
        self._extent = extent
        self._stream: _Stream | None = None
        self._verified = False

    def at(self, position: int) -> _Stream:
        if self._stream is None or self._stream.position > position:
            self._stream = _Stream(self._extent)
        self._stream.skip_to(position)
        return self._stream

    def load(self, position: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        stream = self.at(position)
        numbers = _part(stream, shape)
        if dtype.kind == "c":
            numbers = join_parts(numbers, _part(stream, shape))
        if not self._verified:
            self._stream = None
            stream.verify()
            self._verified = True
        return numbers.astype(dtype, copy=False)


def mat5_variables(file: IO[bytes], _: ExitStack) -> Iterator[Variable]:
    """All variables, with the fields of structs as ``name.field``."""
    for extent in _extents(file):
        stream = _Stream(extent)
        stream.tag()
        # MATLAB keeps the state of objects in a variable without a name.
        yield from (variable for variable in _walk(stream, _Reader(extent)) if variable.name)


def _extents(file: IO[bytes]) -> Iterator[_Extent]:
    size = file.seek(0, io.SEEK_END)
    file.seek(HEADER_BYTES - 4)
    order = BYTE_ORDERS[file.read(4)]
    start = HEADER_BYTES
    while start < size:
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(8).ljust(8, b"\0"))
        stop = start + 8 + length
        if stop > size:
            raise EOFError(f"it has {size:,} bytes, and a variable needs {stop:,}")
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"there is no variable at byte {start:,}")
        compressed = kind == _COMPRESSED
        yield _Extent(file, order, start + 8 if compressed else start, stop, compressed)
        start = stop


def _walk(stream: _Stream, reader: _Reader, field_name: str | None = None) -> Iterator[Variable]:
    flags, _ = stream.unpack("II", stream.header_element())
    matlab_class = flags & 0xFF
    lengths = bytearray() if matlab_class == _OPAQUE_CLASS else stream.header_element()
    shape = stream.unpack(f"{len(lengths) // 4}I", lengths)
    own_name = stream.header_element().decode(errors="replace")
    name = own_name if field_name is None else field_name
    if matlab_class == _STRUCT_CLASS and math.prod(shape) == 1:
        yield from _members(stream, reader, [name + field for field in _fields(stream)])
    elif matlab_class in (_CELL_CLASS, _STRUCT_CLASS):
        is_cell = matlab_class == _CELL_CLASS
        elements = partial(_elements, reader, stream.position, math.prod(shape), is_cell)
        yield Container(name, shape=shape, is_cell=is_cell, elements=elements)
    elif not math.prod(shape):
        yield Other(name, "empty")
    elif matlab_class not in _NUMBER_CLASSES:
        yield Other(name, _OTHER_CLASSES.get(matlab_class, "a MATLAB object"))
    elif flags & _LOGICAL_FLAG:
        yield Other(name, "true/false values")
    else:
        dtype = np.dtype(_NUMBER_CLASSES[matlab_class])
        dtype = complex_type(dtype) if flags & _COMPLEX_FLAG else dtype
        load = partial(reader.load, stream.position, shape, dtype)
        yield Numeric(name, shape, dtype, load, matlab=True)


def _fields(stream: _Stream) -> list[str]:
    (width,) = stream.unpack("I", stream.header_element())
    names = stream.header_element()
    fields = (names[start : start + width] for start in range(0, len(names), max(width, 1)))
    return ["." + field.partition(b"\0")[0].decode(errors="replace") for field in fields]


def _elements(
    reader: _Reader, position: int, count: int, is_cell: bool
) -> Iterator[Iterator[Variable]]:
    stream = reader.at(position)
    names = [""] if is_cell else _fields(stream)
    for _ in range(count):
        yield _members(stream, reader, names, whole=True)


def _members(
    stream: _Stream, reader: _Reader, names: list[str], whole: bool = False
) -> Iterator[Variable]:
    """The next arrays, under these names; ``whole`` leaves the stream behind the last."""
    end = stream.position
    for name in names:
        stream.skip_to(end)
        _, length = stream.tag()
        end = stream.position + length
        yield from _walk(stream, reader, name) if length else [Other(name, "empty")]
        if length > _MAX_FIELD_BYTES and not whole:
            # Reaching the next field would mean inflating all of this one.
            struct_name = name.rpartition(".")[0]
            yield Other(f"{struct_name}.*", "later fields, behind one beyond the size limit")
            return
    if whole:
        stream.skip_to(end)


def _part(stream: _Stream, shape: tuple[int, ...]) -> np.ndarray:
    """Read a real or imaginary part, which MATLAB stores in the smallest type that holds it."""
    kind, length = stream.tag()
    if kind not in _STORED_TYPES:
        raise ValueError(f"numbers have the unknown type {kind}")
    stored = np.dtype(stream.extent.order + _STORED_TYPES[kind])
    if length != math.prod(shape) * stored.itemsize:
        raise ValueError(f"{length:,} bytes do not fill the shape {list(shape)}")
    return np.frombuffer(stream.read(length), stored).reshape(shape, order="F")
