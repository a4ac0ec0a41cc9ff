"""Short LLVM code for ``a[i, j]``, the commonest operation in a step.

Numba's general code for indexing is about three times as long, and compile time grows with it.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.np.arrayobj import load_item, store_item

# The places of these fields in Numba's description of an array.
_SIZE, _DATA, _SHAPE, _STRIDES = 2, 4, 5, 6


class _Lower(Lower):
    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        kind, axes = self.typeof(array.name), self._axes(array, index)
        if not axes:
            return super().lower_getitem(result, expr, array, index, signature)
        if axes == kind.ndim:
            value = load_item(self.context, self.builder, kind, self._locate(array, index)[0])
        else:
            value = self._view(array, index, signature.return_type)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_setitem(self, array: Any, index: Any, source: Any, signature: Any) -> Any:
        kind, axes = self.typeof(array.name), self._axes(array, index)
        if not axes or axes < kind.ndim:
            return super().lower_setitem(array, index, source, signature)
        value = self.loadvar(source.name)
        value = self.context.cast(self.builder, value, self.typeof(source.name), kind.dtype)
        return store_item(self.context, self.builder, kind, value, self._locate(array, index)[0])

    def _axes(self, array: Any, index: Any) -> int:
        """The number of plain integers in the index of a contiguous array, or 0 in other cases."""
        kind, key = self.typeof(array.name), self.typeof(index.name)
        parts = list(key) if isinstance(key, types.BaseTuple) else [key]
        plain = isinstance(kind, types.Array) and kind.layout == "C"
        plain &= all(types.unliteral(part) == types.intp for part in parts)
        return len(parts) if plain and not self.context.enable_boundscheck else 0

    def _locate(self, array: Any, index: Any) -> tuple[ir.Value, list[ir.Value]]:
        """The address of what is indexed, and the lengths of the axes that are left."""
        builder, fields, key = self.builder, self.loadvar(array.name), self.loadvar(index.name)
        axes, zero = self._axes(array, index), self.context.get_constant(types.intp, 0)
        ndim = self.typeof(array.name).ndim
        shape = [builder.extract_value(fields, [_SHAPE, axis]) for axis in range(ndim)]
        offset = zero
        for axis, length in enumerate(shape[:axes]):
            at = builder.extract_value(key, axis) if isinstance(key.type, ir.Aggregate) else key
            at = builder.select(builder.icmp_signed("<", at, zero), builder.add(at, length), at)
            offset = builder.add(builder.mul(offset, length), at) if axis else at
        offset = reduce(builder.mul, shape[axes:], offset)
        return builder.gep(builder.extract_value(fields, _DATA), [offset]), shape[axes:]

    def _view(self, array: Any, index: Any, kind: types.Array) -> ir.Value:
        builder, fields, axes = self.builder, self.loadvar(array.name), self._axes(array, index)
        data, shape = self._locate(array, index)
        view = self.context.get_value_type(kind)(ir.Undefined)
        known = {_SIZE: reduce(builder.mul, shape), _DATA: data}
        for place in range(_SHAPE):
            value = known.get(place) or builder.extract_value(fields, place)
            view = builder.insert_value(view, value, place)
        for axis, length in enumerate(shape):
            stride = builder.extract_value(fields, [_STRIDES, axes + axis])
            view = builder.insert_value(view, length, [_SHAPE, axis])
            view = builder.insert_value(view, stride, [_STRIDES, axis])
        self.incref(kind, view)
        return view


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortIndexing(NativeLowering):
    """Takes the place of the pass in which Numba writes LLVM code."""

    _name = "short_indexing"
    lowering_class = _Lower
