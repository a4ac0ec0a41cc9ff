"""One instance with unit noise, and what given beams achieve in it."""

from dataclasses import dataclass, replace

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.solver.problem import Problem


@dataclass(frozen=True)
class Instance:
    """A ``Problem`` without its batch axis, whitened, and with dead links no longer candidates."""

    h: ComplexArray
    sinr_target: FloatArray
    candidates: BoolArray
    weights: FloatArray
    max_power: FloatArray

    def restricted(self, serving: IntArray) -> "Instance":
        """The same network with a fixed association."""
        return replace(self, candidates=serving[:, None] == np.arange(len(self.weights)))


@dataclass(frozen=True)
class Beams:
    """A point ``[num_ut]`` and a beam ``[num_ut, num_bs_ant]`` for each user."""

    serving: IntArray
    precoder: ComplexArray


def instances(problem: Problem) -> list[Instance]:
    """Split a batch."""
    h = problem.whitened()
    candidates = problem.candidates & (squared_norm(h).sum(axis=-1) > 0)
    columns = h, problem.sinr_target, candidates, problem.weights, problem.max_power
    return [Instance(*row) for row in zip(*columns, strict=True)]


def squared_norm(vectors: ComplexArray) -> FloatArray:
    """Along the last axis."""
    return (vectors.real**2 + vectors.imag**2).sum(axis=-1)


def received_power(instance: Instance, beams: Beams) -> tuple[FloatArray, FloatArray]:
    """Signal ``[num_ut]``, and interference ``[i, j]`` at user ``i`` from the beam of ``j``."""
    power = squared_norm(np.einsum("ijrm,jm->ijr", instance.h[:, beams.serving], beams.precoder))
    signal = power.diagonal().copy()
    np.fill_diagonal(power, 0)
    return signal, power


def sinr(instance: Instance, beams: Beams) -> FloatArray:
    """Equation (3)."""
    signal, interference = received_power(instance, beams)
    return signal / (interference.sum(axis=1) + 1)


def bs_power(instance: Instance, beams: Beams) -> FloatArray:
    """W, ``[num_bs]``."""
    return squared_norm(beams.precoder) @ instance.restricted(beams.serving).candidates


def margin(instance: Instance, beams: Beams) -> float:
    """The largest share of its cap that a point uses, α."""
    return float((bs_power(instance, beams) / instance.max_power).max())


def coupling(instance: Instance, beams: Beams) -> FloatArray:
    """The matrix G of (23)."""
    signal, interference = received_power(instance, beams)
    return np.diag(signal / instance.sinr_target) - interference


def solve_m_matrix(matrix: FloatArray, right: FloatArray) -> FloatArray | None:
    """The positive solution of a Z-matrix system, or ``None`` if it has none.

    Without pivoting only the diagonal suffers cancellation, so powers that are many orders of
    magnitude apart each keep their relative accuracy.
    """
    rows = np.column_stack([matrix, right])
    for index in range(len(rows)):
        if not rows[index, index] > 0:
            return None
        pivot_row = rows[index] / rows[index, index]
        rows -= np.outer(rows[:, index], pivot_row)
        rows[index] = pivot_row
    return rows[:, -1]


def meet_targets(instance: Instance, directions: Beams) -> Beams | None:
    """Scale beams so that every target is met exactly, (25); ``None`` if no scaling does."""
    power = solve_m_matrix(coupling(instance, directions), np.ones(len(directions.serving)))
    if power is None:
        return None
    return Beams(directions.serving, np.sqrt(power)[:, None] * directions.precoder)
