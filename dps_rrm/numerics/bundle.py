"""Named tuples of arrays that compiled steps pass to each other as one pointer.

Numba spreads a named tuple over the arguments of every call, about ten for each array. With
dozens of arrays, compiling and calling a step then cost more than the step itself.
"""

import zlib
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


class _Bundle(types.Type):
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        # The name goes into the steps' symbols, which must differ between unlike contents.
        checksum = zlib.crc32(str(contents).encode())
        super().__init__(f"{contents.instance_class.__name__}_{checksum:x}")

    @property
    def key(self) -> Any:
        return self.contents


def bundle(cls: Class) -> Class:
    """Mark a ``NamedTuple`` that Python hands to a kernel which allocates nothing.

    Compiled code can read its fields by name, and nothing else. A field of type
    ``Annotated[FloatArray, 4, 8]`` promises that its last axes have those lengths, which become
    constants in the code.
    """

    known: dict[tuple[Any, ...], _Bundle] = {}

    @typeof_impl.register(cls)
    def _(value: Any, _context: Any) -> _Bundle:
        key = tuple(map(_fingerprint, value))
        if key not in known:
            known[key] = _Bundle(types.NamedTuple([numba.typeof(field) for field in value], cls))
        return known[key]

    return cls


def _fingerprint(field: Any) -> Any:
    """All that a field's type depends on, at a small share of the cost of making that type."""
    return (field.dtype, field.ndim, field.flags.num) if hasattr(field, "flags") else type(field)


register_model(_Bundle)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Bundle

    def generic_resolve(self, kind: _Bundle, name: str) -> Any:
        return dict(zip(kind.contents.fields, kind.contents, strict=True)).get(name)


@unbox(_Bundle)
def _unbox(kind: _Bundle, value: Any, c: Any) -> NativeValue:
    """Copy the fields' descriptors into a ``bytes`` object, which never changes."""
    contents = c.unbox(kind.contents, value)
    slot = c.builder.bitcast(cgutils.alloca_once_value(c.builder, contents.value), c.pyapi.cstring)
    size = c.pyapi.py_ssize_t(c.context.get_abi_sizeof(contents.value.type))
    frozen = c.pyapi.bytes_from_string_and_size(slot, size)
    address = c.pyapi.bytes_as_string(frozen)
    return NativeValue(address, contents.is_error, lambda: c.pyapi.decref(frozen))


@lower_getattr_generic(_Bundle)
def _read_field(context: Any, builder: Any, kind: _Bundle, address: Any, name: str) -> Any:
    contents = builder.bitcast(address, context.get_value_type(kind.contents).as_pointer())
    place = kind.contents.fields.index(name)
    field = cgutils.gep_inbounds(builder, contents, 0, place)
    value = _read_constant(builder, field, context.get_value_type(kind.contents[place]))
    lengths = getattr(kind.contents.instance_class.__annotations__[name], "__metadata__", ())
    if not lengths:
        return value
    array = context.make_array(kind.contents[place])(context, builder, value)
    shape = cgutils.unpack_tuple(builder, array.shape)[: -len(lengths)]
    array.shape = cgutils.pack_array(builder, shape + [cgutils.intp_t(n) for n in lengths])
    return array._getvalue()


def _read_constant(builder: Any, address: Any, layout: Any) -> Any:
    """Load what never changes, so that a store into an array does not force another load.

    It goes number by number, since LLVM forgets the promise when it splits a larger load.
    """
    if not isinstance(layout, ir.Aggregate):
        number = builder.load(address)
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number
    value = layout(ir.Undefined)
    for place, element in enumerate(layout.elements):
        part = _read_constant(builder, cgutils.gep_inbounds(builder, address, 0, place), element)
        value = builder.insert_value(value, part, place)
    return value
