"""The scheduler's public face: options, state, and the order of a TTI."""

from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler import checks
from dps_rrm.scheduler.allocation import allocate
from dps_rrm.scheduler.association import Choices
from dps_rrm.scheduler.beams import Beams, check_fit, irc_sinr
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.demand import Demand, fixed_demand, rate_demand
from dps_rrm.scheduler.doubts import Doubts
from dps_rrm.scheduler.inputs import (
    Inputs,
    link_correlation,
    mean_gain,
    noise_power,
    retransmissions,
)
from dps_rrm.scheduler.layout import Layout, subband_edges
from dps_rrm.scheduler.measure import Channel, measure
from dps_rrm.scheduler.memory import Memory
from dps_rrm.scheduler.options import OPTIONS, Options, refuse_unknown
from dps_rrm.scheduler.outcome import empty_decision, explain, record
from dps_rrm.scheduler.plan import Tti
from dps_rrm.scheduler.rates import shannon_table
from dps_rrm.scheduler.uncoordinated import allocate_uncoordinated


class Scheduler:
    """Chooses users, points and beams, TTI after TTI. Its answer can always be sent.

    It takes the arguments of ``dps_rrm.scheduler.options.Options``. Each is also an attribute, and
    assigning to it takes effect in the next TTI. The history is kept, unless the assignment changes
    the shapes of a decision.
    """

    __signature__ = signature(Options)
    _options = Options()

    def __init__(self, *args: Any, **options: Any) -> None:
        self._options = Options(*args, **options)
        self._doubts = Doubts()
        self._memory: Memory | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._options, name) if name in OPTIONS else super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in OPTIONS:
            self.options = replace(self._options, **{name: value})
        else:
            refuse_unknown(self, name, Scheduler)
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *OPTIONS]

    @property
    def options(self) -> Options:
        """All options at once."""
        return self._options

    @options.setter
    def options(self, options: Options) -> None:
        if options.shapes != self._options.shapes:
            self._memory = None
        self._options = options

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
            no: Noise for each subcarrier, W. With one axis it runs along the users or, as in
                Sionna, the batch.
            backlog: Bits waiting; ``None`` is a full buffer.
            offset_db: The outer loop's offset, added to each target. Apply it nowhere else.
            retransmit_mcs: MCS of a block to send again, or -1. It goes first, whole or not at all.
            retransmit_size: That block's ``Decision.size``.
            candidates: Points that may serve each user, booleans or 0 and 1,
                ``[batch, num_ut, num_bs]``.
            rsrp: Long-term received power, linear, ``[batch, num_ut, num_bs]``; by default the
                running mean of the CSI's gain, times the cap.
            distance: For ``cscb-location``, ``[batch, num_ut, num_bs]``.
            csi_correlation: Of the CSI with the channel when the decision is sent. With three
                axes, ``[batch, num_ut, num_bs]``, each link has its own.
            csi_error: Variance of the estimation error over the link's mean gain, linear,
                ``[batch, num_ut, num_bs]``.
        """
        h, options = checks.channel(h_freq), self._options
        edges = subband_edges(h.shape[-1], options.subband_size)
        users = {"batch": h.shape[0], "num_ut": h.shape[1]}
        links = {**users, "num_bs": h.shape[3]}

        def read(name: str, value: Any, low: float, high: float, axes: dict[str, int]) -> Any:
            if value is None:
                return None
            return checks.spread(name, checks.numbers(name, value, low, high), **axes)

        row, size = retransmissions(
            retransmit_mcs, retransmit_size, options.rate_table, edges, users
        )
        allowed = checks.mask("candidates", True if candidates is None else candidates)
        inputs = Inputs(
            h=h,
            gain=mean_gain(h),
            noise=noise_power(no, h, self._doubts.warn),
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
        decision = self._schedule(inputs, edges)
        self._doubts.review(options, inputs, decision)
        return decision

    def sinr(self, h_freq: ArrayLike, decision: Decision, no: ArrayLike) -> FloatArray:
        """The SINR after an MMSE-IRC receiver, under the whole network's interference.

        Returns:
            Linear, ``[batch, num_ofdm_symbols, num_subcarriers, num_ut, 1]``; zero where the user
            is not scheduled.
        """
        h = checks.channel(h_freq)
        edges = subband_edges(h.shape[-1], self._options.subband_size)
        noise = noise_power(no, h, self._doubts.warn)
        check_fit(decision, h, len(edges) - 1)
        return irc_sinr(h, Beams.of(decision), noise, edges)

    def _schedule(self, inputs: Inputs, edges: IntArray) -> Decision:
        options, shape, subbands = self._options, inputs.h.shape, len(edges) - 1
        cap = checks.spread("bs_max_power_dbm", options.cap, num_bs=shape[3])
        memory = self._memory
        if memory is None or memory.shape != shape:
            # Where all power will be used, expect that from the start.
            memory = Memory(shape, subbands, cap / edges[-1] * options.raising)

        decision = empty_decision(shape, subbands, options.joint)
        decision.deferred[...] = inputs.active[:, None] * Deferral.NO_LINK
        tti = self._survey(inputs, edges, cap, memory)
        if tti is not None:
            fixed = options.rate_table is None
            for allocation in (
                [allocate_uncoordinated(tti)]
                if options.uncoordinated
                else allocate(tti, options.joint, options.raising, fixed)
            ):
                record(decision, tti, allocation, options.rate_table)
        sent = Beams.of(decision).transmit_covariance(shape[0], shape[3], subbands)
        density = np.einsum("...ii->...", sent.real)
        decision.bs_power[...] = density @ np.diff(edges)
        decision.bs_load[...] = (density > 0) @ np.diff(edges) / edges[-1]
        if tti is not None:
            explain(decision, tti, saves_power=not options.raising)

        memory.update(inputs.gain, decision, sent, options)
        self._memory = memory
        return decision

    def _survey(
        self, inputs: Inputs, edges: IntArray, cap: FloatArray, memory: Memory
    ) -> Tti | None:
        """Sort users into clusters and measure them; ``None`` if there is nobody to serve."""
        options, rsrp = self._options, inputs.rsrp
        if rsrp is None:
            rsrp = memory.long_term(inputs.gain, options.rsrp_window) * cap
        bias = checks.spread("bias_db", options.bias, num_bs=len(cap))
        links, home, table = options.association.links(inputs, rsrp * bias)
        home = np.where(inputs.active, home, -1)
        if not (home >= 0).any():
            return None
        layout = Layout.of(home, table, edges)
        choices = options.association.choices(links, layout, memory.point, cap, bias)
        channel = measure(inputs, layout, choices.anchor, cap / edges[-1], memory.sent)
        demand = self._demand(inputs, layout, choices, channel, memory.served)
        one_point, margin = options.selection == "tti", options.objective == "margin"
        return Tti(inputs, layout, choices, channel, demand, one_point, margin)

    def _demand(
        self, inputs: Inputs, layout: Layout, choices: Choices, channel: Channel, served: FloatArray
    ) -> Demand:
        options = self._options
        batch, num_ut, *_, symbols, _ = inputs.h.shape
        target = checks.spread("sinr_target_db", options.target, batch=batch, num_ut=num_ut)
        elements = options.resource_elements or symbols
        if options.rate_table is None and not options.uncoordinated:
            return fixed_demand(inputs, layout, served, target, elements)
        return rate_demand(
            inputs,
            layout,
            served,
            nominal=None if options.raising else target,
            elements=elements,
            table=options.rate_table or shannon_table(),
            alone=(channel.strength * choices.candidates[:, None]).max(axis=(1, 3)),
            power_control=not options.uncoordinated,
        )
