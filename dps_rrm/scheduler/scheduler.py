"""The scheduler's public face: options, state, and the order of a TTI."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.scheduler import checks
from dps_rrm.scheduler.allocation import allocate
from dps_rrm.scheduler.association import Association, Choices
from dps_rrm.scheduler.beams import Beams, check_fit, irc_sinr
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.demand import Demand, fixed_demand, rate_demand
from dps_rrm.scheduler.inputs import Inputs, link_correlation, mean_gain, retransmissions
from dps_rrm.scheduler.layout import Layout, subband_edges
from dps_rrm.scheduler.measure import Channel, measure
from dps_rrm.scheduler.memory import Memory
from dps_rrm.scheduler.outcome import empty_decision, explain, record
from dps_rrm.scheduler.plan import Tti
from dps_rrm.scheduler.rates import RateTable, shannon_table
from dps_rrm.scheduler.schemes import Scheme, find_scheme
from dps_rrm.scheduler.uncoordinated import allocate_uncoordinated


class Scheduler:
    """Chooses users, points and beams, TTI after TTI. Its answer can always be sent.

    Args:
        bs_max_power_dbm: Cap over the whole band; a scalar or ``[num_bs]``.
        sinr_target_db: A scalar or ``[batch, num_ut]``. With a rate table it picks the highest MCS
            to use, unless targets are raised.
        subband_size: Subcarriers that share a precoder; the last subband may be short.
        scheme: A name in ``SCHEMES``, or a ``Scheme``.
        clusters: Lists of point indices, each solved by itself; ``None`` is one cluster of all.
        objective: ``"power"``, the total, or ``"margin"``, the greatest share of any cap.
        selection: A user has one point for the ``"tti"``, or one for each ``"subband"``.
        max_candidates: Allow a user only so many of its cluster's points, by long-term power.
        candidate_window_db: Allow only those within so much of the best.
        bias_db: Range-expansion bias on long-term power; a scalar or ``[num_bs]``.
        switching_penalty_db: How much better another point must be for a user to move.
        rate_table: The MCSs to choose from. Without one, each user has its target or nothing.
        raise_targets: Climb the table as far as the caps allow, proportionally fairly.
        resource_elements: Data resource elements for each subcarrier of ``h_freq`` in a TTI; by
            default its number of symbols.
        fairness_window: TTIs over which throughput is averaged.
        interference_window: TTIs over which other clusters' transmissions are averaged.
    """

    def __init__(
        self,
        bs_max_power_dbm: ArrayLike = 46.0,
        sinr_target_db: ArrayLike = 5.0,
        subband_size: int = 12,
        scheme: str | Scheme = "dps",
        clusters: Sequence[Sequence[int]] | None = None,
        *,
        objective: str = "power",
        selection: str = "tti",
        max_candidates: int | None = None,
        candidate_window_db: float | None = None,
        bias_db: ArrayLike = 0.0,
        switching_penalty_db: float = 0.0,
        rate_table: RateTable | None = None,
        raise_targets: bool = False,
        resource_elements: float | None = None,
        fairness_window: float = 100,
        interference_window: float = 4,
    ) -> None:
        self.scheme = find_scheme(scheme)
        self.subband_size = checks.count("subband_size", subband_size)
        self._cap = checks.from_db("bs_max_power_dbm", bs_max_power_dbm) / 1000
        self._target = checks.from_db("sinr_target_db", sinr_target_db)
        self._bias = checks.from_db("bias_db", bias_db)
        self._margin = checks.choice("objective", objective, ("power", "margin")) == "margin"
        self._one_point = checks.choice("selection", selection, ("tti", "subband")) == "tti"
        self._association = Association.checked(
            self.scheme, clusters, max_candidates, candidate_window_db, switching_penalty_db
        )
        if not isinstance(rate_table, RateTable | None):
            raise InputError(f"rate_table is {rate_table!r}; expected a RateTable")
        if raise_targets and rate_table is None:
            raise InputError("raise_targets needs a rate_table, whose thresholds it raises them to")
        self._table = rate_table
        self._joint = self.scheme.transmission == "joint"
        self._uncoordinated = self.scheme.transmission == "uncoordinated"
        self._raising = bool(raise_targets) or self._uncoordinated
        self._elements = None
        if resource_elements is not None:
            self._elements = checks.number("resource_elements", resource_elements, 1e-3, 1e9)
        self._windows = (
            checks.number("fairness_window", fairness_window, 1, 1e9),
            checks.number("interference_window", interference_window, 1, 1e9),
        )
        self._memory: Memory | None = None

    def reset(self) -> None:
        """Forget earlier TTIs, as for a new drop. A new shape of ``h_freq`` does so too."""
        self._memory = None

    def __call__(
        self,
        h_freq: ArrayLike,
        no: ArrayLike,
        *,
        backlog: ArrayLike | None = None,
        offset_db: ArrayLike = 0.0,
        retransmit_mcs: ArrayLike | None = None,
        retransmit_size: ArrayLike | None = None,
        candidates: ArrayLike | None = None,
        rsrp: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        csi_correlation: ArrayLike = 1.0,
        csi_error: ArrayLike = 0.0,
    ) -> Decision:
        """Schedule one TTI. Arguments broadcast to ``[batch, num_ut]``, unless they say otherwise.

        Args:
            h_freq: The CSI that the network has, ``[batch, num_ut, num_ut_ant, num_bs, num_bs_ant,
                num_ofdm_symbols, num_subcarriers]``.
            no: Noise for each subcarrier, W.
            backlog: Bits waiting; ``None`` is a full buffer.
            offset_db: The outer loop's offset, added to each target. Apply it nowhere else.
            retransmit_mcs: MCS of a block to send again, or -1. It goes first, whole or not at all.
            retransmit_size: That block's ``Decision.size``.
            candidates: Points that may serve each user, ``[batch, num_ut, num_bs]``.
            rsrp: Long-term received power, linear, ``[batch, num_ut, num_bs]``; by default the
                running mean of the CSI's gain, times the cap.
            distance: For ``cscb-location``, ``[batch, num_ut, num_bs]``.
            csi_correlation: Of the CSI with the channel when the decision is sent. With three
                axes, ``[batch, num_ut, num_bs]``, each link has its own.
            csi_error: Variance of the estimation error over the link's mean gain, linear,
                ``[batch, num_ut, num_bs]``.
        """
        h = checks.channel(h_freq)
        edges = subband_edges(h.shape[-1], self.subband_size)
        users = {"batch": h.shape[0], "num_ut": h.shape[1]}
        links = {**users, "num_bs": h.shape[3]}

        def read(name: str, value: Any, low: float, high: float, axes: dict[str, int]) -> Any:
            if value is None:
                return None
            return checks.spread(name, checks.numbers(name, value, low, high), **axes)

        row, size = retransmissions(retransmit_mcs, retransmit_size, self._table, edges, users)
        allowed = checks.mask("candidates", True if candidates is None else candidates)
        inputs = Inputs(
            h=h,
            gain=mean_gain(h),
            noise=checks.spread("no", checks.positive("no", no), **users),
            backlog=read("backlog", np.inf if backlog is None else backlog, 0, np.inf, users),
            offset=checks.spread("offset_db", checks.from_db("offset_db", offset_db), **users),
            retransmit_row=row,
            retransmit_size=size,
            candidates=checks.spread("candidates", allowed, **links),
            rsrp=read("rsrp", rsrp, 0, 1e100, links),
            distance=read("distance", distance, -1e100, 1e100, links),
            csi_correlation=link_correlation(csi_correlation, users, links),
            csi_error=read("csi_error", csi_error, 0, 1e30, links),
        )
        return self._schedule(inputs, edges)

    def sinr(self, h_freq: ArrayLike, decision: Decision, no: ArrayLike) -> FloatArray:
        """The SINR after an MMSE-IRC receiver, under the whole network's interference.

        Returns:
            Linear, ``[batch, num_ofdm_symbols, num_subcarriers, num_ut, 1]``; zero where the user
            is not scheduled.
        """
        h = checks.channel(h_freq)
        edges = subband_edges(h.shape[-1], self.subband_size)
        noise = checks.spread("no", checks.positive("no", no), batch=h.shape[0], num_ut=h.shape[1])
        check_fit(decision, h, len(edges) - 1)
        return irc_sinr(h, Beams.of(decision), noise, edges)

    def _schedule(self, inputs: Inputs, edges: IntArray) -> Decision:
        shape, subbands = inputs.h.shape, len(edges) - 1
        cap = checks.spread("bs_max_power_dbm", self._cap, num_bs=shape[3])
        memory = self._memory
        if memory is None or memory.shape != shape:
            # Where all power will be used, expect that from the start.
            memory = Memory(shape, subbands, cap / edges[-1] * self._raising)

        decision = empty_decision(shape, subbands, self._joint)
        decision.deferred[...] = inputs.active[:, None] * Deferral.NO_LINK
        tti = self._survey(inputs, edges, cap, memory)
        if tti is not None:
            fixed = self._table is None
            for allocation in (
                [allocate_uncoordinated(tti)]
                if self._uncoordinated
                else allocate(tti, self._joint, self._raising, fixed)
            ):
                record(decision, tti, allocation, self._table)
        sent = Beams.of(decision).transmit_covariance(shape[0], shape[3], subbands)
        density = np.einsum("...ii->...", sent.real)
        decision.bs_power[...] = density @ np.diff(edges)
        decision.bs_load[...] = (density > 0) @ np.diff(edges) / edges[-1]
        if tti is not None:
            explain(decision, tti, saves_power=not self._raising)

        memory.update(inputs.gain, decision, sent, *self._windows)
        self._memory = memory
        return decision

    def _survey(
        self, inputs: Inputs, edges: IntArray, cap: FloatArray, memory: Memory
    ) -> Tti | None:
        """Sort users into clusters and measure them; ``None`` if there is nobody to serve."""
        rsrp = memory.long_term(inputs.gain) * cap if inputs.rsrp is None else inputs.rsrp
        bias = checks.spread("bias_db", self._bias, num_bs=len(cap))
        links, home, table = self._association.links(inputs, rsrp * bias)
        home = np.where(inputs.active, home, -1)
        if not (home >= 0).any():
            return None
        layout = Layout.of(home, table, edges)
        choices = self._association.choices(links, layout, memory.point, cap, bias)
        channel = measure(inputs, layout, choices.anchor, cap / edges[-1], memory.sent)
        demand = self._demand(inputs, layout, choices, channel, memory.served)
        return Tti(inputs, layout, choices, channel, demand, self._one_point, self._margin)

    def _demand(
        self, inputs: Inputs, layout: Layout, choices: Choices, channel: Channel, served: FloatArray
    ) -> Demand:
        batch, num_ut, *_, symbols, _ = inputs.h.shape
        target = checks.spread("sinr_target_db", self._target, batch=batch, num_ut=num_ut)
        elements = self._elements or symbols
        if self._table is None and not self._uncoordinated:
            return fixed_demand(inputs, layout, served, target, elements)
        return rate_demand(
            inputs,
            layout,
            served,
            nominal=None if self._raising else target,
            elements=elements,
            table=self._table or shannon_table(),
            alone=(channel.strength * choices.candidates[:, None]).max(axis=(1, 3)),
            power_control=not self._uncoordinated,
        )
