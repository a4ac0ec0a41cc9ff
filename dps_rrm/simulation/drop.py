"""The TTI loop."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dps_rrm.radio.link import Link
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.harq import Harq
from dps_rrm.simulation.outer_loop import OuterLoop
from dps_rrm.simulation.parameters import data_res_per_prb, mcs_table, raises_rates
from dps_rrm.simulation.recording import Recorder
from dps_rrm.simulation.tables import drop_tables
from dps_rrm.simulation.terminals import terminals_of
from dps_rrm.simulation.traffic import Queues, file_rates
from dps_rrm.simulation.transmitters import Transmitters, rates_of

__all__ = ["simulate_drop"]


def simulate_drop(
    scenario: Scenario, seed: int, *, on_tti: Callable[[], object] | None = None
) -> dict[str, pd.DataFrame]:
    """Run every scheme on one drop, with the same channel, traffic and random numbers.

    Args:
        scenario: Its ``seed``, ``drops`` and ``sweep`` belong to the campaign and are not read.
        seed: The result depends on nothing but this and the scenario.
        on_tti: Called after each TTI, those of the warm-up included.

    Returns:
        Tables ``schemes``, ``users``, ``points``, ``distributions``, ``tracks``; with FTP
        ``files``; with the energy objective ``states``; and
        ``traces`` if the scenario asks for them.
    """
    place_seed, channel_seed, csi_seed, traffic_seed, link_seed = _streams(seed, 5)
    deployment = deploy(scenario, place_seed, channel_seed)
    shape = (len(scenario.schemes), len(deployment.users))
    res_per_prb = data_res_per_prb(scenario.carrier)
    reports = Reports(scenario.csi, deployment, csi_seed, terminals_of(scenario, deployment))
    files = file_rates(scenario.traffic, deployment.cells, deployment.sector)
    queues = Queues(scenario.traffic, scenario.carrier, shape, files, traffic_seed)
    round_trip = scenario.carrier.ttis(scenario.link.round_trip_ms)
    harq = Harq(shape, round_trip, scenario.link.max_transmissions)
    link = Link(*shape, link_seed, mcs_table(scenario))
    rates, raising = rates_of(scenario), raises_rates(scenario)
    outer_loop = OuterLoop(shape, scenario.link, rates, round_trip, raising)
    transmitters = Transmitters(scenario, deployment)
    recorder = Recorder(scenario, deployment)

    for tti in range(scenario.warmup_ttis + scenario.ttis):
        h_freq = deployment.channel.at(tti)
        report = reports.at(tti, h_freq)
        queues.arrive()
        due = harq.due(tti)
        deadline = np.minimum(queues.deadline(), harq.deadline(tti))

        asked = queues.backlog(), deadline, due, outer_loop.offset_db
        grants = transmitters.send(report, h_freq, *asked)
        num_re = grants.prbs * res_per_prb
        payload = queues.take(link.block_bits(grants.mcs, num_re * ~grants.repeated))
        blocks = harq.send(due, grants.repeated, grants.mcs, grants.prbs, payload)

        outcome = link.transmit(tti, grants.sinr, blocks["mcs"], num_re, blocks["sinr"])
        outer_loop.add(blocks, outcome)
        flow = queues.settle(*harq.receive(tti, blocks, outcome.ack, outcome.sinr))
        recorder.add(tti, grants, blocks, outcome, flow, queued=queues.waiting + harq.bits)
        if on_tti:
            on_tti()

    return drop_tables(scenario, deployment, recorder)


def _streams(seed: int, count: int) -> list[int]:
    """Independent 31-bit seeds, so that changing one model leaves the others' draws alone."""
    return (np.random.SeedSequence(seed).generate_state(count) >> 1).tolist()
