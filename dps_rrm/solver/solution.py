"""The one result type of every method."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray


class Status(IntEnum):
    """What the solver knows about an instance. An infeasible instance raises no error."""

    OPTIMAL = 0
    """The beams are valid, and their objective is proved to be within a share 1e-6 of the best."""
    FEASIBLE = 1
    """The beams are valid, but better ones may exist. ``Solution.gap`` says how much better."""
    INFEASIBLE = 2
    """It is proved that no choice of points and beams meets the targets."""
    UNDECIDED = 3
    """There are neither beams nor a proof, because of rounding errors or a limit on the search."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The answers for a batch of instances, as read-only arrays.

    In the shapes, ``...`` stands for the batch axes. Equation numbers are those of Nguyen, Le and
    Le-Ngoc (arXiv 1611.02336).

    Attributes:
        status: The ``Status`` of each instance, ``[...]``.
        serving: The point that serves each user, or -1 without a solution, ``[..., num_ut]``. In
            joint transmission it is the point that sends the largest part of the user's power.
        precoder: Each user's beam at that point in √W, or zero without a solution,
            ``[..., num_ut, num_bs_ant]``. For joint transmission, read ``joint_precoder``.
        bs_power: The power that each point radiates in W, ``[..., num_bs]``.
        objective: The weighted power, the consumed power or the margin of these beams, or ``inf``
            without a solution, ``[...]``. For ``maximize_sinr`` it is the linear
            signal-to-interference-plus-noise ratio (SINR) of all users, or zero without a solution.
        lower_bound: A proved lower bound on the best objective, ``[...]``. For ``maximize_sinr``
            it equals ``objective``.
        iterations: The number of steps that the method took, ``[...]``.
        uplink_power: The dual variables that prove the bound (the paper's λσ²), ``[..., num_ut]``.
            A later solve can start from them through ``warm_start``.
        bs_price: The weights of the points' powers for which ``uplink_power`` is dual feasible,
            ``[..., num_bs]``. Under caps they exceed ``weights`` where a cap binds.
        conflict: In an infeasible instance, the users to drop first, ``[..., num_ut]``. Nobody is
            marked if the total power suffices and only its division between the points fails.
        tight: Whether the convex relaxation has the same optimum as the problem, ``[...]``. For
            single points this means that it splits no user between points, (41) and (42).
        nodes: The number of relaxations that branch and bound solved, ``[...]``.
        messages: How many numbers the method ``"distributed"`` sent over the air, ``[...]``. It is
            zero for the other methods.
        residuals: The largest relative change in each step of the method ``"fixed_point"``, and
            NaN after an instance's last step, ``[..., steps]``. Other methods give no steps.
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
        """Whether there are valid beams, with the status ``OPTIMAL`` or ``FEASIBLE``, ``[...]``."""
        return np.asarray(self.status <= Status.FEASIBLE.value)

    @property
    def joint_precoder(self) -> ComplexArray:
        """Each user's beam at every point in √W, ``[..., num_ut, num_bs, num_bs_ant]``."""
        sends = self.serving[..., None] == np.arange(self.bs_power.shape[-1])
        return sends[..., None] * self.precoder[..., None, :]

    @property
    def upper_bound(self) -> FloatArray:
        """A proved upper bound on the best objective, ``[...]``. A minimum's is ``objective``."""
        return self.objective

    @property
    def gap(self) -> FloatArray:
        """``1 - lower_bound / upper_bound``, or ``inf`` without a solution, ``[...]``."""
        solved = self.feasible & (self.upper_bound > 0)
        ratio = np.divide(self.lower_bound, self.upper_bound, np.ones(solved.shape), where=solved)
        return np.where(self.feasible, 1 - ratio, np.inf)


@dataclass(frozen=True, eq=False)
class JointSolution(Solution):
    """A solution that stores its beams at every point."""

    joint_beams: ComplexArray

    @property
    def joint_precoder(self) -> ComplexArray:
        return self.joint_beams


@dataclass(frozen=True, eq=False)
class SinrSolution(JointSolution):
    """The solution of a maximisation, whose proof is an upper bound."""

    sinr_bound: FloatArray

    @property
    def upper_bound(self) -> FloatArray:
        return self.sinr_bound


def blank_solution(batch: int, num_ut: int, num_bs: int, num_bs_ant: int) -> Solution:
    """A flat batch of ``UNDECIDED`` instances, for a method to fill in."""
    by_user, by_point = (batch, num_ut), (batch, num_bs)
    return Solution(
        status=np.full(batch, Status.UNDECIDED.value),
        serving=np.full(by_user, -1),
        precoder=np.zeros((batch, num_ut, num_bs_ant), complex),
        bs_power=np.zeros(by_point),
        objective=np.full(batch, np.inf),
        lower_bound=np.zeros(batch),
        iterations=np.zeros(batch, int),
        uplink_power=np.zeros(by_user),
        bs_price=np.zeros(by_point),
        conflict=np.zeros(by_user, bool),
        tight=np.zeros(batch, bool),
        nodes=np.zeros(batch, int),
        messages=np.zeros(batch, int),
        residuals=np.zeros((batch, 0)),
    )


def publish(flat: Solution, batch_shape: tuple[int, ...]) -> Solution:
    """Give a flat batch the caller's batch axes, as read-only arrays."""
    arrays = {}
    for name, array in vars(flat).items():
        view = array.reshape(batch_shape + array.shape[1:]) if batch_shape else array[0, ...]
        view.setflags(write=False)
        arrays[name] = view
    return type(flat)(**arrays)
