"""The scheduler's public face: options, state, and the order of a TTI."""

from dataclasses import replace
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm import checks
from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.codebook import MAX_POINTS
from dps_rrm.feedback.reports import Feedback
from dps_rrm.feedback.terminal import report
from dps_rrm.scheduler.beams import Beams, check_fit, irc_sinr
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.doubts import Doubts
from dps_rrm.scheduler.inputs import (
    Estimate,
    Inputs,
    link_correlation,
    noise_power,
    retransmissions,
)
from dps_rrm.scheduler.layout import cluster_of_points, cluster_table, subband_edges
from dps_rrm.scheduler.loop import decide_tti
from dps_rrm.scheduler.memory import Memory
from dps_rrm.scheduler.options import OPTIONS, Options, refuse_unknown
from dps_rrm.scheduler.outcome import empty_decision, explain
from dps_rrm.scheduler.reported import check_feedback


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
        h_freq: ArrayLike | Feedback | Estimate,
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
        rate_weight: ArrayLike | None = None,
        deadline: ArrayLike | None = None,
        csi_age: int = 0,
    ) -> Decision:
        """Schedule one TTI. Arguments broadcast to ``[batch, num_ut]``, unless they say otherwise.

        Args:
            h_freq: The CSI that the network has, ``[batch, num_ut, num_ut_ant, num_bs, num_bs_ant,
                num_ofdm_symbols, num_subcarriers]``, or the terminals' reports from ``feedback``.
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
            rate_weight: With ``raise_targets``, maximise Σ weight × bits in place of proportional
                fairness.
            deadline: TTIs for which the scheduler may still hold the user's oldest bit, or
                its repeat; for an empty queue, a bit that arrives now. ``None`` holds nothing.
            csi_age: TTIs since the CSI was measured. Other clusters' interference is known as it
                stood then.
        """
        csi = h_freq if isinstance(h_freq, Feedback | Estimate) else Estimate.of(h_freq)
        h, gain = csi if isinstance(csi, Feedback) else csi.h, csi.gain
        options = self._options
        edges = subband_edges(h.shape[-1], options.subband_size)
        users = {"batch": h.shape[0], "num_ut": h.shape[1]}
        links = {**users, "num_bs": h.shape[3]}

        def read(name: str, value: Any, low: float, high: float, axes: dict[str, int]) -> Any:
            if value is None:
                return None
            return checks.spread(name, checks.numbers(name, value, low, high), **axes)

        if options.max_streams > h.shape[2]:
            raise InputError(
                f"max_streams is {options.max_streams}, but the terminals in h_freq have "
                f"{h.shape[2]} antennas; each stream needs one"
            )
        if rate_weight is not None and not options.raising:
            raise InputError("rate_weight needs raise_targets=True; otherwise no rate is maximised")
        memory, layers = self._memory_for(h.shape, edges), min(options.max_streams, h.shape[4])
        row, size, rank = retransmissions(
            retransmit_mcs, retransmit_size, options.rate_table, edges, users, layers, memory.rank
        )
        allowed = checks.mask("candidates", True if candidates is None else candidates)
        allowed = checks.spread("candidates", allowed, **links)
        noise = noise_power(no, h, self._doubts.warn)
        if isinstance(h, Feedback):
            check_feedback(h, options)
            reported, gain = h.links(noise)
            allowed = allowed & reported
            rsrp = h.gain * self._cap(h.shape[3]) if rsrp is None else rsrp
        inputs = Inputs(
            csi=h,
            gain=gain,
            noise=noise,
            backlog=read("backlog", np.inf if backlog is None else backlog, 0, np.inf, users),
            deadline=read("deadline", 0 if deadline is None else deadline, -np.inf, np.inf, users),
            offset=checks.spread("offset_db", checks.from_db("offset_db", offset_db), **users),
            retransmit_row=row,
            retransmit_size=size,
            retransmit_rank=rank,
            rate_weight=read("rate_weight", rate_weight, 0, 1e100, users),
            candidates=allowed,
            rsrp=read("rsrp", rsrp, 0, 1e100, links),
            distance=read("distance", distance, -1e100, 1e100, links),
            csi_correlation=link_correlation(csi_correlation, users, links),
            csi_error=read("csi_error", csi_error, 0, 1e30, links),
        )
        memory.age = int(checks.number("csi_age", csi_age, 0, 1e4))
        decision = self._schedule(inputs, edges, memory)
        self._doubts.review(options, inputs, decision)
        return decision

    def feedback(
        self,
        h_freq: ArrayLike,
        no: ArrayLike,
        link_gain: ArrayLike,
        *,
        points: int = MAX_POINTS,
        candidates: ArrayLike = True,
        codebook: Any = None,
    ) -> Feedback:
        """What LTE terminals would report, for a later call to take in place of ``h_freq``.

        It follows the caps, ``subband_size``, ``clusters``, ``bias_db`` and ``max_streams``, but
        neither the scheme nor earlier TTIs.

        Args:
            h_freq: The terminals' estimate, with 2 or 4 antennas a point. Pad 2 to 4 with zeros.
            no: As in a call.
            link_gain: Long-term power gain of an antenna pair, ``[batch, num_ut, num_bs]``.
            points: A user reports on so many of its cluster's strongest points, 1 to 3.
            candidates: As in a call.
            codebook: ``None`` is LTE's.
        """
        h = checks.channel(h_freq)
        links = {"batch": h.shape[0], "num_ut": h.shape[1], "num_bs": h.shape[3]}
        gain = checks.spread("link_gain", checks.numbers("link_gain", link_gain, 0, 1e100), **links)
        allowed = checks.spread("candidates", checks.mask("candidates", candidates), **links)
        noise = noise_power(no, h, self._doubts.warn)
        options, num_bs = self._options, h.shape[3]
        return report(
            h,
            noise,
            gain,
            allowed,
            checks.count("points", points),
            cap=self._cap(num_bs),
            bias=checks.spread("bias_db", options.bias, num_bs=num_bs),
            cluster=cluster_of_points(cluster_table(options.association.clusters, num_bs)),
            subband_size=options.subband_size,
            max_rank=options.max_streams,
            codebook=codebook,
        )

    def sinr(
        self,
        h_freq: ArrayLike,
        decision: Decision,
        no: ArrayLike,
        *,
        link_gain: ArrayLike | None = None,
    ) -> FloatArray:
        """The SINR after an MMSE-IRC receiver, under the whole network's interference.

        Args:
            h_freq: The true channel.
            decision: What is sent.
            no: As in a call.
            link_gain: Mean power gain of an antenna pair, ``[batch, num_ut, num_bs]``. If given,
                faint links from other clusters count as noise, which is faster in a large network.

        Returns:
            Linear, ``[batch, num_ofdm_symbols, num_subcarriers, num_ut, max_streams]``; zero where
            the stream is not sent.
        """
        h = checks.channel(h_freq)
        edges = subband_edges(h.shape[-1], self._options.subband_size)
        noise = noise_power(no, h, self._doubts.warn)
        check_fit(decision, h, len(edges) - 1, self._options.max_streams)
        beams, outside = Beams.of(decision), None
        if link_gain is not None:
            gain = checks.numbers("link_gain", link_gain, 0, 1e100)
            gain = checks.spread(
                "link_gain", gain, batch=len(h), num_ut=h.shape[1], num_bs=h.shape[3]
            )
            cluster = cluster_of_points(self._options.association.table(h.shape[3]))
            outside = gain * (cluster != cluster[np.asarray(decision.serving).max(axis=1), None])
        return irc_sinr(h, beams, noise, edges, self._options.max_streams, outside)

    def _memory_for(self, shape: tuple[int, ...], edges: IntArray) -> Memory:
        if self._memory is not None and self._memory.shape == shape:
            return self._memory
        # Where all power will be used, expect that from the start.
        density = self._cap(shape[3]) / edges[-1] * self._options.raising
        return Memory(shape, len(edges) - 1, density)

    def _cap(self, num_bs: int) -> FloatArray:
        return checks.spread("bs_max_power_dbm", self._options.cap, num_bs=num_bs)

    def _schedule(self, inputs: Inputs, edges: IntArray, memory: Memory) -> Decision:
        options, shape, subbands = self._options, inputs.csi.shape, len(edges) - 1
        decision = empty_decision(shape, subbands, options)
        decision.deferred[...] = inputs.active[:, None] * Deferral.NO_LINK
        tti = decide_tti(options, inputs, edges, self._cap(shape[3]), memory, decision)

        sent = Beams.of(decision).transmit_covariance(shape[0], shape[3], subbands)
        density = np.einsum("...ii->...", sent.real)
        decision.bs_power[...] = density @ np.diff(edges)
        decision.bs_load[...] = (density > 0) @ np.diff(edges) / edges[-1]
        if tti is not None:
            explain(decision, tti)
        memory.update(inputs, decision, sent, options)
        self._memory = memory
        return decision
