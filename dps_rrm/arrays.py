"""Array types for annotations, and the one way in which a caller's value becomes an array."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm.errors import InputError

BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.integer]
FloatArray = NDArray[np.floating]
ComplexArray = NDArray[np.complexfloating]
_PLAIN = np.ndarray | float | int | str | None


def as_numpy(value: Any) -> NDArray[Any]:
    """A caller's number, list, array or tensor as a NumPy array, without a copy where possible."""
    return np.asarray(without_tensors(value))


def without_tensors(value: Any) -> Any:
    """Replace PyTorch's and TensorFlow's tensors, also within lists, and pass on anything else.

    A tensor becomes a NumPy array, or a NumPy scalar if it has no axes. Its gradient is dropped,
    a sparse one becomes dense, and less than single precision becomes single.
    """
    if isinstance(value, _PLAIN):
        return value
    if type(value) in (list, tuple):
        return type(value)(map(without_tensors, value))
    # A framework that is not loaded has made no tensors, and loading it would take seconds.
    torch, tf = sys.modules.get("torch"), sys.modules.get("tensorflow")
    if torch and isinstance(value, torch.Tensor):
        return _from_torch(torch, value)[()]
    if tf and isinstance(value, tf.Tensor | tf.Variable | tf.SparseTensor):
        return _from_tensorflow(tf, value)[()]
    return value


def _from_torch(torch: Any, tensor: Any) -> NDArray[Any]:
    if tensor.is_meta:
        raise InputError("A tensor on PyTorch's meta device has no values; move it to a real one.")
    tensor = tensor.detach()
    if tensor.is_nested:
        return as_numpy(tensor.unbind())
    if tensor.is_quantized:
        tensor = tensor.dequantize()
    if tensor.is_complex() and tensor.element_size() < 8:
        tensor = tensor.to(torch.complex64)
    elif tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor.float()
    return np.asarray(tensor.to_dense().numpy(force=True))


def _from_tensorflow(tf: Any, tensor: Any) -> NDArray[Any]:
    if isinstance(tensor, tf.SparseTensor):
        tensor = tf.sparse.to_dense(tf.sparse.reorder(tensor))
    if tf.is_symbolic_tensor(tensor):
        raise InputError("A tensor in a tf.function has no values yet; use DPSScheduler there.")
    array = np.asarray(tensor)
    return array.astype(np.float32) if tensor.dtype.is_floating and array.itemsize < 4 else array
