"""The band's subbands, and the padded cluster arrays on which a TTI is worked out.

Inside the scheduler ``cluster`` runs over batch × clusters, and ``user`` and ``point`` over the
places in one cluster. Unused places hold index -1. A user's layer ``l`` is ``stream`` number
``user × layers + l``.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.errors import InputError


def subband_edges(num_subcarriers: int, subband_size: int) -> IntArray:
    """Subband ``s`` is ``edges[s]:edges[s + 1]``; the last may be short."""
    return np.append(np.arange(0, num_subcarriers, subband_size), num_subcarriers)


def cluster_table(clusters: list[IntArray] | None, num_bs: int) -> IntArray:
    """The points of each cluster, ``[num_clusters, point]``."""
    if clusters is None:
        return np.arange(num_bs)[None]
    listed = np.concatenate(clusters)
    if listed.max() >= num_bs:
        raise InputError(f"clusters lists point {listed.max()}, but h_freq has {num_bs} points")
    if len(listed) < num_bs:
        missing = np.setdiff1d(np.arange(num_bs), listed).tolist()
        raise InputError(f"clusters leaves out points {missing}; expected each point once")
    table = np.full((len(clusters), max(map(len, clusters))), -1)
    for row, points in zip(table, clusters, strict=True):
        row[: len(points)] = points
    return table


def cluster_of_points(table: IntArray) -> IntArray:
    """The cluster of each point, ``[num_bs]``."""
    rows, places = np.nonzero(table >= 0)
    return rows[np.argsort(table[rows, places])]


def pack(present: BoolArray) -> IntArray:
    """The indices of the true entries along the last axis, padded with -1 to a common length."""
    width = max(1, present.sum(axis=-1).max(initial=0))
    index = np.argsort(~present, axis=-1, kind="stable")[..., :width]
    return np.where(np.take_along_axis(present, index, axis=-1), index, -1)


@dataclass(frozen=True)
class Layout:
    """Where each cluster's users and points are in the caller's arrays.

    Attributes:
        batch: ``[cluster]``.
        ut: ``[cluster, user]``.
        bs: ``[cluster, point]``.
        edges: See ``subband_edges``.
        layers: The most streams of a user.
    """

    batch: IntArray
    ut: IntArray
    bs: IntArray
    edges: IntArray
    layers: int

    @classmethod
    def of(cls, home: IntArray, table: IntArray, edges: IntArray, layers: int) -> "Layout":
        """Group users by ``home``, ``[batch, num_ut]``, which is -1 for those left out."""
        ut = pack(home[:, None] == np.arange(len(table))[:, None])
        batch = np.repeat(np.arange(len(home)), len(table))
        return cls(batch, ut.reshape(len(batch), -1), np.tile(table, (len(home), 1)), edges, layers)

    @cached_property
    def size(self) -> IntArray:
        """Subcarriers in each subband."""
        return np.diff(self.edges)

    @cached_property
    def width(self) -> FloatArray:
        """Each subband's share of the band."""
        return self.size / self.edges[-1]

    @cached_property
    def occupied(self) -> BoolArray:
        """The clusters that have users."""
        return self.ut[:, 0] >= 0

    @cached_property
    def place_of_points(self) -> IntArray:
        """Each point's place in its cluster, ``[num_bs]``."""
        place, (_, column) = np.zeros(self.bs.max() + 1, np.int64), np.nonzero(self.bs >= 0)
        place[self.bs[self.bs >= 0]] = column
        return place

    def per_user(self, values: NDArray[Any]) -> NDArray[Any]:
        """Sum ``[..., stream]`` to ``[..., user]``."""
        if self.layers == 1:
            return values
        return values.reshape(*values.shape[:-1], -1, self.layers).sum(axis=-1)

    def all_links(self, array: NDArray[Any]) -> NDArray[Any]:
        """``[batch, num_ut, num_bs]`` to ``[cluster, user, num_bs]``, with arbitrary padding."""
        return array[self.batch[:, None], self.ut]

    def users(self, array: NDArray[Any], pad: Any = 0) -> NDArray[Any]:
        """``[batch, num_ut]`` to ``[cluster, user]``."""
        return np.where(self.ut >= 0, array[self.batch[:, None], self.ut], pad)

    def links(self, array: NDArray[Any], pad: Any = 0) -> NDArray[Any]:
        """``[batch, num_ut, num_bs]`` to ``[cluster, user, point]``."""
        _, num_ut, num_bs = array.shape
        rows = self.batch[:, None] * num_ut + self.ut
        index = rows[:, :, None] * num_bs + self.bs[:, None, :]
        return np.where(self._is_link, array.take(index, mode="clip"), pad)

    @cached_property
    def _is_link(self) -> BoolArray:
        return (self.ut[:, :, None] >= 0) & (self.bs[:, None, :] >= 0)

    def put_users(self, target: NDArray[Any], values: NDArray[Any]) -> None:
        """Write ``[cluster, user, ...]`` into ``[batch, num_ut, ...]``."""
        cluster, user = np.nonzero(self.ut >= 0)
        target[self.batch[cluster], self.ut[cluster, user]] = values[cluster, user]


def of_members(values: NDArray[Any], member: IntArray) -> NDArray[Any]:
    """``[cluster, user, ...]`` to ``[cluster, subband, slot, ...]``; empty slots are arbitrary."""
    clusters, users = values.shape[:2]
    return _take(values, 2, member % users + users * np.arange(clusters)[:, None, None])


def of_slots(values: NDArray[Any], member: IntArray) -> NDArray[Any]:
    """``[cluster, subband, stream, ...]`` to ``[cluster, subband, slot, ...]``, likewise."""
    users = values.shape[2]
    return _take(values, 3, member % users + _first_places(member, users))


def by_stream(values: NDArray[Any], member: IntArray, layout: Layout) -> NDArray[Any]:
    """``[cluster, subband, slot, ...]`` to ``[cluster, subband, stream, ...]``, else zero."""
    streams = layout.ut.shape[1] * layout.layers
    result = np.zeros((*member.shape[:2], streams + 1, *values.shape[3:]), values.dtype)
    # Each row starts with a spare place, where the empty slots land.
    place = member + 1 + _first_places(member, streams + 1)
    result.reshape(-1, *values.shape[3:])[place] = values
    return result[:, :, 1:]


def over_points(function: np.ufunc, values: NDArray[Any]) -> NDArray[Any]:
    """Reduce the last axis. NumPy is slow along a short one, so it is made the first."""
    columns = values.reshape(-1, values.shape[-1]).T.copy()
    return np.reshape(function.reduce(columns), values.shape[:-1])


def _first_places(member: IntArray, width: int) -> IntArray:
    clusters, subbands, _ = member.shape
    return np.arange(0, clusters * subbands * width, width).reshape(clusters, subbands, 1)


def _take(values: NDArray[Any], axes: int, index: IntArray) -> NDArray[Any]:
    """Index the first axes as one, which is several times faster than one index for each."""
    return values.reshape(-1, *values.shape[axes:]).take(index, axis=0)
