"""The strongest directions of a covariance, by the power method."""

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.numerics import linalg
from dps_rrm.numerics.decorators import bare, bare_entry

STEPS = 12
"""They fall short only between modes that are nearly as strong as each other."""


@bare
def top_mode(
    flat: FloatArray, identity: ComplexArray, mode: ComplexArray, work: ComplexArray
) -> float:
    """Write the unit ``mode``, and return its strength."""
    linalg.first_guess(flat, mode)
    linalg.refine(flat, identity, mode, work, STEPS)
    return linalg.quadratic(flat, mode)


@bare_entry
def top_modes(
    flat: FloatArray,
    identity: ComplexArray,
    mode: ComplexArray,
    work: ComplexArray,
    strength: FloatArray,
) -> None:
    """``top_mode`` of each row that is not zero."""
    for n in range(len(flat)):
        if linalg.trace(flat[n], len(work)) > 0:
            strength[n] = top_mode(flat[n], identity, mode[n], work)
