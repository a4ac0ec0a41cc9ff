"""Loads Sionna, and holds all that differs between 1.x (TensorFlow) and 2.x (PyTorch)."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from dps_rrm.arrays import as_numpy
from dps_rrm.errors import InputError
from dps_rrm.sionna.versions import INSTALL

# TensorFlow reads these once, as it loads. Its Python exceptions are not affected.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
# On some processors oneDNN changes the rounding, and says so whatever the level.
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")

try:
    from sionna import phy
    from sionna import sys as system
except ImportError as error:
    raise InputError(
        f"This needs Sionna 1 or 2, which did not load ({error}). The solver, Scheduler and "
        f"reports need none. {INSTALL}"
    ) from error

__all__ = ["phy", "system"]

Tensor = Any
Function = TypeVar("Function", bound=Callable[..., Any])
# Not from sionna.__version__, which installing Sionna RT removes.
GENERATION = 2 if hasattr(phy.Block, "forward") else 1
TENSORFLOW = GENERATION == 1

if TENSORFLOW:
    import tensorflow as tf
else:
    import torch
_framework = tf if TENSORFLOW else torch

# Sionna has one random stream for the whole process.
_STREAM_LOCK = threading.RLock()


def is_tensor(value: object) -> bool:
    """Whether the value belongs to Sionna's framework."""
    if isinstance(value, np.ndarray | float | int | None):  # TensorFlow's own test is slow.
        return False
    return bool(tf.is_tensor(value) if TENSORFLOW else torch.is_tensor(value))


def is_variable(value: object) -> bool:
    return TENSORFLOW and isinstance(value, tf.Variable)


def stacked(value: Any) -> Any:
    """Make one tensor of a list or tuple that holds tensors. Pass anything else on."""
    if not isinstance(value, list | tuple):
        return value
    items = [stacked(item) for item in value]
    like = next(filter(is_tensor, items), None)
    if like is None:
        return value
    if TENSORFLOW:
        return tf.stack(items)
    return torch.stack([torch.as_tensor(item, device=like.device) for item in items])


def joined(real: Tensor, imag: Tensor) -> Tensor:
    return tf.complex(real, imag) if TENSORFLOW else torch.complex(real, imag)


def is_tracing() -> bool:
    """Whether a ``tf.function`` is being traced, so that tensors have no values yet."""
    return TENSORFLOW and not tf.executing_eagerly()


def to_numpy(value: Any) -> Any:
    """View a tensor as a NumPy array, copying only from another device. Pass anything else on."""
    return as_numpy(value) if is_tensor(value) else value


def to_tensor(array: np.ndarray, like: Tensor = None) -> Tensor:
    """Make a tensor of the same type, on the device of ``like`` or else on Sionna's."""
    return to_tensors([array], like)[0]


def to_tensors(arrays: Sequence[np.ndarray], like: Tensor = None) -> list[Tensor]:
    """``to_tensor`` for several arrays, since choosing the device takes as long as a small copy."""
    if TENSORFLOW:
        with tf.device(getattr(like, "device", None)):
            return [tf.constant(array) for array in arrays]
    device = phy.config.device if like is None else like.device
    return [torch.as_tensor(np.require(x, requirements=["C", "W"]), device=device) for x in arrays]


def is_double(tensor: Tensor) -> bool:
    """Whether a tensor, which may be symbolic, has double precision."""
    return tensor.dtype in (_framework.float64, _framework.complex128)


def call_from_graph(
    function: Callable[..., Sequence[np.ndarray]],
    tensors: Sequence[Tensor],
    outputs: Sequence[tuple[Sequence[int | None], np.dtype]],
) -> list[Tensor]:
    """Put a NumPy function with outputs of these (shape, type) into the graph being traced."""
    if tf.__internal__.get_enclosing_xla_context() is not None:
        raise InputError(
            "XLA cannot compile DPSScheduler. Call it from a tf.function without jit_compile, "
            "and compile the blocks before and after it as functions of their own."
        )
    results = tf.numpy_function(function, tensors, [dtype for _, dtype in outputs], stateful=True)
    results = tf.nest.flatten(results)
    return [tf.ensure_shape(x, shape) for x, (shape, _) in zip(results, outputs, strict=True)]


def uncompiled(function: Function) -> Function:
    """Keep ``torch.compile`` and AutoGraph from rewriting a function that runs NumPy code."""
    if TENSORFLOW:
        return tf.autograph.experimental.do_not_convert(function)
    return torch.compiler.disable(function)


@contextmanager
def own_random_stream(seed: int | None = None) -> Iterator[None]:
    """Draw from Sionna's stream, seeded if asked, then put the user's stream back where it was."""
    with _STREAM_LOCK:
        if TENSORFLOW:
            generator = phy.config.tf_rng
            state, restore = generator.state.read_value(), generator.state.assign
            reseed = generator.reset_from_seed
        else:
            generator = phy.config.torch_rng()
            state, restore = generator.get_state(), generator.set_state
            reseed = generator.manual_seed
        try:
            if seed is not None:
                reseed(seed)
            yield
        finally:
            restore(state)
