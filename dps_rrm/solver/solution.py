"""The one result type of every method."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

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


_UNDECIDED = Status.UNDECIDED.value
_BOOL, _INT, _COMPLEX = np.dtype(np.bool_), np.dtype(np.int64), np.dtype(np.complex128)


@dataclass(frozen=True, eq=False)
class Solution:
    """Answers for a batch of instances; ``...`` stands for the batch axes.

    Attributes:
        status: ``Status`` values, ``[...]``.
        serving: Selected point, ``[..., num_ut]``; -1 without a solution. In joint transmission it
            is the point that sends most of the user's power.
        precoder: Beam at that point, √W, ``[..., num_ut, num_bs_ant]``; zero without a solution.
        bs_power: W, ``[..., num_bs]``.
        objective: Weighted power, or the margin α, ``[...]``; ``inf`` without a solution. For
            ``maximize_sinr`` it is the linear SINR of all users, and zero without a solution.
        lower_bound: Proved lower bound on the best objective, ``[...]``.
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
        joint_beams: What ``joint_precoder`` returns for joint transmission; else ``None``.
        sinr_bound: What ``upper_bound`` returns for ``maximize_sinr``; else ``None``.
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
    joint_beams: ComplexArray | None = None
    sinr_bound: FloatArray | None = None

    @property
    def feasible(self) -> BoolArray:
        """``OPTIMAL`` or ``FEASIBLE``, ``[...]``."""
        return np.asarray(self.status <= Status.FEASIBLE.value)

    @property
    def joint_precoder(self) -> ComplexArray:
        """Each user's beam at every point, √W, ``[..., num_ut, num_bs, num_bs_ant]``."""
        if self.joint_beams is not None:
            return self.joint_beams
        sends = self.serving[..., None] == np.arange(self.bs_power.shape[-1])
        return sends[..., None] * self.precoder[..., None, :]

    @property
    def upper_bound(self) -> FloatArray:
        """Proved upper bound on the best objective, ``[...]``: when minimising, ``objective``."""
        return self.objective if self.sinr_bound is None else self.sinr_bound

    @property
    def gap(self) -> FloatArray:
        """``1 - lower_bound / upper_bound``, ``[...]``; ``inf`` without a solution."""
        solved = self.feasible & (self.upper_bound > 0)
        ratio = np.divide(self.lower_bound, self.upper_bound, np.ones(solved.shape), where=solved)
        return np.where(self.feasible, 1 - ratio, np.inf)


def blank_solution(
    batch: int, num_ut: int, num_bs: int, num_bs_ant: int, *, joint: bool = False
) -> Solution:
    """A flat batch of ``UNDECIDED`` instances, for a method to fill in."""
    by_user, by_point = (batch, num_ut), (batch, num_bs)
    solution = _assemble(
        {
            "status": np.empty(batch, _INT),
            "serving": np.empty(by_user, _INT),
            "precoder": np.zeros((batch, num_ut, num_bs_ant), _COMPLEX),
            "bs_power": np.zeros(by_point),
            "objective": np.empty(batch),
            "lower_bound": np.zeros(batch),
            "iterations": np.zeros(batch, _INT),
            "uplink_power": np.zeros(by_user),
            "bs_price": np.zeros(by_point),
            "conflict": np.zeros(by_user, _BOOL),
            "tight": np.zeros(batch, _BOOL),
            "nodes": np.zeros(batch, _INT),
            "messages": np.zeros(batch, _INT),
            "residuals": np.zeros((batch, 0)),
        }
    )
    if joint:
        vars(solution)["joint_beams"] = np.zeros((*by_user, num_bs, num_bs_ant), _COMPLEX)
    solution.status.fill(_UNDECIDED)
    solution.serving.fill(-1)
    solution.objective.fill(np.inf)
    return solution


def publish(flat: Solution, batch_shape: tuple[int, ...]) -> Solution:
    """Give a flat batch the caller's batch axes, as read-only arrays."""
    arrays = {}
    for name, array in vars(flat).items():
        if array is None:
            continue
        view = array.reshape(batch_shape + array.shape[1:]) if batch_shape else array[0, ...]
        view.setflags(write=False)
        arrays[name] = view
    return _assemble(arrays)


def _assemble(arrays: dict[str, NDArray]) -> Solution:
    """``Solution(**arrays)``, without the frozen class's slow assignment of each field."""
    solution = object.__new__(Solution)
    object.__setattr__(solution, "__dict__", arrays)
    return solution
