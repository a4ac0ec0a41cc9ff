"""What the steps of a TTI hand to one another.

A subband of a cluster has *slots*, and ``member`` says which stream holds each; -1 is empty.
"""

from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.scheduler.layout import Layout, by_stream


@dataclass(frozen=True)
class Plan:
    """Beams that meet their targets, in the units of ``Channel``.

    Attributes:
        point: ``[cluster, subband, slot]``.
        beam: Unit norm, ``[cluster, subband, slot, part, ant]``. It has one part, sent from
            ``point``, or under joint transmission one for each of the cluster's points.
        power: ``[cluster, subband, slot]``.
        target: Linear SINR, ``[cluster, subband, slot]``; zero where nothing is sent.
        uplink: The dual variables, or a guess at them, ``[cluster, subband, slot]``.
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

    def crowd(self, points: int) -> IntArray:
        """The streams that each point serves, ``[cluster, subband, point]``."""
        serves = (self.point[..., None] == np.arange(points)) & (self.target > 0)[..., None]
        return np.asarray(serves.sum(axis=2))


@dataclass(frozen=True)
class Allocation:
    """A plan, its members, and each user's level of ``Demand``, ``[cluster, user]``."""

    member: IntArray
    plan: Plan
    level: IntArray

    def sizes(self, layout: Layout) -> IntArray:
        """Subcarriers times layers of each user's block, ``[cluster, user]``."""
        return layout.per_user(layout.size @ by_stream(self.plan.target > 0, self.member, layout))

    def where(self, clusters: BoolArray, other: "Allocation") -> "Allocation":
        """This one in some clusters, and the ``other`` in the rest."""
        if clusters.all() or not clusters.any():
            return self if clusters.all() else other
        slots = max(self.member.shape[-1], other.member.shape[-1])
        first, second = self._widened(slots), other._widened(slots)
        return Allocation(
            np.where(clusters[:, None, None], first.member, second.member),
            merge(clusters, first.plan, second.plan),
            np.where(clusters[:, None], first.level, second.level),
        )

    def _widened(self, slots: int) -> "Allocation":
        def widen(array: Any, empty: int = 0) -> Any:
            wide = np.full((*array.shape[:2], slots, *array.shape[3:]), empty, array.dtype)
            wide[:, :, : array.shape[2]] = array
            return wide

        plan = self.plan
        wide = map(widen, (plan.point, plan.beam, plan.power, plan.target, plan.uplink))
        return Allocation(widen(self.member, -1), Plan(*wide, load=plan.load), self.level)  # type: ignore[misc]


class Designer(Protocol):
    """A kind of transmission, set up for the members of one TTI."""

    def adopt(self, plan: Plan) -> Plan:
        """Restate beams from single points in this designer's form."""

    def gains(self, plan: Plan) -> FloatArray:
        """Power received from each unit beam, ``[cluster, subband, slot, beam's slot]``."""

    def design(self, target: FloatArray, known: Plan | None, rounds: int) -> Plan:
        """Least priced power for the targets, with ``rounds`` of new prices to get under the caps.

        Clusters whose targets are all zero cost nothing. ``known`` meets the targets already.
        """


def power_shares(plan: Plan, points: int) -> FloatArray:
    """Each point's share of each beam's power, ``[cluster, subband, slot, point]``."""
    if plan.beam.shape[3] == points:
        return np.vecdot(plan.beam, plan.beam).real.copy()
    return np.eye(points + 1, points).take(plan.point, axis=0)  # Point -1 gets the zero row.


def part_points(plan: Plan) -> IntArray:
    """The point that sends each part of each beam, ``[cluster, subband, slot, part]``."""
    parts = plan.beam.shape[:4]
    return np.broadcast_to(np.arange(parts[3]) if parts[3] > 1 else plan.point[..., None], parts)


def loads(power: FloatArray, shares: FloatArray, layout: Layout) -> FloatArray:
    """Share of each cap, ``[cluster, point]``."""
    return np.einsum("csk,cskq->cq", power * layout.width[:, None], shares)


def merge(use_first: BoolArray, first: Plan, second: Plan) -> Plan:
    """Take each cluster from one of two plans with the same slots."""
    if use_first.all() or not use_first.any():
        return first if use_first.all() else second
    pairs = ((getattr(first, f.name), getattr(second, f.name)) for f in fields(Plan))
    return Plan(*(np.where(use_first.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs))


def only(clusters: BoolArray, target: FloatArray) -> FloatArray:
    """Targets that leave the other clusters empty."""
    return target * clusters[:, None, None]
