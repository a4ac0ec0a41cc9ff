"""Give fixed beams the highest MCSs, and just the powers, that the caps allow."""

from dataclasses import replace
from typing import Any

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler import compiled
from dps_rrm.scheduler.kernel import loading
from dps_rrm.scheduler.layout import Layout, by_stream
from dps_rrm.scheduler.plan import Allocation, Plan, part_points
from dps_rrm.scheduler.tti import Tti


def load(tti: Tti, member: IntArray, plan: Plan, gain: FloatArray, start: IntArray) -> Allocation:
    """``gain`` is the plan's ``Designer.gains``; ``start`` holds levels that are likely to fit."""
    demand, layout, prices = tti.demand, tti.layout, tti.prices
    width = layout.width[:, None]
    beams = loading.Beams(
        stream=np.where(plan.target > 0, member, -1),
        own=np.einsum("...ii->...i", gain),
        cross=gain * ~np.eye(member.shape[-1], dtype=np.bool_),
        point=part_points(plan).clip(0),
        drain=np.vecdot(plan.beam, plan.beam).real * width[..., None],
        harm=prices.harm(plan) * width * prices.unit[:, None, None],
        start=start,
        order=np.argsort(np.where(demand.repeat > 0, -np.inf, -demand.rate_weight), kind="stable"),
    )
    state = loading.new_states(member.shape, layout.ut.shape[1], layout.layers, layout.bs.shape[1])
    cluster, band = compiled.parts(compiled.clusters_of(tti, demand, prices)), compiled.band_of(tti)
    given, own = compiled.parts(beams), compiled.parts(state)

    def of(c: int) -> tuple[Any, ...]:
        return cluster(c), band, given(c), own(c)

    busy = np.asarray((plan.target > 0).any(axis=(1, 2)))
    compiled.for_each(busy, loading.load_cluster, lambda: of, cost_us=0.1 * gain[0].size)
    plan = replace(plan, power=state.power, target=state.target, load=state.load)
    return Allocation(member, plan, state.level)


def effective_sinr(layout: Layout, member: IntArray, sinr: FloatArray) -> FloatArray:
    """The harmonic mean over each user's subbands and layers, ``[cluster, user]``.

    It follows the weak subbands at least as closely as EESM does at all but the highest rates.
    """
    sinr = by_stream(sinr, member, layout)
    size = layout.size[:, None] * (sinr > 0)
    inverse = layout.per_user((size / np.where(sinr > 0, sinr, 1)).sum(axis=1))
    return layout.per_user(size.sum(axis=1)) / np.maximum(inverse, 1e-300)
