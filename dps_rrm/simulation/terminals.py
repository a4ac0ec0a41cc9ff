"""A scenario's codebook feedback. It is the same for all schemes, so it is worked out once."""

from collections.abc import Callable

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray
from dps_rrm.errors import InputError
from dps_rrm.feedback import Feedback, TypeI, TypeII
from dps_rrm.feedback.base import Codebook
from dps_rrm.feedback.terminal import report
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.csi import QUANTISED, array_fault
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.parameters import noise_per_prb_w, subband_size

Terminals = Callable[[ComplexArray, int], Feedback]


def terminals_of(scenario: Scenario, deployment: Deployment) -> Terminals | None:
    """From a channel estimate and its TTI to the reports; ``None`` with explicit CSI."""
    if scenario.csi.feedback not in QUANTISED:
        return None
    codebooks = _codebooks(scenario, deployment)
    noise = np.full((1, len(deployment.users)), noise_per_prb_w(scenario))

    def terminals(h_freq: ComplexArray, tti: int) -> Feedback:
        serving = deployment.serving_at(tti)
        return report(
            checks.channel(h_freq),
            noise,
            deployment.gain_at(tti)[None],
            serving.candidates[None],
            scenario.csi.points,
            cap=deployment.max_power_w,
            bias=10 ** (deployment.bias_db / 10),
            cluster=deployment.points["cluster"].to_numpy(),
            subband_size=subband_size(scenario.carrier),
            max_rank=scenario.users.max_streams,
            codebook=codebooks,
            rsrp=serving.rsrp[None],
            serving_cell=serving.cell[None],
        )

    return terminals


def _codebooks(scenario: Scenario, deployment: Deployment) -> list[Codebook] | None:
    """Each point's, or ``None`` for LTE's. Nodes and a file's smaller arrays have one row."""
    csi, max_qam, widest = scenario.csi, scenario.link.max_qam, deployment.antennas.max()
    antennas, is_sector = deployment.antennas, ~deployment.is_node
    if scenario.channel.model == "file":
        # A point that never reaches a user shows no antennas, and any codebook will do for it.
        unheard = (antennas == 1) & ~deployment.channel.gain.any(axis=0)
        antennas = np.where(unheard, widest, antennas)
        is_sector = antennas == widest
    books: list[Codebook] = []
    for point, ports in enumerate(antennas.tolist()):
        rows = scenario.network.antenna_rows if is_sector[point] else 1
        if fault := array_fault(csi, ports, rows if is_sector[point] else None):
            raise InputError(f"point {point} of channel.file has {ports} antennas{fault}")
        if csi.feedback == "type1":
            books.append(TypeI(ports // 2 // rows, rows, max_qam=max_qam))
        elif csi.feedback == "type2":
            beams = csi.beams if ports > 4 else None
            books.append(TypeII(ports // 2 // rows, rows, beams, csi.phases, max_qam=max_qam))
    return books or None
