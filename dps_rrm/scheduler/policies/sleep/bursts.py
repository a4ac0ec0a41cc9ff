"""Hold each point's bits until they fill a TTI or can wait no longer."""

from dataclasses import replace

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.feedback.reports import Feedback
from dps_rrm.power_model import Hardware, for_each_point
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.policies.sleep.arrivals import Arrivals
from dps_rrm.scheduler.policies.sleep.costs import BitCosts, bit_costs
from dps_rrm.scheduler.policies.sleep.duty import cheapest, duty_draw, revise_duty
from dps_rrm.scheduler.policies.sleep.states import States
from dps_rrm.scheduler.policies.sleep.turns import take_turns
from dps_rrm.scheduler.schemes import Links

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
    """The state of the energy objective, for one power model."""

    def __init__(self, options: Options, shape: tuple[int, ...], antennas: IntArray) -> None:
        """``shape`` is that of ``h_freq``, and ``antennas`` are each point's own."""
        batch, num_ut, _, num_bs, *_ = shape
        self.made_for = options.power_model, options.tti_ms
        self.antennas = antennas
        models = for_each_point(options.power_model, self.antennas)
        self.hardware = Hardware.of(models, options.tti_ms)
        self.states = States(self.hardware, batch)
        self.arrivals = Arrivals((batch, num_ut))
        self._on_duty = np.ones((batch, num_bs), np.bool_)
        self._own = np.zeros((batch, num_ut, num_bs), np.bool_)
        self._unreachable = np.zeros((batch, num_ut), np.bool_)
        self._mean_power = np.zeros((batch, num_bs))
        # First bursts come early, each by another share, or all points would send in step.
        self._early = np.tile(np.arange(num_bs) * GOLDEN % 1, (batch, 1))

    def narrow(self, tti: Tti) -> Tti:
        """Decide which points sleep, and leave only the users and links of this TTI's bursts."""
        options, inputs, links, gain = tti.options, tti.inputs, tti.links, tti.long_term_gain
        clusters, cluster = tti.network.table, tti.network.cluster
        checks.spread("sinr_target_db", options.target, batch=len(gain), num_ut=gain.shape[1])
        states, arrivals = self.states, self.arrivals
        arrivals.observe(inputs)
        slack = (arrivals.deadline - SPARE_TTIS).clip(0)[..., None]
        linked = links.allowed | self._own & inputs.candidates & (inputs.gain > 0)
        costs = bit_costs(
            options, inputs, self.hardware, self.antennas, cluster, linked, gain, self._mean_power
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
        return replace(
            tti,
            links=replace(links, allowed=allowed),
            home=np.where(served, home, -1),
            held=inputs.active & own.any(axis=-1) & ~served,
            cap_cost=tti.network.cap * self.hardware.slope,
        )

    def update(self, decision: Decision) -> None:
        """Let the TTI pass, as it was decided."""
        sent = decision.bs_power > 0
        self.arrivals.serve(decision)
        self.states.advance(sent)
        self._mean_power += (decision.bs_power - self._mean_power) / POWER_WINDOW
        self._early *= ~sent
        self._unreachable = np.asarray((decision.deferred == Deferral.UNREACHABLE).all(axis=1))

    def _patience(self, links: Links) -> tuple[FloatArray, FloatArray]:
        """The most TTIs between a point's bursts, and the most that it may take to wake."""
        budget = (self.arrivals.budget - SPARE_TTIS).clip(0)[..., None]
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
        off_duty_w = np.where(self.states.permitted(notice), self.hardware.sleep_w, np.inf)
        draw = duty_draw(self.hardware, period, off_duty_w.min(axis=-1))
        demand = self.arrivals.demand * ~self._unreachable
        belongs = revise_duty(self._on_duty, links.allowed, costs, demand, draw, clusters)
        self._on_duty = np.asarray(belongs.any(axis=1))
        return belongs

    def _in_time(
        self, belongs: BoolArray, linked: BoolArray, costs: BitCosts, slack: FloatArray
    ) -> BoolArray:
        """While a user's point cannot wake in time, another stands in, such as its last."""
        late = np.where(linked, (self.states.ready_in[:, None] - slack).clip(0), np.inf)
        soonest = late == late.min(axis=-1, keepdims=True)
        stands_in = (belongs & ~soonest).any(axis=-1, keepdims=True)
        return np.where(stands_in, cheapest(costs.energy, soonest), belongs)

    def _ripeness(
        self, waiting: BoolArray, costs: BitCosts, slack: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The TTIs that each point's backlog would take, and those until its burst is due."""
        arrivals = self.arrivals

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


def point_antennas(inputs: Inputs) -> IntArray:
    """Of each point, without the zeros that pad the smaller ones."""
    if isinstance(inputs.csi, Feedback):
        return inputs.csi.ports
    heard = inputs.h.any(axis=(0, 1, 2, 5, 6)).sum(axis=-1)
    return np.where(heard > 0, heard, inputs.antennas)
