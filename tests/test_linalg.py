"""The compiled kit of small Hermitian matrices, against NumPy."""

import numpy as np
import pytest

from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare_entry


@bare_entry
def steer(signal, noise, inverse, beam, outer, scratch):
    linalg.invert(noise, inverse, 1e-9, scratch)
    linalg.refine_by_inverse(signal, inverse, beam, scratch, 1)
    linalg.set_outer(outer, beam)
    linalg.add_outer(outer, beam)
    return linalg.dot(signal, outer)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 6, 8, 32])
def test_a_step_of_the_power_method_agrees_with_numpy(order):
    rng = np.random.default_rng(order)
    a, b = rng.normal(size=(2, order, order, 2)) @ [1, 1j]
    signal, noise, beam = a @ a.conj().T, b @ b.conj().T + np.eye(order), b[0].copy()
    expected = np.linalg.solve(noise, signal @ beam)
    expected /= np.linalg.norm(expected)

    inverse, outer = np.full((2, order**2), np.nan)
    flat = linalg.flatten(signal), linalg.flatten(noise)
    gain = steer(*flat, inverse, beam, outer, np.empty(order, complex))

    assert linalg.unflatten(inverse) == pytest.approx(np.linalg.inv(noise), rel=1e-9)
    assert beam == pytest.approx(expected, rel=1e-9)
    assert linalg.unflatten(outer) == pytest.approx(2 * np.outer(beam, beam.conj()), rel=1e-9)
    assert gain == pytest.approx(2 * np.vdot(beam, signal @ beam).real, rel=1e-9)
