"""The TTI loop."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from dps_rrm.radio.link import Link
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.harq import Harq
from dps_rrm.simulation.heap import release_free_memory
from dps_rrm.simulation.knowledge import Knowledge
from dps_rrm.simulation.outer_loop import OuterLoop
from dps_rrm.simulation.own_schemes import OwnScheme, with_schemes
from dps_rrm.simulation.parameters import data_res_per_prb, mcs_table, raises_rates
from dps_rrm.simulation.recording import Recorder
from dps_rrm.simulation.tables import drop_tables
from dps_rrm.simulation.terminals import terminals_of
from dps_rrm.simulation.traffic import Flow, Queues, file_rates
from dps_rrm.simulation.transmitters import Grants, Transmitters, rates_of

__all__ = ["Drop", "simulate_drop"]


def simulate_drop(
    scenario: Scenario,
    seed: int,
    *,
    schemes: Mapping[str, OwnScheme] | None = None,
    on_tti: Callable[[], object] | None = None,
    on_timing: Callable[[pd.DataFrame], object] | None = None,
) -> dict[str, pd.DataFrame]:
    """Run every scheme on one drop, with the same channel, traffic and random numbers.

    Args:
        scenario: Its ``seed``, ``drops`` and ``sweep`` belong to the campaign and are not read.
        seed: The result depends on nothing but this, the scenario and the schemes.
        schemes: The caller's own, by name, to run beside those of the scenario.
        on_tti: Called after each TTI, those of the warm-up included.
        on_timing: Called at the end with each scheme's time for a TTI, which no seed repeats.

    Returns:
        The tables that ``Results.table`` lists.
    """
    drop = Drop(scenario, seed, schemes or {})
    for _ in range(scenario.warmup_ttis + scenario.ttis):
        drop.finish_tti(drop.begin_tti())
        if on_tti:
            on_tti()
    if on_timing:
        on_timing(drop.transmitters.timing())
    return drop.tables()


class Drop:
    """One drop, a TTI at a time: call ``begin_tti`` and ``finish_tti`` in turn."""

    def __init__(self, scenario: Scenario, seed: int, own: Mapping[str, OwnScheme]) -> None:
        self._scenario = scenario = with_schemes(scenario, own)
        place_seed, channel_seed, csi_seed, traffic_seed, link_seed = _streams(seed, 5)
        self.deployment = deployment = deploy(scenario, place_seed, channel_seed)
        shape = (len(scenario.schemes), len(deployment.users))
        round_trip = scenario.carrier.ttis(scenario.link.round_trip_ms)
        terminals = terminals_of(scenario, deployment)
        files = file_rates(scenario.traffic, deployment.cells, deployment.in_first_sector)
        rates, raising = rates_of(scenario), raises_rates(scenario)
        self._reports = Reports(scenario.csi, deployment, csi_seed, terminals)
        self._queues = Queues(
            scenario.traffic, scenario.carrier, shape, files, traffic_seed, round_trip
        )
        self._harq = Harq(shape, round_trip, scenario.link.max_transmissions)
        self._link = Link(*shape, link_seed, mcs_table(scenario))
        self._outer_loop = OuterLoop(shape, scenario.link, rates, round_trip, raising)
        self.transmitters = Transmitters(scenario, deployment, own)
        self._recorder = Recorder(scenario, deployment)
        self._tti = -1

    def begin_tti(self) -> Knowledge:
        """Let the channel move on, and the reports and the traffic arrive."""
        self._tti = tti = self._tti + 1
        self._reports.catch_up(tti)
        self._h_freq = self.deployment.channel.at(tti)
        report = self._reports.at(tti, self._h_freq)
        self._queues.arrive()
        measured = tti - report.age
        # Event A3 has measurements and delays of its own. Without it, RSRP comes with the CSI.
        is_ideal = self._scenario.handover.model == "ideal"
        return Knowledge(
            tti,
            report,
            serving=self.deployment.serving_at(measured if is_ideal else tti),
            distance=self.deployment.distance_at(measured),
            backlog=self._queues.backlog(),
            deadline=np.minimum(self._queues.deadline(), self._harq.deadline(tti)),
            due=self._harq.due(tti),
            offset_db=self._outer_loop.offset_db,
        )

    def finish_tti(self, known: Knowledge) -> tuple[Grants, Flow]:
        """Schedule on what is known, send through the true channel, and count the outcome."""
        tti, queues, harq, link = known.tti, self._queues, self._harq, self._link
        grants = self.transmitters.send(known, self._h_freq)
        del self._h_freq  # The next TTI's channel takes its memory.
        num_re = grants.prbs * data_res_per_prb(self._scenario.carrier)
        payload = queues.take(link.block_bits(grants.mcs, num_re * ~grants.repeated))
        blocks = harq.send(known.due, grants.repeated, grants.mcs, grants.prbs, payload)

        outcome = link.transmit(tti, grants.sinr, blocks["mcs"], num_re, blocks["sinr"])
        self._outer_loop.add(blocks, outcome.ack)
        delivered, *returned = harq.receive(tti, blocks, outcome.ack, outcome.sinr)
        flow = queues.settle(delivered, *returned)
        self._recorder.delays.add(tti, blocks, flow, *returned)
        self._recorder.add(tti, grants, blocks, outcome, flow, queued=queues.bits + harq.bits)
        if tti == 0:  # Drawing the channel and compiling Sionna's graph leave some 60 MB behind.
            release_free_memory()
        return grants, flow

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of ``simulate_drop``, once the last TTI is finished."""
        self._recorder.meter.close(self.transmitters.ready_in())
        return drop_tables(self._scenario, self.deployment, self._recorder)


def _streams(seed: int, count: int) -> list[int]:
    """Independent 31-bit seeds, so that changing one model leaves the others' draws alone."""
    return (np.random.SeedSequence(seed).generate_state(count) >> 1).tolist()
