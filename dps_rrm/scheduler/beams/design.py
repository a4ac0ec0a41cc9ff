"""The last step of a TTI: the beams and MCSs that are sent."""

import numpy as np

from dps_rrm.arrays import BoolArray
from dps_rrm.scheduler.allocation import Allocation, better
from dps_rrm.scheduler.beams import single_point
from dps_rrm.scheduler.beams.combining import follow_beams
from dps_rrm.scheduler.beams.joint import joint_beams
from dps_rrm.scheduler.beams.power_control import fit_levels
from dps_rrm.scheduler.beams.slots import Slots
from dps_rrm.scheduler.observation.channel import Channel
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.problem import Problem


def make_beams(tti: Tti, allocation: Allocation) -> Allocation:
    """Finish a policy's choice. Under joint transmission, beams spread over all candidates."""
    if allocation.beam.shape[3] > 1:  # The solver has served everyone jointly.
        return allocation
    allocation, channel = single_point_beams(tti, allocation)
    joint = tti.options.joint and not allocation.precoded
    return joint_beams(tti, channel, allocation) if joint else allocation


def single_point_beams(tti: Tti, allocation: Allocation) -> tuple[Allocation, Channel]:
    """The beams from each user's own point, and the channel through the terminals' combiners.

    Terminals with several antennas turn their combiners to the chosen beams, which are then
    designed again. Beams that a policy has fixed stay as they are, and only get their MCSs.
    """
    problem, channel, options = tti.problem, tti.channel, tti.options
    if tti.combining:
        channel = follow_beams(tti, allocation)
        problem = problem._replace(covariance=channel.covariance)
    if allocation.precoded:
        return _adapt_levels(problem, allocation), channel
    if tti.combining:
        allocation = refit(problem, allocation, problem.counts > 0, options.raise_targets)
    return allocation, channel


def refit(
    problem: Problem, allocation: Allocation, clusters: BoolArray, raising: bool
) -> Allocation:
    """Design some clusters' beams for their SINRs, and fit the MCSs again. It never does worse."""
    new = allocation.copy()
    gain = single_point.steer(
        problem, new, clusters, single_point.ROUGH if raising else single_point.FINE
    )
    fit_levels(problem, new, clusters, gain, new.harm(problem))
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
