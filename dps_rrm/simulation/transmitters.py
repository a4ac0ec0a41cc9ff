"""One ``DPSScheduler`` for each scheme, set up from the scenario."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.link.layer import blocks_at_once
from dps_rrm.numerics.threads import map_in_threads
from dps_rrm.radio.channel import prb_grid
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.csi import QUANTISED
from dps_rrm.scheduler import SCHEMES, Decision, Feedback, Observation, RateTable, Scheme
from dps_rrm.scheduler.inputs import Estimate
from dps_rrm.scheduler.receiver.estimation import allowing_for_estimation
from dps_rrm.simulation.clusters import members
from dps_rrm.simulation.deployment import Deployment
from dps_rrm.simulation.energy import point_models
from dps_rrm.simulation.knowledge import Knowledge
from dps_rrm.simulation.own_schemes import OwnScheme, blaming
from dps_rrm.simulation.parameters import (
    data_res_per_prb,
    mcs_table,
    noise_per_prb_w,
    radio_of,
    subband_size,
)
from dps_rrm.simulation.terminals import Terminals
from dps_rrm.sionna import DPSScheduler, rate_table

TIMED_EVERY = 11
"""TTIs. A prime, so that the timed ones do not fall in step with the CSI reports."""


@dataclass(frozen=True)
class Grants:
    """What every scheme sends in one TTI. It also has the decisions' fields, scheme by scheme.

    Attributes:
        decisions: One for each scheme.
        sinr: On the true channel, ``[scheme, 1, prb, num_ut, stream]``.
        feedback_bits: Of the codebook reports in force, all users'; else NaN, ``[scheme]``.
    """

    decisions: tuple[Decision, ...]
    sinr: FloatArray
    feedback_bits: FloatArray

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in Decision.__annotations__:
            raise AttributeError(name)
        joined = vars(self)[name] = np.concatenate([getattr(x, name) for x in self.decisions])
        return joined


class Transmitters:
    """The schemes side by side. They differ in nothing but the ``scheme`` argument."""

    def __init__(
        self, scenario: Scenario, deployment: Deployment, own: Mapping[str, OwnScheme]
    ) -> None:
        self._names, self._own = scenario.schemes, own
        self._blocks = [
            scheduler_of(scenario, deployment, own[name] if name in own else _named(scenario, name))
            for name in self._names
        ]
        self._terminals = [Terminals(scenario, deployment, x.scheduler) for x in self._blocks]
        self.slots = max(blocks_at_once(block.scheme) for block in self._blocks)
        self.raising = [block.scheduler.options.raising for block in self._blocks]
        self._deployment, self._noise = deployment, noise_per_prb_w(scenario)
        self._timed = range(scenario.warmup_ttis, scenario.warmup_ttis + scenario.ttis, TIMED_EVERY)
        self._seconds: list[list[float]] = [[] for _ in self._names]

    def asked(self, has_data: BoolArray) -> BoolArray:
        """The users whose channel some scheme needs, from each scheme's users with data."""
        return reduce(np.logical_or, map(Terminals.asked, self._terminals, has_data))

    def send(self, known: Knowledge, h_freq: ComplexArray) -> Grants:
        """Schedule on what is ``known``, and send through the true channel ``h_freq``."""
        gain = self._deployment.gain_at(known.tti)

        def grants_of(scheme: int) -> tuple[Any, ...]:
            block, decision = self._blocks[scheme], self._decide(scheme, known)
            sinr = block.sinr(h_freq, decision, self._noise, link_gain=gain)
            return decision, sinr, self._terminals[scheme].bits

        # A scheme is timed with the machine to itself. The caller's own, which come last, need
        # not be safe in threads.
        at_once = 0 if known.tti in self._timed else len(self._names) - len(self._own)
        rows = map_in_threads(grants_of, at_once)
        rows += map(grants_of, range(at_once, len(self._names)))
        decisions, sinr, bits = zip(*rows, strict=True)
        return Grants(decisions, np.concatenate(sinr), np.array(bits))

    def observe(self, known: Knowledge) -> Observation:
        """What the first scheme's policy would see."""
        scheduler = self._blocks[0].scheduler
        return scheduler.observe(self._csi(0, known), self._noise, **known.keywords(0))

    def ready_in(self) -> FloatArray:
        """TTIs until each point could send if it were woken now, ``[scheme, num_bs]``."""
        awake = np.zeros((1, len(self._deployment.points)))
        return np.concatenate([awake + block.scheduler.ready_in for block in self._blocks])

    def timing(self) -> pd.DataFrame:
        """Each ``scheme`` with ``decision_ms``, the median time that it took to decide a TTI."""
        times = 1e3 * np.median(self._seconds, axis=1)
        return pd.DataFrame({"scheme": self._names, "decision_ms": times})

    def _csi(self, scheme: int, known: Knowledge) -> Estimate | Feedback:
        return self._terminals[scheme].csi(known.tti, known.report, known.demand.has_data[scheme])

    def _decide(self, scheme: int, known: Knowledge) -> Decision:
        csi = self._csi(scheme, known)
        name, start = self._names[scheme], time.perf_counter()
        with blaming(name, f"in TTI {known.tti} of") if name in self._own else nullcontext():
            decision = self._blocks[scheme](csi, self._noise, **known.keywords(scheme))
        if known.tti in self._timed:
            self._seconds[scheme].append(time.perf_counter() - start)
        return decision


def rates_of(scenario: Scenario) -> RateTable:
    """For a block of one subband, and terminals that must estimate its channel."""
    carrier = scenario.carrier
    elements = subband_size(carrier) * data_res_per_prb(carrier)
    table = rate_table(elements, scenario.link.bler_target, mcs_table(scenario)).extended
    return allowing_for_estimation(table, scenario.csi.data_pilots)


def _named(scenario: Scenario, name: str) -> Scheme:
    # Without phases between points, the cheapest joint beam uses only one.
    return SCHEMES["dps" if name == "jt" and scenario.csi.feedback in QUANTISED else name]


def scheduler_of(scenario: Scenario, deployment: Deployment, scheme: OwnScheme) -> DPSScheduler:
    """The block that runs ``scheme`` under the scenario's keys."""
    carrier, coordination = scenario.carrier, scenario.coordination
    is_joint = isinstance(scheme, Scheme) and scheme.transmission == "joint"
    whole_cluster = is_joint and coordination.jt_points == "cluster"
    return DPSScheduler(
        prb_grid(radio_of(scenario)),
        bs_max_power_dbm=10 * np.log10(deployment.max_power_w) + 30,
        sinr_target_db=scenario.link.sinr_target_db,
        subband_size=subband_size(carrier),
        scheme=scheme,
        clusters=members(deployment.points["cluster"].to_numpy()),
        objective=coordination.objective,
        selection=coordination.selection,
        max_candidates=None if whole_cluster else coordination.candidates,
        candidate_window_db=None if whole_cluster else coordination.candidate_window_db,
        bias_db=deployment.bias_db,
        switching_penalty_db=coordination.hysteresis_db,
        rate_table=rates_of(scenario),
        raise_targets=scenario.traffic.raises_rates,
        resource_elements=data_res_per_prb(carrier),
        max_streams=scenario.users.max_streams,
        max_layers=scenario.link.max_layers,
        exchange=coordination.exchange,
        backhaul_ttis=carrier.ttis(coordination.backhaul_ms),
        power_model=point_models(scenario, deployment.is_node, deployment.antennas),
        tti_ms=carrier.tti_ms,
        round_trip_ttis=scenario.round_trip_ttis,
        effort=coordination.effort,
    )
