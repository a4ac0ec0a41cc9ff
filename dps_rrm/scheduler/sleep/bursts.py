"""Hold each point's bits until they fill a TTI or can wait no longer."""

from dataclasses import replace

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.feedback.reports import Feedback
from dps_rrm.power_model import Hardware, for_each_point
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import cluster_of_points
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.schemes import Links
from dps_rrm.scheduler.sleep.arrivals import Arrivals
from dps_rrm.scheduler.sleep.costs import BitCosts, bit_costs
from dps_rrm.scheduler.sleep.duty import cheapest, duty_draw, revise_duty
from dps_rrm.scheduler.sleep.states import States
from dps_rrm.scheduler.sleep.turns import take_turns

SPARE_TTIS = 2
"""Left before a deadline: one for a repeat that goes first, and one for a burst too small."""
PRESSING = 2.5
"""Estimated TTIs of backlog from which a point waits for no neighbour."""
BEHIND = 6.0
"""The same, from which its users may turn to any candidate."""
POWER_WINDOW = 50
"""TTIs over which the points' power is averaged, for the interference to expect."""
NEAR = 0.01
"""A user may soon need a point that it hears at this share of its strongest."""
GOLDEN = (5**0.5 - 1) / 2


class Bursts:
    """Stands before the aim, and narrows its users and their candidates."""

    def __init__(self, options: Options, inputs: Inputs) -> None:
        batch, _, _, num_bs, *_ = inputs.csi.shape
        self._antennas = _antennas(inputs)
        models = for_each_point(options.power_model, self._antennas)
        self.hardware = Hardware.of(models, options.tti_ms)
        self._states = States(self.hardware, batch)
        self._arrivals = Arrivals(inputs.noise.shape)
        self._on_duty = np.ones((batch, num_bs), np.bool_)
        self._own = np.zeros(inputs.gain.shape, np.bool_)
        self._unreachable = np.zeros(inputs.noise.shape, np.bool_)
        self._mean_power = np.zeros((batch, num_bs))
        # First bursts come early, each by another share, or all points would send in step.
        self._early = np.tile(np.arange(num_bs) * GOLDEN % 1, (batch, 1))

    def narrow(
        self,
        options: Options,
        inputs: Inputs,
        links: Links,
        clusters: IntArray,
        gain: FloatArray,
        decision: Decision,
    ) -> tuple[Inputs, Links, IntArray]:
        """Enter in ``decision`` who sleeps and who waits. ``gain`` is the long-term one.

        Returns:
            The inputs and links that are left, and each user's cluster, or -1 if it waits.
        """
        checks.spread("sinr_target_db", options.target, batch=len(gain), num_ut=gain.shape[1])
        states, arrivals = self._states, self._arrivals
        arrivals.observe(inputs)
        slack = (arrivals.deadline - SPARE_TTIS).clip(0)[..., None]
        linked = links.allowed | self._own & inputs.candidates & (inputs.gain > 0)
        cluster = cluster_of_points(clusters)
        costs = bit_costs(
            options, inputs, self.hardware, self._antennas, cluster, linked, gain, self._mean_power
        )
        period, notice = self._patience(links)
        belongs = self._belongs(links, costs, clusters, period, notice)
        own = self._own = self._in_time(belongs, linked, costs, slack)

        ready = states.depth == 0
        waiting = own & (inputs.active & ~self._unreachable)[..., None]
        fill, due_in = self._ripeness(waiting, costs, slack)
        urgent = (waiting & (slack == 0)).any(axis=1)
        pressed = ready & (urgent | (fill >= PRESSING))
        work = waiting * costs.time * arrivals.backlog[..., None]
        sends = take_turns(pressed, ready & (due_in == 0), work, links.rsrp, cluster)

        # Whom the bursts do not suffice for is served as if there were no sleep.
        stranded = own & (inputs.active & self._unreachable)[..., None]
        swamped = fill >= np.where(urgent, PRESSING, BEHIND)
        behind = (waiting & swamped[:, None] | stranded).any(axis=-1, keepdims=True)
        in_burst = (waiting & sends[:, None]).any(axis=-1, keepdims=True)
        home = cluster[own.argmax(axis=-1)]
        together = cluster == home[..., None]
        allowed = (links.allowed | own) & together
        allowed &= in_burst & sends[:, None] | behind & ready[:, None]

        shared = (waiting & (waiting.sum(axis=1) > 1)[:, None]).any(axis=-1, keepdims=True)
        called = allowed | stranded | belongs & ~own | links.allowed & behind & shared
        needed_in = np.minimum(due_in, np.where(own, slack, np.inf).min(axis=1))
        states.plan(np.where(called.any(axis=1), 0, needed_in), notice, options.round_trip_ttis)

        served = allowed.any(axis=-1)
        held = inputs.active & own.any(axis=-1) & ~served
        decision.deferred[...] = np.where(held[:, None], Deferral.HELD, decision.deferred)
        decision.bs_sleep[...] = states.depth
        if options.joint and served.any():
            inputs = _without(inputs, together & ~allowed.any(axis=1, keepdims=True))
        return inputs, replace(links, allowed=allowed), np.where(served, home, -1)

    def update(self, decision: Decision) -> None:
        """Let the TTI pass, as it was decided."""
        sent = decision.bs_power > 0
        self._arrivals.serve(decision)
        self._states.advance(sent)
        self._mean_power += (decision.bs_power - self._mean_power) / POWER_WINDOW
        self._early *= ~sent
        self._unreachable = np.asarray((decision.deferred == Deferral.UNREACHABLE).all(axis=1))

    def _patience(self, links: Links) -> tuple[FloatArray, FloatArray]:
        """The most TTIs between a point's bursts, and the most that it may take to wake."""
        budget = (self._arrivals.budget - SPARE_TTIS).clip(0)[..., None]
        longest = budget.max(axis=1, initial=0)[:, None]
        near = links.allowed | (links.rsrp > NEAR * links.rsrp.max(axis=-1, keepdims=True))
        period, notice = (
            np.where(users, budget, longest).min(axis=1) for users in (links.allowed, near)
        )
        return period + 1, notice

    def _belongs(
        self,
        links: Links,
        costs: BitCosts,
        clusters: IntArray,
        period: FloatArray,
        notice: FloatArray,
    ) -> BoolArray:
        """Each user's link to a point on duty."""
        off_duty_w = np.where(self._states.permitted(notice), self.hardware.sleep_w, np.inf)
        draw = duty_draw(self.hardware, period, off_duty_w.min(axis=-1))
        demand = self._arrivals.demand * ~self._unreachable
        belongs = revise_duty(self._on_duty, links.allowed, costs, demand, draw, clusters)
        self._on_duty = np.asarray(belongs.any(axis=1))
        return belongs

    def _in_time(
        self, belongs: BoolArray, linked: BoolArray, costs: BitCosts, slack: FloatArray
    ) -> BoolArray:
        """While a user's point cannot wake in time, another stands in, such as its last."""
        late = np.where(linked, (self._states.ready_in[:, None] - slack).clip(0), np.inf)
        soonest = late == late.min(axis=-1, keepdims=True)
        stands_in = (belongs & ~soonest).any(axis=-1, keepdims=True)
        return np.where(stands_in, cheapest(costs.energy, soonest), belongs)

    def _ripeness(
        self, waiting: BoolArray, costs: BitCosts, slack: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The TTIs that each point's backlog would take, and those until its burst is due."""
        arrivals = self._arrivals

        def ttis(bits: FloatArray) -> FloatArray:
            bits = bits[..., None] * waiting
            return np.maximum(
                (bits * costs.time).sum(axis=1), (bits * costs.time_alone).max(axis=1)
            )

        fill, growth = ttis(arrivals.backlog), ttis(arrivals.rate)
        full_in = (1 - self._early - fill) / np.maximum(growth, 1e-30)
        slack = slack - self._early[:, None] * arrivals.budget[..., None]
        urgent_in = np.where(waiting, slack, np.inf).min(axis=1)
        due_in = np.floor(np.minimum(full_in, urgent_in)).clip(0)
        return fill, np.where(waiting.any(axis=1), due_in, np.inf)


def _antennas(inputs: Inputs) -> IntArray:
    """Of each point, without the zeros that pad the smaller ones."""
    if isinstance(inputs.csi, Feedback):
        return inputs.csi.ports
    heard = inputs.h.any(axis=(0, 1, 2, 5, 6)).sum(axis=-1)
    return np.where(heard > 0, heard, inputs.antennas)


def _without(inputs: Inputs, silent: BoolArray) -> Inputs:
    """A joint beam spans every point that the user hears, so it must not hear the ``silent``."""
    h = inputs.h * ~silent[:, :, None, :, None, None, None]
    return replace(inputs, csi=checks.channel(h), gain=inputs.gain * ~silent)
