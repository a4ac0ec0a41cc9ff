"""The steps' own code for indexing, against NumPy's."""

import itertools

import numpy as np
import pytest
from numba.core.runtime import _nrt_python, rtsys

from dps_rrm.numerics.decorators import bare, entry, step


@bare
def read(a, i, j, k):
    return a[i, j, k], a[i][j, k], a[i, j][k], a[i, -1, 0], a[i].size, a[i, j].strides[0]


@bare
def write(a, i, j, k, value):
    a[i, j, k] = value
    a[i][0, -1] = value


@step
def row_of_a_new_array(size):
    return np.arange(2 * size).reshape(2, size)[1]


@entry
def read_and_write(a, i, j, k, value):
    found = read(a, i, j, k)
    write(a, i, j, k, value)
    return found


@entry
def new_row(size):
    return row_of_a_new_array(size)


@pytest.mark.parametrize(("dtype", "order"), [(bool, "C"), (np.complex64, "C"), (float, "F")])
def test_a_step_reads_and_writes_the_entries_that_numpy_would(dtype, order):
    for index in itertools.product([0, 1, -2], [2, -1], [0, 3, -3]):
        expected = (np.arange(24).reshape(2, 3, 4) % 7).astype(dtype, order)
        array = expected.copy(order)
        assert read_and_write(array, *index, 9) == read.py_func(expected, *index)
        write.py_func(expected, *index, 9)
        np.testing.assert_array_equal(array, expected)


def test_a_row_keeps_its_array_alive_and_then_frees_it():
    new_row(1)
    _nrt_python.memsys_enable_stats()
    before = rtsys.get_allocation_stats()

    def alive():
        now = rtsys.get_allocation_stats()
        return (now.alloc - before.alloc) - (now.free - before.free)

    try:
        row = new_row(3)
        assert (alive(), row.tolist()) == (1, [3, 4, 5])
        del row
        assert alive() == 0
    finally:
        _nrt_python.memsys_disable_stats()
