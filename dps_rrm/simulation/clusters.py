"""Which points are solved together."""

import numpy as np

from dps_rrm.arrays import IntArray
from dps_rrm.errors import InputError
from dps_rrm.radio.topology import Topology
from dps_rrm.scenario.consistency import partition_faults
from dps_rrm.scenario.sections.service import Coordination


def cluster_of_points(
    coordination: Coordination, num_bs: int, topology: Topology | None
) -> IntArray:
    """Each point's cluster, ``[num_bs]``. A replayed file has no topology."""
    if coordination.clusters == "list":
        for fault in partition_faults(coordination.cluster_list, num_bs):
            raise InputError(fault)
        return _labels([list(points) for points in coordination.cluster_list])
    if coordination.clusters == "network" or topology is None:
        return np.zeros(num_bs, np.int64)
    if coordination.clusters == "sites":
        return _labels(topology.site_groups())[topology.bs_site]
    return topology.bs_site if coordination.clusters == "site" else topology.bs_sector


def members(cluster: IntArray) -> list[list[int]]:
    """The points of each cluster."""
    return [np.flatnonzero(cluster == label).tolist() for label in np.unique(cluster)]


def _labels(groups: list[list[int]]) -> IntArray:
    labels = np.empty(sum(map(len, groups)), np.int64)
    for label, group in enumerate(groups):
        labels[group] = label
    return labels
