"""The options, laid out for a network of a given size. They hold until the options change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.scheduler.options import Options


@dataclass(frozen=True, eq=False)
class Network:
    """The band and the points.

    Attributes:
        edges: Subband ``s`` holds the subcarriers ``edges[s]:edges[s + 1]``.
        cap: W, ``[num_bs]``.
        bias: Linear, ``[num_bs]``.
        table: The points of each cluster, padded with -1. Without coordination each is alone.
    """

    edges: IntArray
    cap: FloatArray
    bias: FloatArray
    table: IntArray

    @classmethod
    def of(cls, options: Options, shape: tuple[int, ...], apart: bool) -> "Network":
        """For a shape of ``h_freq``. With ``apart``, each point is a cluster of its own."""
        num_bs, subcarriers = shape[3], shape[-1]
        table = _cluster_table(options, num_bs)
        return cls(
            np.append(np.arange(0, subcarriers, options.subband_size), subcarriers),
            checks.spread("bs_max_power_dbm", options.cap, num_bs=num_bs),
            checks.spread("bias_db", options.bias, num_bs=num_bs),
            np.arange(num_bs)[:, None] if apart else table,
        )

    @cached_property
    def size(self) -> IntArray:
        """Subcarriers in each subband."""
        return np.diff(self.edges)

    @cached_property
    def width(self) -> FloatArray:
        """Each subband's share of the band."""
        return self.size / self.edges[-1]

    @cached_property
    def density(self) -> FloatArray:
        """Each point's cap for one subcarrier, W."""
        return self.cap / self.edges[-1]

    @cached_property
    def cluster(self) -> IntArray:
        """Each point's cluster."""
        return np.argsort(self.table, axis=None)[-len(self.cap) :] // self.table.shape[1]

    @cached_property
    def place(self) -> IntArray:
        """Each point's place in its cluster."""
        return np.argsort(self.table, axis=None)[-len(self.cap) :] % self.table.shape[1]


def _cluster_table(options: Options, num_bs: int) -> IntArray:
    if options.clusters is None:
        return np.arange(num_bs)[None]
    listed = np.concatenate(options.clusters)
    if listed.max() >= num_bs:
        raise InputError(f"clusters lists point {listed.max()}, but h_freq has {num_bs} points")
    if len(listed) < num_bs:
        missing = np.setdiff1d(np.arange(num_bs), listed).tolist()
        raise InputError(f"clusters leaves out points {missing}; expected each point once")
    table = np.full((len(options.clusters), max(map(len, options.clusters))), -1)
    for row, points in zip(table, options.clusters, strict=True):
        row[: len(points)] = points
    return table
