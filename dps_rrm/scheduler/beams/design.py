"""The last step of a TTI: the beams and MCSs that are sent."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.scheduler.allocation import Allocation, better
from dps_rrm.scheduler.beams import single_point
from dps_rrm.scheduler.beams.combining import follow_beams
from dps_rrm.scheduler.beams.joint import joint_beams
from dps_rrm.scheduler.beams.margin import sinr_margin
from dps_rrm.scheduler.beams.power_control import fit_levels
from dps_rrm.scheduler.beams.slots import Slots
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.problem import Problem


def make_beams(tti: Tti, allocation: Allocation) -> Allocation:
    """Finish a policy's choice.

    Terminals with several antennas turn their combiners to the chosen beams, which are then
    designed again. Under joint transmission, they next spread over all candidates. Beams that a
    policy has fixed stay as they are, and only get their MCSs.
    """
    if allocation.beam.shape[3] > 1:  # The solver has served everyone jointly.
        return allocation
    problem, channel, raising = tti.problem, tti.channel, tti.options.raise_targets
    if tti.combining:
        channel = follow_beams(tti, allocation)
        problem = problem._replace(covariance=channel.covariance, noise=channel.noise)
    if allocation.precoded:
        return _adapt_levels(problem, allocation)
    margin = sinr_margin(tti) if raising else None
    if tti.combining or raising:
        allocation = refit(problem, allocation, problem.counts > 0, raising, margin)
    return joint_beams(tti, channel, allocation, margin) if tti.options.joint else allocation


def refit(
    problem: Problem,
    allocation: Allocation,
    clusters: BoolArray,
    raising: bool,
    margin: FloatArray | None = None,
) -> Allocation:
    """Design some clusters' beams for their SINRs, and fit the MCSs again. It never does worse."""
    new, tolerance = allocation.copy(), single_point.ROUGH if raising else single_point.FINE
    gain = single_point.steer(problem, new, clusters, tolerance)
    fit_levels(problem, new, clusters, gain, margin)
    return better(problem, new, allocation, clusters, raising)


def _adapt_levels(problem: Problem, allocation: Allocation) -> Allocation:
    """The highest MCS that each block's predicted SINR supports, and that its backlog needs."""
    gain = single_point.steer(problem, allocation, problem.counts > 0, single_point.UNCHANGED)
    slots, gain = Slots.of(problem, allocation), gain.reshape(-1, *gain.shape[2:])
    power = slots.gather(allocation.power)
    signal = np.einsum("...ii->...i", gain) * power
    interference = np.vecdot(gain * ~np.eye(gain.shape[-1], dtype=np.bool_), power[:, None])
    slots.scatter(signal / (1 + interference), allocation.sinr, problem.counts > 0)
    # Precoders that were designed for a threshold meet it only to within rounding.
    sinr = single_point.mean_sinr(problem, allocation, allocation.sinr) * (1 + 1e-6)
    needed = problem.level_for(allocation.sizes(problem))
    return allocation._replace(level=np.minimum(problem.level_below(sinr), needed))
