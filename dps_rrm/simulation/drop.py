"""The TTI loop."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from dps_rrm.link.layer import Layer, Settings, Transmission
from dps_rrm.numerics.threads import one_blas_thread
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Observation
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.heap import release_free_memory
from dps_rrm.simulation.knowledge import Knowledge
from dps_rrm.simulation.own_schemes import OwnScheme, with_schemes
from dps_rrm.simulation.parameters import data_res_per_prb, mcs_table
from dps_rrm.simulation.recording import Recorder
from dps_rrm.simulation.tables import drop_tables
from dps_rrm.simulation.traffic import Sources
from dps_rrm.simulation.transmitters import Grants, Transmitters, rates_of
from dps_rrm.sionna.rates import coding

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
        on_tti: Called after each TTI of the warm-up and of the measured window.
        on_timing: Called at the end with each scheme's time for a TTI, which no seed repeats.

    Returns:
        The tables that ``Results.table`` lists.
    """
    drop = Drop(scenario, seed, schemes or {})
    with one_blas_thread():
        while not drop.finished:
            drop.finish_tti(known := drop.begin_tti())
            if on_tti and known.tti < scenario.warmup_ttis + scenario.ttis:
                on_tti()
    if on_timing:
        on_timing(drop.transmitters.timing())
    return drop.tables()


class Drop:
    """One drop, a TTI at a time: call ``begin_tti`` and ``finish_tti`` until it is ``finished``."""

    def __init__(self, scenario: Scenario, seed: int, own: Mapping[str, OwnScheme]) -> None:
        self._scenario = scenario = with_schemes(scenario, own)
        place_seed, channel_seed, csi_seed, traffic_seed, link_seed = _streams(seed, 5)
        self.deployment = deployment = deploy(scenario, place_seed, channel_seed)
        scenario.check_users(len(deployment.users))
        self._reports = Reports(scenario.csi, deployment, csi_seed)
        self._sources = Sources(scenario, deployment, traffic_seed)
        self.transmitters = Transmitters(scenario, deployment, own)
        self._link = _link_layer(scenario, self._sources, self.transmitters, link_seed)
        self._recorder = Recorder(scenario, deployment, self._sources)
        self._running = np.ones(len(scenario.schemes), bool)
        self._tti = -1

    @property
    def finished(self) -> bool:
        """Whether the measured TTIs are over, and the files that arrived in them too."""
        return not self._running.any()

    def begin_tti(self) -> Knowledge:
        """Let the traffic arrive, the channel move on, and the reports come in."""
        self._tti = tti = self._tti + 1
        demand = self._link.begin(self._sources.arrivals(tti, self._link.queues))
        users = self.transmitters.asked(demand.has_data)
        self._reports.catch_up(tti, users)
        self._h_freq = self.deployment.channel.at(tti, users)
        report = self._reports.at(tti, self._h_freq, users)
        measured = tti - report.age
        # Event A3 has measurements and delays of its own. Without it, RSRP comes with the CSI.
        is_ideal = self._scenario.handover.model == "ideal"
        return Knowledge(
            tti,
            report,
            serving=self.deployment.serving_at(measured if is_ideal else tti),
            distance=self.deployment.distance_at(measured),
            demand=demand,
            traffic_class=self._sources.traffic_class,
            running=self._running,
        )

    def observe(self, known: Knowledge) -> Observation:
        """What the first scheme's policy would see in this TTI."""
        return self.transmitters.observe(known)

    def finish_tti(self, known: Knowledge) -> tuple[Grants, Transmission]:
        """Schedule on what is known, send through the true channel, and count the outcome."""
        grants = self.transmitters.send(known, self._h_freq)
        del self._h_freq  # The next TTI's channel takes its memory.
        sent = self._link.finish(known.demand, grants.decisions, grants.sinr)
        self._recorder.add(known, grants, sent)

        if known.tti == 0:  # Drawing the channel leaves some 60 MB behind.
            release_free_memory()
        past = known.tti + 1 - self._scenario.warmup_ttis - self._scenario.ttis
        if past == 0:
            self._recorder.close(self.transmitters.ready_in(), self._link.queues)
        if past >= 0:
            self._running = self._recorder.packets.go_on(known.tti, self._link.queues)
        return grants, sent

    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of ``simulate_drop``, once the drop is finished."""
        return drop_tables(self._scenario, self.deployment, self._recorder)


def _link_layer(scenario: Scenario, sources: Sources, schemes: Transmitters, seed: int) -> Layer:
    """One for all schemes, each of which is a row."""
    link, carrier = scenario.link, scenario.carrier
    settings = Settings(
        bler_target=link.bler_target,
        step_db=link.step_db,
        max_transmissions=link.max_transmissions,
        round_trip_ttis=scenario.round_trip_ttis,
        seed=seed,
        top_mcs=np.where(schemes.raising, rates_of(scenario).mcs[-1], -1)[:, None],
        budget=sources.budget,
        expires=sources.has_deadline,
        resend=sources.has_files,
        data_pilots=scenario.csi.data_pilots,
        slots=schemes.slots,
        paired=True,
    )
    most = carrier.prbs * scenario.users.max_streams
    table = coding(mcs_table(scenario), data_res_per_prb(carrier), 1, most)
    return Layer((len(scenario.schemes), len(sources.budget)), table, settings)


def _streams(seed: int, count: int) -> list[int]:
    """Independent 31-bit seeds, so that changing one model leaves the others' draws alone."""
    return (np.random.SeedSequence(seed).generate_state(count) >> 1).tolist()
