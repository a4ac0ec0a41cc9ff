"""A scenario's codebook feedback. It is the same for all schemes, so it is worked out once."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dps_rrm.arrays import ComplexArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.codebook import PORTS
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Feedback, Scheduler
from dps_rrm.simulation.clusters import members
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.parameters import noise_per_prb_w, subband_size

Terminals = Callable[[ComplexArray], Feedback]


def terminals_of(scenario: Scenario, deployment: Deployment) -> Terminals | None:
    """From a channel estimate to the reports; ``None`` with explicit CSI."""
    if scenario.csi.feedback == "explicit":
        return None
    gain, antennas = deployment.channel.gain, deployment.antennas
    if (odd := ~np.isin(antennas, PORTS) & gain.any(axis=0)).any():
        raise InputError(
            f"point {odd.argmax()} of channel.file has {antennas[odd][0]} antennas, but LTE's "
            'codebooks are for 2 or 4; use csi.feedback = "explicit"'
        )
    network = Scheduler(
        bs_max_power_dbm=10 * np.log10(deployment.max_power_w) + 30,
        subband_size=subband_size(scenario.carrier),
        clusters=members(deployment.points["cluster"].to_numpy()),
        bias_db=scenario.nodes.bias_db * deployment.is_node,
        max_streams=scenario.users.max_streams,
    )
    noise = noise_per_prb_w(scenario)
    return partial(network.feedback, no=noise, link_gain=gain, points=scenario.csi.points)
