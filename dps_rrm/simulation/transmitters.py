"""One ``DPSScheduler`` for each scheme, set up from the scenario."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.threads import map_in_threads
from dps_rrm.radio.channel import prb_grid
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Deferral, RateTable
from dps_rrm.simulation.clusters import members
from dps_rrm.simulation.csi import Report
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.energy import point_models
from dps_rrm.simulation.harq import Blocks
from dps_rrm.simulation.parameters import (
    data_res_per_prb,
    mcs_table,
    noise_per_prb_w,
    radio_of,
    raises_rates,
    subband_size,
)
from dps_rrm.sionna import DPSScheduler, rate_table


@dataclass(frozen=True)
class Grants:
    """What every scheme sends in one TTI.

    Attributes:
        serving: ``[scheme, subband, num_ut]``; -1 where not scheduled.
        mcs: ``[scheme, num_ut]``.
        prbs: Counted once for each stream, ``[scheme, num_ut]``.
        repeated: The block is the repeat that was due, ``[scheme, num_ut]``.
        bs_power: W, ``[scheme, num_bs]``.
        bs_load: Share of the band, ``[scheme, num_bs]``.
        bs_sleep: ``[scheme, num_bs]``.
        held: The user's bits wait for a burst, ``[scheme, num_ut]``.
        sinr: On the true channel, ``[scheme, prb, num_ut, stream]``.
        feedback_bits: Of the codebook reports in force, all users'; else NaN, ``[scheme]``.
    """

    serving: IntArray
    mcs: IntArray
    prbs: IntArray
    repeated: BoolArray
    bs_power: FloatArray
    bs_load: FloatArray
    bs_sleep: IntArray
    held: BoolArray
    sinr: FloatArray
    feedback_bits: FloatArray


class Transmitters:
    """The schemes side by side. They differ in nothing but the ``scheme`` argument."""

    def __init__(self, scenario: Scenario, deployment: Deployment) -> None:
        self._blocks = [_block(scenario, deployment, scheme) for scheme in scenario.schemes]
        self._noise = noise_per_prb_w(scenario)
        self._rsrp = deployment.rsrp
        self._gain = deployment.channel.gain
        self._distance = deployment.distance

    def send(
        self,
        report: Report,
        h_freq: ComplexArray,
        backlog: FloatArray,
        deadline: IntArray,
        due: Blocks,
        offset_db: FloatArray,
    ) -> Grants:
        """Schedule on the ``report``, and send through the true channel ``h_freq``."""

        def grants_of(scheme: int) -> tuple[Any, ...]:
            block, repeat = self._blocks[scheme], due[scheme]
            decision = block(
                report.csi,
                self._noise,
                backlog=backlog[scheme],
                deadline=deadline[scheme],
                offset_db=offset_db[scheme],
                retransmit_mcs=np.where(repeat["sent"] > 0, repeat["mcs"], -1),
                retransmit_size=repeat["prbs"],
                rsrp=self._rsrp,
                distance=self._distance,
                csi_correlation=report.correlation,
                csi_error=report.error,
                csi_age=report.age,
            )
            sinr = block.sinr(h_freq, decision, self._noise, link_gain=self._gain)[:, 0]
            grant = (decision.serving, decision.mcs, decision.size, decision.retransmission)
            points = (decision.bs_power, decision.bs_load, decision.bs_sleep)
            held = decision.deferred[:, 0] == Deferral.HELD
            return *grant, *points, held, sinr, [report.bits(block.scheme)]

        rows = map_in_threads(grants_of, len(self._blocks))
        return Grants(*map(np.concatenate, zip(*rows, strict=True)))


def rates_of(scenario: Scenario) -> RateTable:
    """For a block of one subband."""
    carrier = scenario.carrier
    elements = subband_size(carrier) * data_res_per_prb(carrier)
    return rate_table(elements, scenario.link.bler_target, mcs_table(scenario))


def _block(scenario: Scenario, deployment: Deployment, scheme: str) -> DPSScheduler:
    carrier, coordination = scenario.carrier, scenario.coordination
    if scheme == "jt" and scenario.csi.feedback == "codebook":
        scheme = "dps"  # Without phases between points, the cheapest joint beam uses only one.
    return DPSScheduler(
        prb_grid(radio_of(scenario)),
        bs_max_power_dbm=10 * np.log10(deployment.max_power_w) + 30,
        sinr_target_db=scenario.link.sinr_target_db,
        subband_size=subband_size(carrier),
        scheme=scheme,
        clusters=members(deployment.points["cluster"].to_numpy()),
        objective=coordination.objective,
        selection=coordination.selection,
        max_candidates=coordination.candidates,
        candidate_window_db=coordination.candidate_window_db,
        bias_db=scenario.nodes.bias_db * deployment.is_node,
        switching_penalty_db=coordination.hysteresis_db,
        rate_table=rates_of(scenario),
        raise_targets=raises_rates(scenario),
        resource_elements=data_res_per_prb(carrier),
        max_streams=scenario.users.max_streams,
        exchange=coordination.exchange,
        backhaul_ttis=carrier.ttis(coordination.backhaul_ms),
        power_model=point_models(scenario, deployment.is_node, deployment.antennas),
        tti_ms=carrier.tti_ms,
        round_trip_ttis=carrier.ttis(scenario.link.round_trip_ms),
    )
