"""Array types for annotations, and the one way in which a caller's value becomes an array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

BoolArray = NDArray[np.bool_]
IntArray = NDArray[np.integer]
FloatArray = NDArray[np.floating]
ComplexArray = NDArray[np.complexfloating]


def as_numpy(value: Any) -> NDArray[Any]:
    """A caller's number, list, array or tensor as a NumPy array."""
    return np.asarray(value)
