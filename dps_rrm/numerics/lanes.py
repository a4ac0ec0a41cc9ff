"""Short vectors of real and complex numbers for compiled code.

Each value is an LLVM vector of ``LANES`` doubles (two for a complex one), with ``+``, ``-``, ``*``
and ``/``. LLVM picks the instructions, so the same source serves AVX2, NEON and plain SSE2.
In memory a complex value is its ``LANES`` real parts followed by its imaginary parts.
"""

import math
import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from dps_rrm.arrays import FloatArray

LANES = 4

RealLanes = Annotated[FloatArray, LANES]
"""A bundle's array whose last axis is one vector; likewise ``ComplexLanes``."""
ComplexLanes = Annotated[FloatArray, 2 * LANES]

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_INDEX = ir.IntType(32)
_FUSE = ("contract",)


def aligned_zeros(shape: tuple[int, ...]) -> FloatArray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    count = math.prod(shape)
    memory = np.zeros(count + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + count].reshape(shape)


class _Real(types.Type):
    pass


class _Complex(types.Type):
    pass


_real = _Real("RealLanes")
_complex = _Complex("ComplexLanes")
register_model(_Real)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Complex)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


def _parts(builder: Any, value: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, value, 2) if value.type == _PAIR else [value]


def _join(builder: Any, parts: list[Any]) -> Any:
    return cgutils.pack_array(builder, parts) if len(parts) == 2 else parts[0]


def _partwise(name: str) -> Callable[..., Any]:
    """An instruction applied to each part; a real left operand serves both parts."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        lefts, rights = _parts(builder, left), _parts(builder, right)
        pairs = zip(lefts * len(rights), rights, strict=False)
        return _join(builder, [getattr(builder, name)(x, y, flags=_FUSE) for x, y in pairs])

    return emit


def _complex_product(builder: Any, left: Any, right: Any) -> Any:
    ac, ad, bc, bd = (
        builder.fmul(x, y, flags=_FUSE)
        for x in _parts(builder, left)
        for y in _parts(builder, right)
    )
    return _join(builder, [builder.fsub(ac, bd, flags=_FUSE), builder.fadd(ad, bc, flags=_FUSE)])


def _define(operations: list[Any], left: Any, right: Any, emit: Callable[..., Any]) -> None:
    def typer(x: Any, y: Any) -> Any:
        return right if (x, y) == (left, right) else None

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        lower_builtin(operation, type(left), type(right))(
            lambda context, builder, signature, args: emit(builder, *args)
        )


for _kind in (_real, _complex):
    _define([operator.add, operator.iadd], _kind, _kind, _partwise("fadd"))
    _define([operator.sub], _kind, _kind, _partwise("fsub"))
    _define([operator.mul], _real, _kind, _partwise("fmul"))
_define([operator.mul], _complex, _complex, _complex_product)
_define([operator.truediv], _real, _real, _partwise("fdiv"))


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of ``array[index]``, the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    index += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(index))
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _addresses(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Where the real and the imaginary lanes lie."""
    first = _pointer(context, builder, signature, args)
    second = builder.gep(first, [context.get_constant(types.intp, LANES)])
    return [builder.bitcast(pointer, _VECTOR.as_pointer()) for pointer in (first, second)]


def _loader(kind: Any, num_parts: int) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = _addresses(context, builder, signature, args)[:num_parts]
        return _join(builder, [builder.load(at, align=8, typ=_VECTOR) for at in addresses])

    def read(typing: Any, array: Any, index: Any) -> Any:
        """The lanes that start at ``array[index]``; missing indices are zero."""
        return kind(array, index), emit

    return intrinsic(read)


load = _loader(_real, 1)
load_complex = _loader(_complex, 2)


@intrinsic
def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        addresses = _addresses(context, builder, signature, args)
        for part, at in zip(_parts(builder, args[2]), addresses, strict=False):
            builder.store(part, at, align=8)

    return types.none(array, index, value), emit


store: Any = _store
"""``store(array, index, value)`` writes lanes where ``load`` reads them."""


@intrinsic
def _gather(typing: Any, array: Any, index: Any, offsets: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number = ir.VectorType(ir.DoubleType(), 2)
        first = builder.bitcast(_pointer(context, builder, signature, args), number.as_pointer())
        parts = [_VECTOR(ir.Undefined)] * 2
        for lane, offset in enumerate(cgutils.unpack_tuple(builder, args[2])):
            value = builder.load(builder.gep(first, [offset], source_etype=number), align=8)
            for part in range(2):
                scalar = builder.extract_element(value, _INDEX(part))
                parts[part] = builder.insert_element(parts[part], scalar, _INDEX(lane))
        return _join(builder, parts)

    return _complex(array, index, types.UniTuple(types.intp, LANES)), emit


gather: Any = _gather
"""``gather(array, index, offsets)``: the complex elements that many places after ``index``."""


@intrinsic
def _scatter(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        order = [lane + part * LANES for lane in range(LANES) for part in range(2)]
        mask = ir.VectorType(_INDEX, 2 * LANES)(order)
        numbers = builder.shuffle_vector(*_parts(builder, args[2]), mask)
        first = _pointer(context, builder, signature, args)
        builder.store(numbers, builder.bitcast(first, numbers.type.as_pointer()), align=8)

    return types.none(array, index, _complex), emit


scatter: Any = _scatter
"""``scatter(array, index, value)`` writes lanes to the complex elements from ``index`` on."""


@intrinsic
def _lane_offsets(typing: Any, array: Any, index: Any, last: Any, stride: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _pointer(context, builder, signature, args)
        room = builder.sub(args[2], builder.extract_value(args[1], 0))
        offsets = []
        for lane in map(room.type, range(LANES)):
            at = builder.select(builder.icmp_signed("<", lane, room), lane, room)
            offsets.append(builder.mul(builder.load(builder.gep(first, [at])), args[3]))
        return cgutils.pack_array(builder, offsets)

    return types.UniTuple(types.intp, LANES)(array, index, types.intp, types.intp), emit


lane_offsets: Any = _lane_offsets
"""``lane_offsets(array, (first,), last, stride)``: ``stride * array[min(first + lane, last)]``."""


@intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_pointer(context, builder, signature, args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _INDEX(0), _INDEX(2), _INDEX(1)])  # Data, to be read soon.

    return types.none(array, index), emit


prefetch: Any = _prefetch
"""``prefetch(array, index)`` asks for that cache line. An index past the end is harmless."""


def _unary(result: Callable[[Any], Any], emit: Callable[[Any, Any], Any]) -> Any:
    def apply(typing: Any, value: Any) -> Any:
        return result(value)(value), lambda context, builder, _, args: emit(builder, args[0])

    return intrinsic(apply)


def _splat(builder: Any, scalar: Any) -> Any:
    is_real = scalar.type == ir.DoubleType()
    vectors = []
    for part in [scalar] if is_real else cgutils.unpack_tuple(builder, scalar, 2):
        first = builder.insert_element(_VECTOR(ir.Undefined), part, _INDEX(0))
        vectors.append(builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None)))
    return _join(builder, vectors)


def _conj(builder: Any, value: Any) -> Any:
    real, imag = _parts(builder, value)
    return _join(builder, [real, builder.fneg(imag)])


def _abs2(builder: Any, value: Any) -> Any:
    return builder.fadd(*_parts(builder, _partwise("fmul")(builder, value, value)), flags=_FUSE)


@intrinsic
def _add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (real, imag), (a, b), (c, d) = (_parts(builder, value) for value in args)
        for x, y, z in ((a, c, d), (b, builder.fneg(d), c)):
            real = builder.fadd(real, builder.fmul(x, y, flags=_FUSE), flags=_FUSE)
            imag = builder.fadd(imag, builder.fmul(x, z, flags=_FUSE), flags=_FUSE)
        return _join(builder, [real, imag])

    return _complex(total, left, right), emit


add_product: Any = _add_product
"""``total + left * right`` for complex lanes, in four fused multiply-adds."""


def _sqrt(builder: Any, value: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    root = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64")
    return builder.call(root, [value])


def _any_positive(builder: Any, value: Any) -> Any:
    mask = builder.bitcast(builder.fcmp_ordered(">", value, _VECTOR(None)), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


def _lane_sum(builder: Any, value: Any) -> Any:
    lanes = [builder.extract_element(value, _INDEX(lane)) for lane in range(LANES)]
    while half := len(lanes) // 2:
        lanes = [builder.fadd(*pair) for pair in zip(lanes[:half], lanes[half:], strict=True)]
    return lanes[0]


lane_sum = _unary(lambda _: types.float64, _lane_sum)
any_positive = _unary(lambda _: types.boolean, _any_positive)
splat = _unary({types.float64: _real, types.complex128: _complex}.get, _splat)
"""The same real or complex number in every lane."""
conj = _unary(lambda _: _complex, _conj)
real_part = _unary(lambda _: _real, lambda builder, value: _parts(builder, value)[0])
imag_part = _unary(lambda _: _real, lambda builder, value: _parts(builder, value)[1])
abs2 = _unary(lambda _: _real, _abs2)
sqrt = _unary(lambda _: _real, _sqrt)


@intrinsic
def _where_above(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args[:2]), *args[2:])

    return _real(_real, _real, _real, _real), emit


where_above: Any = _where_above
"""``where_above(a, b, x, y)`` is ``x if a > b else y`` in each lane."""
