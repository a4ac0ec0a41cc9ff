"""What the steps of a TTI hand to one another.

A subband of a cluster has *slots*, and ``member`` says which user holds each; -1 is empty.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.association import Choices
from dps_rrm.scheduler.demand import Demand
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import Layout, over_points
from dps_rrm.scheduler.measure import Channel

T = TypeVar("T")


@dataclass(frozen=True)
class Tti:
    """Everything known before a decision is made.

    Attributes:
        one_point: A user has one point on all its subbands.
        margin: Minimise the greatest share of a cap instead of the total power.
    """

    inputs: Inputs
    layout: Layout
    choices: Choices
    channel: Channel
    demand: Demand
    one_point: bool
    margin: bool

    @cached_property
    def alone(self) -> FloatArray:
        """A bound on the SINR from one point at even power, ``[cluster, subband, user]``."""
        return over_points(np.maximum, self.channel.strength * self.choices.candidates[:, None])


@dataclass(frozen=True)
class Plan:
    """Beams that meet their targets, in the units of ``Channel``.

    Attributes:
        point: ``[cluster, subband, slot]``.
        beam: Unit norm, ``[cluster, subband, slot, part, ant]``. It has one part, sent from
            ``point``, or under joint transmission one for each of the cluster's points.
        power: ``[cluster, subband, slot]``.
        target: Linear SINR, ``[cluster, subband, slot]``; zero where nothing is sent.
        uplink: Dual variables to start a solve from, ``[cluster, subband, slot]``.
        load: Share of each cap in use, ``[cluster, point]``; ``inf`` if no beams were found.
    """

    point: IntArray
    beam: ComplexArray
    power: FloatArray
    target: FloatArray
    uplink: FloatArray
    load: FloatArray

    @property
    def found(self) -> BoolArray:
        """``[cluster]``."""
        return np.asarray(np.isfinite(self.load).all(axis=-1))


class Designer(Protocol):
    """A kind of transmission, set up for the members of one TTI."""

    def adopt(self, plan: Plan) -> Plan:
        """Restate beams from single points in this designer's form."""

    def gains(self, plan: Plan) -> FloatArray:
        """Power received from each unit beam, ``[cluster, subband, slot, beam's slot]``."""

    def design(
        self, target: FloatArray, price: FloatArray, known: Plan | None, rounds: int
    ) -> Plan:
        """Least priced power for the targets, with ``rounds`` of new prices to get under the caps.

        Clusters whose targets are all zero cost nothing. ``known`` meets the targets already.
        """


def power_shares(plan: Plan, points: int) -> FloatArray:
    """Each point's share of each beam's power, ``[cluster, subband, slot, point]``."""
    if plan.beam.shape[3] == points:
        return np.vecdot(plan.beam, plan.beam).real.copy()
    return np.eye(points + 1, points).take(plan.point, axis=0)  # Point -1 gets the zero row.


def loads(power: FloatArray, shares: FloatArray, layout: Layout) -> FloatArray:
    """Share of each cap, ``[cluster, point]``."""
    return np.einsum("csk,cskq->cq", power * layout.width[:, None], shares)


def merge(use_first: BoolArray, first: T, second: T) -> T:
    """Take each cluster from one of two dataclasses of arrays."""
    if use_first.all() or not use_first.any():
        return first if use_first.all() else second
    kind: Any = type(first)
    pairs = ((getattr(first, f.name), getattr(second, f.name)) for f in fields(kind))
    return kind(*(np.where(use_first.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))


def contiguous(arrays: Any) -> Any:
    """A kernel's named tuple of arrays in the one memory layout that it is compiled for."""
    return arrays._make([a if a.flags.carray else a.copy() for a in arrays])


def part(arrays: Any, cluster: int) -> Any:
    """One cluster's share of a kernel's named tuple of arrays."""
    return arrays._make([array[cluster] for array in arrays])


def only(clusters: BoolArray, target: FloatArray) -> FloatArray:
    """Targets that leave the other clusters empty."""
    return target * clusters[:, None, None]
