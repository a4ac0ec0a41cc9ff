"""The scheduler's public face, and the loop of a TTI."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray, FloatArray, without_tensors
from dps_rrm.feedback.codebook import MAX_POINTS
from dps_rrm.feedback.reports import Feedback
from dps_rrm.feedback.terminal import report
from dps_rrm.scheduler.beams.design import make_beams
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.inputs import Estimate, axes_of, checked_inputs, noise_power
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.observation.explicit import Measurements
from dps_rrm.scheduler.observation.public import Observation, SharedView
from dps_rrm.scheduler.observation.tti import Tti, observe
from dps_rrm.scheduler.options import OPTIONS, Options, refuse_unknown
from dps_rrm.scheduler.outcome import prices_per_watt, record, silence
from dps_rrm.scheduler.plausibility import Plausibility
from dps_rrm.scheduler.policies import policy_of
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.sleep.states import States
from dps_rrm.scheduler.receiver.sinr import Beams, check_fit, irc_sinr
from dps_rrm.scheduler.saving import load_state, save_state
from dps_rrm.scheduler.state import State


class Scheduler:
    """Chooses the users, their points and their beams in each transmission time interval (TTI).

    Its decision always keeps the power caps, and defers the users that do not fit.

    It takes the arguments of ``dps_rrm.scheduler.options.Options``. Each is also an attribute, and
    assigning to it takes effect in the next TTI. The history is kept, unless the assignment changes
    the shapes of a decision.
    """

    __signature__ = signature(Options)
    _options = Options()
    _policy: Policy

    def __init__(self, *args: Any, **options: Any) -> None:
        self._plausibility = Plausibility()
        self._state: State | None = None
        self._measurements = Measurements()
        self.options = Options(*args, **options)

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
        """All options in one object. Assign to it to change several at once."""
        return self._options

    @options.setter
    def options(self, options: Options) -> None:
        policy = policy_of(options)
        if self._state and options.shapes == self._options.shapes:
            policy.inherit(self._policy)
        else:
            self._state = None
        self._options, self._policy = options, policy
        self._network: tuple[tuple[int, ...], Network] | None = None

    def reset(self) -> None:
        """Forget earlier TTIs, as for a new drop. A new shape of ``h_freq`` does so too."""
        self._state, self._policy = None, policy_of(self._options)

    def state_dict(self) -> dict[str, NDArray[Any]]:
        """The history of earlier TTIs as named arrays, without the options.

        Any state of a policy of your own is not part of it.
        """
        return save_state(self._state, self._policy)

    def load_state_dict(self, state: Mapping[str, Any]) -> None:
        """Go on from what ``state_dict`` gave, in a scheduler with the same options."""
        policy = policy_of(self._options)
        self._state, self._policy = load_state(state, self._options, policy), policy

    @property
    def ready_in(self) -> FloatArray | float:
        """TTIs until each point can send if woken now, ``[batch, num_bs]``; 0 without sleep."""
        ready_in = sum(x.ready_in for x in self._policy.memories() if isinstance(x, States))
        return np.array(ready_in) if np.ndim(ready_in) else 0.0

    def sent(self, age: int = 0) -> ComplexArray | None:
        """The points' mean transmit covariances ``age`` TTIs ago, where the scheduler keeps them.

        They are in W, ``[batch, num_bs, num_subbands, num_bs_ant, num_bs_ant]``.
        """
        sent = self._state.reported_sent(age) if self._state else None
        return None if sent is None else sent.copy()

    def __call__(
        self,
        h_freq: ArrayLike | Feedback | Estimate,
        no: ArrayLike,
        *,
        backlog: ArrayLike | None = None,
        offset_db: ArrayLike = 0.0,
        retransmit_mcs: ArrayLike | None = None,
        retransmit_size: ArrayLike | None = None,
        second_retransmit_mcs: ArrayLike | None = None,
        second_retransmit_size: ArrayLike | None = None,
        candidates: ArrayLike | None = None,
        rsrp: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        csi_correlation: ArrayLike = 1.0,
        csi_error: ArrayLike = 0.0,
        rate_weight: ArrayLike | None = None,
        priority: ArrayLike | None = None,
        deadline: ArrayLike | None = None,
        csi_age: int = 0,
        serving_cell: ArrayLike | None = None,
        age: ArrayLike | None = None,
        traffic_class: ArrayLike | None = None,
        failed: ArrayLike | None = None,
    ) -> Decision:
        """Schedule one TTI. The manual's page "The scheduler" describes the keywords.

        Args:
            h_freq: The channel state information (CSI) that the network has, ``[batch, num_ut,
                num_ut_ant, num_bs, num_bs_ant, num_ofdm_symbols, num_subcarriers]``, or the
                terminals' reports from ``feedback``.
            no: The noise power on one subcarrier, in W, which broadcasts to ``[batch, num_ut]``. A
                single axis is taken as the users or, as in Sionna, as the batch.
        """
        tti = self._observe(dict(locals()))
        policy = self._policy if tti.state.ttis else policy_of(self._options)
        decision, self._state = _decide(tti, policy)
        self._policy = policy
        self._plausibility.review(self._options, tti.inputs, decision)
        return decision

    def observe(self, h_freq: Any, no: ArrayLike, **keywords: Any) -> Observation:
        """What a policy would see of the first batch entry in such a call. No TTI passes."""
        call = signature(self.__call__).bind(h_freq, no, **keywords)
        call.apply_defaults()
        return Observation(SharedView(self._observe(call.arguments)).detach(), 0)

    def _observe(self, call: dict[str, Any]) -> Tti:
        """Check the arguments of a call, and set them beside the history."""
        shared = isinstance(call["h_freq"], Feedback | Estimate)
        csi = call["h_freq"] if shared else Estimate.of(call["h_freq"])
        options, network, state = self._options, self._network_for(csi.shape), self._state
        if state is None or state.shape != csi.shape:
            state = State.first(csi.shape, options.subband_size)
        noise = noise_power(call["no"], csi.shape, partial(self._plausibility.warn, stacklevel=5))
        inputs = checked_inputs(options, network, csi, noise, state.rank, shared, call)
        state = state.with_transmissions(options, network, inputs)
        return observe(options, network, inputs, state, self._measurements)

    def feedback(
        self,
        h_freq: ArrayLike,
        no: ArrayLike,
        link_gain: ArrayLike,
        *,
        points: int = MAX_POINTS,
        candidates: ArrayLike = True,
        rsrp: ArrayLike | None = None,
        serving_cell: ArrayLike | None = None,
        codebook: Any = None,
        sent: ArrayLike | None = None,
    ) -> Feedback:
        """What the terminals would report, for a later call to take in place of ``h_freq``.

        It follows the caps, ``subband_size``, ``clusters``, ``bias_db`` and ``max_streams``. For
        ``su-dps`` and ``ncjt`` a terminal sends four reports on its two strongest candidates.

        Args:
            h_freq: The terminals' estimate of the channel. Pad smaller arrays with zeros.
            no: As in a call.
            link_gain: Long-term power gain of an antenna pair, ``[batch, num_ut, num_bs]``.
            points: The number of its cluster's strongest points on which a user reports, 1 to 3.
            candidates: As in a call.
            rsrp: Ranks a user's points in place of ``link_gain`` times the cap, as under handover.
            serving_cell: As in a call. A user reports on it first.
            codebook: ``dps_rrm.feedback.TypeI`` or ``TypeII``, or a list with one for each point.
                ``None`` is LTE's, for 2 or 4 antennas.
            sent: The transmissions whose interference the terminals measure, as the method ``sent``
                gives them. With ``None`` every point sends its full power in all directions.
        """
        h = checks.channel(h_freq)
        users, links = axes_of(h.shape)
        options, network = self._options, Network.of(self._options, h.shape, apart=False)
        gain = checks.numbers("link_gain", link_gain, 0, 1e100, **links)
        rsrp = gain * network.cap if rsrp is None else rsrp
        blanking = options.rule.single_user and not options.uncoordinated
        points = checks.count("points", points)
        return report(
            h,
            noise_power(no, h.shape, self._plausibility.warn),
            gain,
            checks.mask("candidates", candidates, **links),
            1 if blanking and options.max_candidates == 1 else points,
            cap=network.cap,
            bias=network.bias,
            cluster=network.cluster,
            subband_size=options.subband_size,
            max_rank=options.max_streams,
            codebook=codebook,
            rsrp=checks.numbers("rsrp", rsrp, 0, 1e100, **links),
            serving_cell=checks.indices("serving_cell", serving_cell, -1, h.shape[3] - 1, **users),
            sent=sent,
            blanking=blanking,
            window_db=options.candidate_window_db,
        )

    def sinr(
        self,
        h_freq: ArrayLike,
        decision: Decision,
        no: ArrayLike,
        *,
        link_gain: ArrayLike | None = None,
    ) -> FloatArray:
        """The SINR that a decision gives, under the whole network's interference.

        The receiver has minimum mean square error with interference rejection combining (MMSE-IRC).

        Args:
            h_freq: The true channel.
            decision: The decision that is sent.
            no: As in a call.
            link_gain: Mean power gain of an antenna pair, ``[batch, num_ut, num_bs]``. If given,
                faint links from other clusters count as noise, which is faster in a large network.

        Returns:
            Linear, ``[batch, num_ofdm_symbols, num_subcarriers, num_ut, max_streams]``; zero where
            the stream is not sent.
        """
        h, streams = checks.channel(h_freq), self._options.max_streams
        decision = Decision(*map(without_tensors, vars(decision).values()))
        network = self._network_for(h.shape)
        noise = noise_power(no, h.shape, self._plausibility.warn)
        check_fit(decision, h, len(network.size), streams)
        outside = None
        if link_gain is not None:
            gain = checks.numbers("link_gain", link_gain, 0, 1e100, **axes_of(h.shape)[1])
            own = network.cluster[np.asarray(decision.serving).max(axis=1), None]
            outside = gain * (network.cluster != own)
        return irc_sinr(h, Beams.of(decision), noise, network.edges, streams, outside)

    def _network_for(self, shape: tuple[int, ...]) -> Network:
        if self._network is None or self._network[0] != shape:
            self._network = shape, Network.of(self._options, shape, self._options.uncoordinated)
        return self._network[1]


def _decide(tti: Tti, policy: Policy) -> tuple[Decision, State]:
    """One TTI: let the policy choose, make the beams, and record."""
    inputs, tti = tti.inputs, policy.narrow(tti)
    prices: FloatArray | None = None
    if tti.exchanging:
        prices = np.zeros((inputs.noise.size, len(tti.network.size)))
    decision = policy.choose(tti) if tti.clusters.active.any() else silence(tti)
    if not isinstance(decision, Decision):
        allocation = make_beams(tti, decision)
        decision = record(tti, allocation)
        if tti.exchanging:
            prices = prices_per_watt(tti, allocation, policy.interference_prices(tti, allocation))
    policy.learn(tti, decision)
    return decision, tti.state.after(tti.options, inputs, tti.long_term_gain, decision, prices)
