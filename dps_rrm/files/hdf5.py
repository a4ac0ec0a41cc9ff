"""HDF5 files, with NetCDF-4, and MATLAB v7.3 and Octave, which store their axes reversed."""

import math
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import IO

import h5py
import numpy as np

from dps_rrm.files.conventions import ATTRIBUTES, attribute_text, with_conventions
from dps_rrm.files.variable import (
    MATLAB_OTHERS,
    MAX_ENTRIES,
    Container,
    Numeric,
    Other,
    Variable,
    stored_array,
)

_MATLAB_INTERNAL = {"#refs#", "#subsystem#"}
_MATLAB_NUMBERS = ("double", "single", "int", "uint")


def hdf5_variables(file: IO[bytes], stack: ExitStack, from_matlab: bool) -> Iterator[Variable]:
    """The datasets of all groups; ``stack`` keeps the file open for their ``load``.

    Only hard links are followed, since any other link can end in another file.
    """
    return _walk("", stack.enter_context(h5py.File(file, "r")), from_matlab)


def _walk(prefix: str, root: h5py.Group, from_matlab: bool) -> Iterator[Variable]:
    groups, seen = deque([(prefix, root)]), {root.id}
    while groups:
        prefix, group = groups.popleft()
        is_reversed = from_matlab or "OCTAVE_NEW_FORMAT" in group.attrs
        for key in (key for key in group if key not in _MATLAB_INTERNAL):
            name, link = f"{prefix}{key}", group.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):
                yield Other(name, f"a link to {link.path!r}; name that variable instead")
            elif isinstance(link, h5py.ExternalLink):
                yield Other(name, "an external link; open the file that holds the data")
            elif leaf := _leaf(name, item := group[key], is_reversed):
                yield leaf
            elif isinstance(item, h5py.Group) and item.id not in seen:
                seen.add(item.id)
                groups.append((name + ("." if from_matlab else "/"), item))


def _leaf(name: str, item: h5py.HLObject, from_matlab: bool) -> Variable | None:
    """The variable that an object is; ``None`` for a group that only holds others."""
    if isinstance(item, h5py.Dataset):
        return _variable(name, item, from_matlab)
    if "MATLAB_sparse" in item.attrs:
        return Other(name, MATLAB_OTHERS["sparse"])
    if isinstance(item, h5py.Group) and _matlab_class(item) == "struct":
        # A struct array keeps each field as references, which unlike a cell array have no class.
        links = (key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink))
        fields = {f".{key}": item[key] for key in links}
        if fields and all(_holds_references(x) and not _matlab_class(x) for x in fields.values()):
            return _container(name, fields, is_cell=False)
    return None


def _holds_references(item: h5py.HLObject) -> bool:
    inside = isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external)
    return inside and h5py.check_ref_dtype(item.dtype) is h5py.Reference


def _container(name: str, fields: dict[str, h5py.Dataset], is_cell: bool) -> Container:
    first = next(iter(fields.values()))

    def contents(references: tuple[h5py.Reference, ...]) -> Iterator[Variable]:
        for field, reference in zip(fields, references, strict=True):
            item = first.file[reference]
            leaf = _leaf(field, item, True)
            yield from [leaf] if leaf else _walk(f"{field}.", item, True)

    def elements() -> Iterator[Iterator[Variable]]:
        if any(field.shape != first.shape for field in fields.values()):
            raise ValueError("the fields of a struct array differ in size")
        return map(contents, zip(*(field[...].flat for field in fields.values()), strict=True))

    return Container(name, shape=first.shape[::-1], is_cell=is_cell, elements=elements)


def _variable(name: str, dataset: h5py.Dataset, from_matlab: bool) -> Variable:
    matlab_class = _matlab_class(dataset)
    # Asking a virtual dataset for its shape can open its sources.
    if dataset.is_virtual or dataset.external:
        return Other(name, "data in external files, which are never opened; copy it into this one")
    # MATLAB stores an empty array as the list of its lengths.
    if (shape := dataset.shape) is None or dataset.attrs.get("MATLAB_empty", 0):
        return Other(name, "empty")
    if matlab_class == "cell" and _holds_references(dataset):
        return _container(name, {"": dataset}, is_cell=True)
    if matlab_class and not matlab_class.startswith(_MATLAB_NUMBERS):
        return Other(name, MATLAB_OTHERS.get(matlab_class, f"a MATLAB {matlab_class!r}"))
    facts = {"fault": _fault(dataset), "matlab": from_matlab or bool(matlab_class)}
    if facts["matlab"]:
        return stored_array(name, shape[::-1], dataset.dtype, lambda: dataset[...].T, **facts)
    array = stored_array(name, shape, dataset.dtype, lambda: dataset[...], **facts)
    if not isinstance(array, Numeric):
        return array
    stored = ((key, dataset.attrs.get(key)) for key in ATTRIBUTES)
    attributes = {key: x for key, x in stored if not isinstance(x, h5py.Empty | None)}
    defined = dataset.id.get_create_plist().fill_value_defined()
    fill = dataset.fillvalue if defined == h5py.h5d.FILL_VALUE_USER_DEFINED else None
    return with_conventions(replace(array, dimensions=_dimensions(dataset)), attributes, fill)


def _dimensions(dataset: h5py.Dataset) -> tuple[str, ...]:
    """The labels of the axes, or the names of their scales, which are NetCDF's dimensions."""
    labels = np.atleast_1d(dataset.attrs.get("DIMENSION_LABELS", [""] * dataset.ndim))
    names = ["" if label is None else attribute_text(label) for label in labels]
    for axis, scales in enumerate(dataset.attrs.get("DIMENSION_LIST", [])):
        # A copied dataset can refer to scales that were left behind.
        with suppress(KeyError, ValueError, IndexError, OSError):
            names[axis] = names[axis] or (dataset.file[scales[0]].name or "").rpartition("/")[2]
    return tuple(names) if any(names) and len(names) == dataset.ndim else ()


def _matlab_class(item: h5py.HLObject) -> str:
    return attribute_text(item.attrs.get("MATLAB_class", ""))


def _fault(dataset: h5py.Dataset) -> str:
    if math.prod(dataset.chunks or ()) > MAX_ENTRIES:
        return f"is stored in chunks beyond the limit of {MAX_ENTRIES:,} entries"
    if dataset.id.get_storage_size() == 0:
        return "was declared but never written. Check that the program that saved it finished"
    return ""
