"""The one result type of every method."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray


class Status(IntEnum):
    """What is known about an instance."""

    OPTIMAL = 0
    """The beams are valid and the lower bound is within 1e-6 of their objective."""
    FEASIBLE = 1
    """The beams are valid; the gap is open."""
    INFEASIBLE = 2
    """Proved: no association and beams meet the targets."""
    UNDECIDED = 3
    """Neither beams nor a proof: numerically borderline, or a limit was reached."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Answers for a batch of instances; ``...`` stands for the batch axes.

    Attributes:
        status: ``Status`` values, ``[...]``.
        serving: Selected point, ``[..., num_ut]``; -1 without a solution.
        precoder: Beam at that point, √W, ``[..., num_ut, num_bs_ant]``; zero without a solution.
        bs_power: W, ``[..., num_bs]``.
        objective: Weighted power, or the margin α, ``[...]``; ``inf`` without a solution.
        lower_bound: Proved bound on the best objective, ``[...]``.
        iterations: Steps of the method (rounds, for ``distributed``), ``[...]``.
        uplink_power: The dual variables λσ² behind the bound, ``[..., num_ut]``. They start a
            later solve through ``warm_start``.
        bs_price: The weights at which ``uplink_power`` holds (μ for the margin, w + μ under
            caps), ``[..., num_bs]``.
        conflict: Users whose price has no bound in an infeasible instance, ``[..., num_ut]``.
        tight: The relaxation serves each user from one point, (41)-(42), ``[...]``.
        nodes: Relaxations solved by branch and bound, ``[...]``.
        messages: Numbers sent over the air by ``distributed``, ``[...]``; else zero.
        residuals: Residual history of ``fixed_point``, ``[..., steps]``, NaN after an instance's
            last step; other methods leave the last axis empty.
    """

    status: IntArray
    serving: IntArray
    precoder: ComplexArray
    bs_power: FloatArray
    objective: FloatArray
    lower_bound: FloatArray
    iterations: IntArray
    uplink_power: FloatArray
    bs_price: FloatArray
    conflict: BoolArray
    tight: BoolArray
    nodes: IntArray
    messages: IntArray
    residuals: FloatArray

    @property
    def feasible(self) -> BoolArray:
        """``OPTIMAL`` or ``FEASIBLE``, ``[...]``."""
        return np.asarray(self.status <= Status.FEASIBLE.value)

    @property
    def gap(self) -> FloatArray:
        """``1 - lower_bound / objective``, ``[...]``; ``inf`` without a solution."""
        solved = self.feasible & (self.objective > 0)
        ratio = np.divide(self.lower_bound, self.objective, np.ones(solved.shape), where=solved)
        return np.where(self.feasible, 1 - ratio, np.inf)


def blank_solution(batch: int, num_ut: int, num_bs: int, num_bs_ant: int) -> Solution:
    """A flat batch of ``UNDECIDED`` instances, for a method to fill in."""
    return Solution(
        status=np.full(batch, Status.UNDECIDED.value, np.int64),
        serving=np.full((batch, num_ut), -1, np.int64),
        precoder=np.zeros((batch, num_ut, num_bs_ant), np.complex128),
        bs_power=np.zeros((batch, num_bs)),
        objective=np.full(batch, np.inf),
        lower_bound=np.zeros(batch),
        iterations=np.zeros(batch, np.int64),
        uplink_power=np.zeros((batch, num_ut)),
        bs_price=np.zeros((batch, num_bs)),
        conflict=np.zeros((batch, num_ut), np.bool_),
        tight=np.zeros(batch, np.bool_),
        nodes=np.zeros(batch, np.int64),
        messages=np.zeros(batch, np.int64),
        residuals=np.zeros((batch, 0)),
    )


def publish(flat: Solution, batch_shape: tuple[int, ...]) -> Solution:
    """Give a flat batch the caller's batch axes, as read-only arrays."""
    arrays = [array.reshape(batch_shape + array.shape[1:]) for array in vars(flat).values()]
    for array in arrays:
        array.setflags(write=False)
    return Solution(*arrays)
