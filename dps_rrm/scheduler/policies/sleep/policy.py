"""Hold each point's bits until they fill a TTI or can wait no longer."""

from dataclasses import dataclass, replace

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.power_model import Hardware, for_each_point
from dps_rrm.scheduler.decision import Decision, Deferral
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import UNSET, Memory, Policy, Wrapper
from dps_rrm.scheduler.policies.sleep.activation import active_draw, cheapest, revise_active
from dps_rrm.scheduler.policies.sleep.arrivals import Arrivals
from dps_rrm.scheduler.policies.sleep.costs import BitCosts, bit_costs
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


@dataclass(eq=False)
class Bursts(Memory):
    """Who belongs where.

    Attributes:
        made_for: The options ``power_model`` and ``tti_ms``, once a TTI has been decided with them.
        antennas: Each point's, ``[num_bs]``.
        active: The points to which users belong, ``[batch, num_bs]``.
        own: Each user's link to its point, ``[batch, num_ut, num_bs]``.
        unreachable: The users that the last TTI could not reach, ``[batch, num_ut]``.
        mean_power: W, ``[batch, num_bs]``.
        early: The share by which each point's first burst comes early, or all would send in step.
    """

    name = "sleep"
    made_for: list[object] | None = None
    antennas: IntArray = UNSET
    active: BoolArray = UNSET
    own: BoolArray = UNSET
    unreachable: BoolArray = UNSET
    mean_power: FloatArray = UNSET
    early: FloatArray = UNSET


class Sleep(Wrapper):
    """Lets points send in bursts and sleep between them, to

        minimise Σ over TTIs and points of the power drawn, subject to every bit's deadline.

    The ``inner`` policy decides each burst. Another power model wakes every point.
    """

    def __init__(self, inner: Policy) -> None:
        self.inner = inner
        self.bursts, self.states, self.arrivals = Bursts(), States(), Arrivals()
        self._hardware: Hardware | None = None

    def narrow(self, tti: Tti) -> Tti:
        """Decide which points sleep, and leave only the users and links of this TTI's bursts."""
        options, inputs, links = tti.options, tti.inputs, tti.links
        hardware = self._hardware = self._hardware or self._start(tti)
        bursts, states, arrivals = self.bursts, self.states, self.arrivals
        cluster, sync_in = tti.network.cluster, hardware.sync_in(tti.state.ttis)
        arrivals.observe(inputs)
        # Where the deadline leaves time for a retransmission, a burst comes that much earlier.
        repeatable = (arrivals.budget >= options.round_trip_ttis) & bool(options.rate_table)
        spare = SPARE_TTIS + options.round_trip_ttis * repeatable
        slack = (arrivals.deadline - spare).clip(0)[..., None]
        period, notice = _longest_waits(links, (arrivals.budget - spare).clip(0)[..., None])

        linked = links.allowed | bursts.own & inputs.candidates & (inputs.gain > 0)
        costs = bit_costs(tti, hardware, linked, bursts.mean_power)
        demand, draw = arrivals.demand * ~bursts.unreachable, active_draw(hardware, period, notice)
        belongs = revise_active(
            bursts.active, links.allowed, costs, demand, draw, tti.network.table
        )
        bursts.active = np.asarray(belongs.any(axis=1))
        own = bursts.own = self._in_time(belongs, linked, costs, slack)

        ready = states.depth == 0
        waiting = own & (inputs.active & ~bursts.unreachable)[..., None]
        fill, due_in = self._timing(waiting, costs, slack)
        due_in = np.where(waiting.any(axis=1), np.minimum(due_in, sync_in), np.inf)
        urgent = (waiting & (slack == 0)).any(axis=1)
        pressed = ready & (urgent | (fill >= PRESSING))
        work = waiting * costs.time * arrivals.backlog[..., None]
        sends = take_turns(pressed, ready & (due_in == 0), work, links.rsrp, cluster)

        # Whom the bursts do not suffice for is served as if there were no sleep.
        stranded = own & (inputs.active & bursts.unreachable)[..., None]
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
        needed_in[called.any(axis=1)] = 0
        states.plan(hardware, needed_in, sync_in, notice, options.round_trip_ttis)

        served = allowed.any(axis=-1)
        narrowed = replace(
            tti,
            links=replace(links, allowed=allowed),
            home=np.where(served, home, -1),
            held=inputs.active & own.any(axis=-1) & ~served,
            cap_cost=tti.network.cap * hardware.slope,
            bs_sleep=states.depth,
        )
        return self.inner.narrow(narrowed)

    def learn(self, tti: Tti, decision: Decision) -> None:
        assert self._hardware is not None
        bursts, sent = self.bursts, decision.bs_power > 0
        self.arrivals.serve(decision)
        self.states.advance(self._hardware, sent)
        bursts.mean_power += (decision.bs_power - bursts.mean_power) / POWER_WINDOW
        bursts.early *= ~sent
        bursts.unreachable = np.asarray((decision.deferred == Deferral.UNREACHABLE).all(axis=1))
        self.inner.learn(tti, decision)

    def _start(self, tti: Tti) -> Hardware:
        """The points' models. Unless the memories hold for them, all points start awake."""
        options, (batch, num_ut, num_bs) = tti.options, tti.inputs.gain.shape
        made_for: list[object] = [options.power_model, options.tti_ms]
        if not np.ndim(self.bursts.antennas) or self.bursts.made_for not in (None, made_for):
            self.states, self.arrivals = States.awake((batch, num_bs)), Arrivals()
            self.bursts = Bursts(
                antennas=tti.inputs.ports.max(axis=0, initial=1),
                active=np.ones((batch, num_bs), np.bool_),
                own=np.zeros((batch, num_ut, num_bs), np.bool_),
                unreachable=np.zeros((batch, num_ut), np.bool_),
                mean_power=np.zeros((batch, num_bs)),
                early=np.tile(np.arange(num_bs) * GOLDEN % 1, (batch, 1)),
            )
        self.bursts.made_for = made_for
        models = for_each_point(options.power_model, self.bursts.antennas, tti.network.cap)
        return Hardware.of(models, options.tti_ms)

    def _in_time(
        self, belongs: BoolArray, linked: BoolArray, costs: BitCosts, slack: FloatArray
    ) -> BoolArray:
        """While a user's point cannot wake in time, another stands in, such as its last."""
        late = np.where(linked, (self.states.ready_in[:, None] - slack).clip(0), np.inf)
        soonest = late == late.min(axis=-1, keepdims=True)
        stands_in = (belongs & ~soonest).any(axis=-1, keepdims=True)
        return np.where(stands_in, cheapest(costs.energy, soonest), belongs)

    def _timing(
        self, waiting: BoolArray, costs: BitCosts, slack: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The TTIs that each point's backlog would take, and those until its burst is due."""
        arrivals, early = self.arrivals, self.bursts.early

        def ttis(bits: FloatArray) -> FloatArray:
            bits = bits[..., None] * waiting
            return np.maximum(
                (bits * costs.time).sum(axis=1), (bits * costs.time_alone).max(axis=1)
            )

        fill, growth = ttis(arrivals.backlog), ttis(arrivals.rate)
        full_in = (1 - early - fill) / np.maximum(growth, 1e-30)
        slack = slack - early[:, None] * arrivals.budget[..., None]
        urgent_in = np.where(waiting, slack, np.inf).min(axis=1)
        return fill, np.floor(np.minimum(full_in, urgent_in)).clip(0)


def _longest_waits(links: Links, budget: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The most TTIs between a point's bursts, and the most that it may take to wake."""
    longest = budget.max(axis=1, initial=0)[:, None]
    near = links.allowed | (links.rsrp > NEAR * links.rsrp.max(axis=-1, keepdims=True))
    period, notice = (
        np.where(users, budget, longest).min(axis=1) for users in (links.allowed, near)
    )
    return period + 1, notice
