"""Beams for streams whose points are settled: the solver's Newton step, without its proof."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler import compiled
from dps_rrm.scheduler.kernel import links
from dps_rrm.scheduler.plan import Plan
from dps_rrm.scheduler.tti import Tti

TOLERANCE = 0.03


class FixedPoints:
    """A ``Designer`` that keeps the points of the ``known`` plan, and the prices as they are."""

    def __init__(self, tti: Tti, member: IntArray) -> None:
        self.tti, self.member = tti, member

    def adopt(self, plan: Plan) -> Plan:
        return plan

    def gains(self, plan: Plan) -> FloatArray:
        return cross_gains(self.tti, self.member, plan)

    def design(self, target: FloatArray, known: Plan | None, rounds: int) -> Plan:
        assert known is not None
        tti, subbands = self.tti, target.shape[1]
        groups, slot = compiled.groups_of(tti, self.member, replace(known, target=target))
        cluster = compiled.parts(compiled.clusters_of(tti, tti.demand, tti.prices))
        group = compiled.parts(groups)

        def arguments() -> Any:
            work = compiled.new_scratch(tti)
            return lambda c: (cluster(c), group(c), work, TOLERANCE)

        busy = np.asarray(target.any(axis=(1, 2)))
        compiled.for_each(busy, links.solve_subbands, arguments, 0.05 * target[0].size ** 1.5)
        solved = np.isfinite(groups.cost[:, :subbands, None])
        c, s, k = np.nonzero((slot >= 0) & solved)
        beam, power, uplink = known.beam.copy(), known.power.copy(), known.uplink.copy()
        place = c, s, slot[c, s, k]
        beam[place], power[place] = groups.beam[c, s, k, None], groups.power[c, s, k]
        uplink[place] = groups.uplink[c, s, k]
        load = np.where(solved, groups.load[:, :subbands], 0)
        return Plan(known.point, beam, power, target, uplink, tti.layout.width @ load)


def cross_gains(tti: Tti, member: IntArray, plan: Plan) -> FloatArray:
    """``Designer.gains`` for beams from single points."""
    gain = np.zeros((*member.shape, member.shape[-1]))
    arrays = tti.channel.covariance, member, plan.point, plan.beam[..., 0, :], gain
    links.cross_gains(*map(instances, arrays))
    return gain


def instances(array: NDArray[Any]) -> NDArray[Any]:
    """Merge the axes of clusters and subbands."""
    return np.ascontiguousarray(array).reshape(-1, *array.shape[2:])
