"""Classic NetCDF, through SciPy, which reads the whole file on opening it."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

import numpy as np
from scipy.io import netcdf_file

from dps_rrm.files.conventions import ATTRIBUTES, with_conventions
from dps_rrm.files.variable import Numeric, Other, Variable

# NetCDF gives bytes no default, since every value of a byte may be data.
_INTEGER_FILLS = {"h": -32767, "i": -2147483647}


class _File(netcdf_file):
    def _read_att_array(self) -> dict[str, Any]:
        # SciPy lets an attribute named mode or data overwrite its own state.
        return {key: x for key, x in super()._read_att_array().items() if key in ATTRIBUTES}


def netcdf3_variables(file: IO[bytes], stack: ExitStack) -> Iterator[Variable]:
    """All variables, with the names of their dimensions."""
    root = stack.enter_context(_File(file, mmap=False))
    for name, variable in root.variables.items():
        data = variable.data
        if data.dtype.kind == "S":
            yield Other(name, "text")
            continue
        load = partial(np.array, data)
        stored = Numeric(name, data.shape, data.dtype, load, dimensions=variable.dimensions)
        fill = _INTEGER_FILLS.get(data.dtype.char)
        yield with_conventions(stored, variable._attributes, fill)
