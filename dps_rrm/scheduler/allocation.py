"""Who is served where and how: the one form in which the steps of a TTI hand on their result."""

from typing import Any, NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.linalg import flatten
from dps_rrm.scheduler.problem import ROUNDING, Problem


@bundle
class Allocation(NamedTuple):
    """In the units of ``Problem``. Powers and SINRs are zero where nothing is sent.

    A beam has one part, which its ``point`` sends. Under joint transmission it has a part for each
    point of the cluster.
    """

    point: IntArray  # [user, subband]; -1 where the user is not served
    rank: IntArray  # [user]: its layers on each of its subbands
    level: IntArray  # [user]
    beam: ComplexArray  # [user, subband, layer, part, ant], of unit norm
    power: FloatArray  # [user, subband, layer]
    sinr: FloatArray  # [user, subband, layer]
    uplink: FloatArray  # [user, subband, layer]: the power in the dual uplink, λ
    price: FloatArray  # [cluster, point]: of the point's power, μ
    load: FloatArray  # [cluster, point]: share of the cap in use; inf if no beams were found
    precoded: bool = False  # The policy has fixed the beams and powers, and only the MCSs are open.

    @classmethod
    def empty(cls, problem: Problem, layers: int, antennas: int, price: FloatArray) -> "Allocation":
        """Nobody is served."""
        users, subbands, _ = streams = (*problem.named.shape, layers)
        return cls(
            point=np.full((users, subbands), -1),
            rank=np.zeros(users, np.int64),
            level=np.zeros(users, np.int64),
            beam=np.zeros((*streams, 1, antennas), np.complex128),
            power=np.zeros(streams),
            sinr=np.zeros(streams),
            uplink=np.zeros(streams),
            price=price.copy(),
            load=np.zeros(price.shape),
        )

    def copy(self) -> "Allocation":
        return Allocation._make([*(array.copy() for array in self[:-1]), self.precoded])

    def sizes(self, problem: Problem) -> IntArray:
        """Subcarriers times layers of each user's block."""
        return (self.point >= 0) @ problem.size * self.rank

    def where(self, problem: Problem, clusters: BoolArray, other: "Allocation") -> "Allocation":
        """This allocation in some clusters, and the ``other`` in the rest."""
        if clusters.all() or not clusters.any():
            return self if clusters.all() else other

        def pick(mask: BoolArray, first: Any, second: Any) -> Any:
            return np.where(mask.reshape(-1, *[1] * (first.ndim - 1)), first, second)

        masks = [clusters[problem.home]] * 7 + [clusters] * 2
        return Allocation._make([*map(pick, masks, self, other), self.precoded])

    def senders(self) -> IntArray:
        """The point that sends each part of each beam, ``[user, subband, part]``."""
        parts = self.beam.shape[3]
        if parts == 1:
            return self.point.clip(0)[..., None]
        return np.tile(np.arange(parts), (*self.point.shape, 1))

    def loads(self, problem: Problem, factor: FloatArray | None = None) -> FloatArray:
        """Each point's share of its cap, with a ``factor`` on each link, ``[user, point]``."""
        senders, points = self.senders(), self.price.shape[1]
        share = np.einsum("nsl,nslp->nsp", self.power, np.vecdot(self.beam, self.beam).real)
        if factor is not None:
            share *= factor[np.arange(len(factor))[:, None, None], senders]
        place = problem.home[:, None, None] * points + senders
        share *= problem.width[:, None]
        load = np.bincount(place.ravel(), share.ravel(), self.price.size)
        return np.asarray(load, float).reshape(-1, points)

    def harm(self, problem: Problem) -> FloatArray:
        """What each unit beam costs the other clusters, ``[user, subband, layer]``."""
        harm = np.zeros(self.power.shape)
        if problem.outside.size:
            served = user, s = np.nonzero(self.point >= 0)
            beam = self.beam[served]
            price = problem.outside[problem.home[user, None], s[:, None], self.senders()[served]]
            outer = flatten(beam[..., None] * beam[..., None, :].conj())
            harm[served] = np.vecdot(outer, price[:, None]).sum(axis=-1).clip(0)
        return harm


def merits(problem: Problem, allocation: Allocation) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each cluster's retransmissions, its users' utility, and the harm that it does outside."""
    size = allocation.sizes(problem)
    size *= size >= problem.repeat
    bits = problem.carried_bits(allocation.level, size)
    x = np.maximum(problem.curvature * bits, 1e-100)
    harm = np.zeros(len(size))
    if problem.outside.size:
        harm = (allocation.harm(problem) * allocation.power).sum(axis=-1) @ problem.width
    return (
        problem.sum_users((size > 0) & (problem.repeat > 0)),
        problem.sum_users(problem.weight * bits * np.log1p(x) / x),
        problem.sum_users(harm),
    )


def no_worse(first: tuple[FloatArray, ...], second: tuple[FloatArray, ...]) -> BoolArray:
    """Compare scores for each cluster. A later score counts only where the earlier ones tie."""
    result = np.ones(len(first[0]), np.bool_)
    for one, other in zip(first[::-1], second[::-1], strict=True):
        result = np.where(abs(one - other) > ROUNDING * abs(other), one > other, result)
    return result


def better(
    problem: Problem, new: Allocation, old: Allocation, clusters: BoolArray, raising: bool
) -> Allocation:
    """The ``new`` allocation in those of the clusters where it does no worse than the ``old``.

    Retransmissions count first. Where rates are ``raising``, the utility less the harm to other
    clusters comes next. Otherwise the utility does, and then the priced power with that harm.
    """

    def score(allocation: Allocation) -> tuple[FloatArray, ...]:
        repeats, utility, harm = merits(problem, allocation)
        if raising:
            return repeats, utility - harm
        cost = (allocation.load * old.price).sum(axis=-1, where=clusters[:, None])
        return repeats, utility, -cost - harm

    return new.where(problem, clusters & no_worse(score(new), score(old)), old)
