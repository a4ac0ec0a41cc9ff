"""Carry a TTI to the compiled searches, cluster by cluster, and their groups back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, IntArray
from dps_rrm.numerics.dispatch import typed_once
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.scheduler.demand import Demand
from dps_rrm.scheduler.exchange import Prices
from dps_rrm.scheduler.kernel import group
from dps_rrm.scheduler.kernel.cluster import Band, Cluster
from dps_rrm.scheduler.layout import of_slots, pack
from dps_rrm.scheduler.plan import Plan, loads, power_shares
from dps_rrm.scheduler.tti import Tti


def band_of(tti: Tti) -> Band:
    layout = tti.layout
    return Band(layout.size, layout.width, layout.layers, tti.options.selection == "tti")


def clusters_of(tti: Tti, demand: Demand, prices: Prices) -> Cluster:
    """Each array has a leading axis of clusters."""
    return Cluster(
        covariance=tti.channel.covariance,
        power_price=prices.matrices(len(tti.layout.size), tti.inputs.antennas),
        least_price=prices.point,
        threshold=demand.threshold,
        bits=demand.bits,
        top=demand.top,
        backlog=demand.backlog,
        rate_weight=demand.rate_weight,
        bend=demand.bend,
        repeat=demand.repeat,
        repeat_rank=demand.repeat_rank,
    )


def new_groups(tti: Tti) -> group.Groups:
    clusters, subbands, streams, points, _ = tti.channel.covariance.shape
    return group.new_groups(clusters, subbands, streams, points, tti.inputs.antennas)


def new_scratch(tti: Tti) -> group.Scratch:
    *_, streams, points, _ = tti.channel.covariance.shape
    return group.new_scratch(streams, points, tti.inputs.antennas)


def groups_of(tti: Tti, member: IntArray, plan: Plan) -> tuple[group.Groups, IntArray]:
    """The streams with a target, and the slot of the plan that each came from."""
    groups, slot = new_groups(tti), pack(plan.target > 0)
    used = np.s_[:, : slot.shape[1], : slot.shape[2]]
    groups.members[used[:2]] = (slot >= 0).sum(axis=-1)
    groups.stream[used], groups.point[used] = of_slots(member, slot), of_slots(plan.point, slot)
    groups.sinr[used], groups.uplink[used] = (
        of_slots(plan.target, slot),
        of_slots(plan.uplink, slot),
    )
    groups.beam[used] = of_slots(plan.beam, slot)[..., 0, :]
    groups.crowd[used[:2]] = plan.crowd(groups.crowd.shape[-1])
    return groups, slot


def plan_of(tti: Tti, groups: group.Groups) -> tuple[IntArray, Plan]:
    """The groups' members and their plan."""
    members = groups.members[:, : len(tti.layout.size)]
    present = np.arange(max(1, members.max())) < members[..., None]
    used = np.s_[:, : present.shape[1], : present.shape[2]]
    power, target, uplink = (
        np.where(present, values[used], 0) for values in (groups.power, groups.sinr, groups.uplink)
    )
    beam = np.where(present[..., None], groups.beam[used], 0)[..., None, :]
    plan = Plan(groups.point[used] * present, beam, power, target, uplink, np.zeros(0))
    load = loads(power, power_shares(plan, groups.load.shape[-1]), tti.layout)
    return np.where(present, groups.stream[used], -1), replace(plan, load=load)


def for_each(
    clusters: BoolArray, kernel: Any, arguments: Callable[[], Callable[[int], Any]], cost_us: float
) -> None:
    """Run a kernel on some clusters, on all cores.

    Args:
        clusters: A mask.
        kernel: A compiled entry.
        arguments: Called by each thread; gives the function from a cluster to its arguments.
        cost_us: Rough time for one cluster.
    """
    todo = np.flatnonzero(clusters).tolist()
    typed = typed_once(kernel)  # Looking up the types would outlast a small cluster's work.

    def work(start: int, stop: int) -> None:
        of_cluster = arguments()
        for cluster in todo[start:stop]:
            typed(*of_cluster(cluster))

    if todo:
        run_in_slices(work, len(todo), cost_us)


def parts(arrays: Any) -> Callable[[int], Any]:
    """From a cluster to its share of a kernel's named tuple of arrays."""
    whole = [array if array.flags.carray else array.copy() for array in arrays]
    return lambda cluster: arrays._make([array[cluster] for array in whole])


def work_us(tti: Tti) -> float:
    """Rough time to look at each link of a cluster once."""
    return 0.02 * float(np.prod(tti.channel.covariance.shape[1:]))
