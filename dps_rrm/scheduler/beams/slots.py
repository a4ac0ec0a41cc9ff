"""The streams that are sent, packed by subband of a cluster, as linear algebra wants them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import BoolArray, IntArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.problem import Problem


@dataclass(frozen=True)
class Slots:
    """Slots are filled in the order of the users, and of each one's layers, as the kernels do.

    Attributes:
        stream: The user, the subband and the layer of each stream that is sent.
        instance: Its ``cluster × num_subbands + subband``.
        slot: Its place there.
        cluster: Its cluster.
        shape: The number of instances, and of slots in the fullest.
    """

    stream: tuple[IntArray, IntArray, IntArray]
    instance: IntArray
    slot: IntArray
    cluster: IntArray
    shape: tuple[int, int]

    @classmethod
    def of(cls, problem: Problem, allocation: Allocation) -> "Slots":
        clusters, subbands = len(allocation.price), len(problem.size)
        layers = np.arange(allocation.power.shape[2]) < allocation.rank[:, None, None]
        sent = ((allocation.point >= 0)[..., None] & layers)[problem.users]
        s, index, layer = np.nonzero(sent.swapaxes(0, 1))
        user = problem.users[index]
        cluster = problem.home[user]
        key = s * clusters + cluster
        slot = np.arange(len(s)) - np.searchsorted(key, key)
        shape = clusters * subbands, int(slot.max(initial=0)) + 1
        return cls((user, s, layer), cluster * subbands + s, slot, cluster, shape)

    def fill(self, values: NDArray[Any]) -> NDArray[Any]:
        """``[stream, ...]`` to ``[instance, slot, ...]``, with zeros in the empty slots."""
        packed = np.zeros((*self.shape, *values.shape[1:]), values.dtype)
        packed[self.instance, self.slot] = values
        return packed

    def gather(self, array: NDArray[Any]) -> NDArray[Any]:
        """``[user, subband, layer, ...]`` to ``[instance, slot, ...]``."""
        return self.fill(array[self.stream])

    def scatter(self, packed: NDArray[Any], array: NDArray[Any], clusters: BoolArray) -> None:
        """The reverse, for some clusters and in place."""
        kept = clusters[self.cluster]
        array[*(axis[kept] for axis in self.stream)] = packed[self.instance[kept], self.slot[kept]]

    def pick(self, packed: NDArray[Any], some: "Slots") -> NDArray[Any]:
        """``[instance, slot, ...]`` to ``[stream, ...]``, for ``some`` of these streams."""
        shape = [int(axis.max(initial=0)) + 1 for axis in self.stream]
        slot = np.zeros(shape, np.int64)
        slot[self.stream] = self.slot
        return packed[some.instance, slot[some.stream]]
