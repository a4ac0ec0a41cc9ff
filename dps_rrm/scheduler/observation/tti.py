"""Everything that is known before a TTI is decided. What is dear is computed when first read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.linalg import traces, unflatten
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.observation import demand, prices
from dps_rrm.scheduler.observation.association import (
    Choices,
    Clusters,
    associate,
    serving_first,
)
from dps_rrm.scheduler.observation.channel import Channel, Views
from dps_rrm.scheduler.observation.explicit import Measurements
from dps_rrm.scheduler.observation.reported import reported_channel
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.problem import ANYWHERE, NOWHERE, Problem
from dps_rrm.scheduler.schemes import Links, baselines
from dps_rrm.scheduler.state import State

NEARLY_AS_STRONG = 0.25
"""A candidate gets a view of its own if the user hears it within this share (6 dB) of the best."""

_NO_PRICES: FloatArray = np.zeros((0, 0, 0, 0))


def observe(
    options: Options, network: Network, inputs: Inputs, state: State, measurements: Measurements
) -> "Tti":
    """Associate the users with clusters and candidates."""
    gain = state.long_term_gain(inputs.gain, options.rsrp_window)
    rsrp = gain * network.cap if inputs.rsrp is None else inputs.rsrp
    links, home = associate(options, network, inputs, rsrp)
    return Tti(options, network, inputs, state, measurements, gain, links, home, network.cap)


@dataclass(frozen=True, eq=False)
class Tti:
    """A policy narrows the TTI by making a copy with fewer users, links or bits.

    Attributes:
        state: What the scheduler remembers of earlier TTIs.
        measurements: Measures explicit CSI.
        long_term_gain: The running mean of the CSI's gain, ``[batch, num_ut, num_bs]``.
        links: The scheme's candidates.
        home: Each user's cluster, or -1 if it cannot be served now, ``[batch, num_ut]``.
        cap_cost: What it costs to send each point's whole cap, ``[num_bs]``.
        held: The users whose bits wait for a burst, ``[batch, num_ut]``.
        bs_sleep: ``Decision.bs_sleep``, where points sleep.
        named: ``Problem.named``, where a caller's policy has chosen.
        precoder: That policy's own beams, √W, ``[user, subband, layer, ant]``.
    """

    options: Options
    network: Network
    inputs: Inputs
    state: State
    measurements: Measurements
    long_term_gain: FloatArray
    links: Links
    home: IntArray
    cap_cost: FloatArray
    held: BoolArray | None = None
    bs_sleep: IntArray | None = None
    named: IntArray | None = None
    precoder: ComplexArray | None = None

    @property
    def layers(self) -> int:
        """The most streams of a user."""
        return min(self.options.max_streams, self.inputs.antennas)

    @property
    def precoded(self) -> bool:
        """Whether the MCSs follow the beams, and not the beams a target."""
        return self.options.full_power or self.precoder is not None

    @property
    def combining(self) -> bool:
        """Whether the network can foresee how terminals turn their combiners to the beams."""
        return self.inputs.explicit and not self.inputs.single_antenna

    @property
    def exchanging(self) -> bool:
        """Whether clusters tell each other their prices."""
        alone = len(self.network.table) == 1 or self.options.uncoordinated
        return self.options.exchange == "prices" and not (alone or self.options.full_power)

    @cached_property
    def serving_cell(self) -> IntArray:
        """The call's, or else each user's strongest point with the bias, ``[batch, num_ut]``."""
        rsrp = self.links.rsrp * self.inputs.candidates
        return np.asarray(serving_first(rsrp, self.inputs.serving_cell).argmax(axis=-1))

    @cached_property
    def clusters(self) -> Clusters:
        waiting = self.inputs.active
        if self.named is not None:
            waiting = waiting & (self.named != NOWHERE).any(axis=1).reshape(waiting.shape)
        return Clusters.of(self.network, self.home, waiting)

    @cached_property
    def choices(self) -> Choices:
        return Choices.of(
            self.options, self.network, self.inputs, self.links, self.clusters, self.state.point
        )

    @cached_property
    def fixed_associations(self) -> list[IntArray]:
        """Each CS/CB scheme's point among the candidates, ``[user]``."""
        links, within = self.links, self.clusters.links
        rsrp = within(serving_first(links.rsrp, self.inputs.serving_cell))
        distance = None if links.distance is None else within(links.distance)
        rules = baselines(Links(self.choices.candidates, within(links.gain), rsrp, distance))
        return [rule.argmax(axis=-1) for rule in rules]

    @cached_property
    def cap_price(self) -> FloatArray:
        """What each point's whole cap counts for where power is saved, ``[cluster, point]``."""
        cost = np.ones(len(self.cap_cost)) if self.options.minimises_margin else self.cap_cost
        return (cost / cost.max())[self.clusters.bs]

    @cached_property
    def inside(self) -> BoolArray:
        """Whether each point is in each user's cluster, ``[user, num_bs]``."""
        return self.network.cluster == np.maximum(self.home, 0).reshape(-1, 1)

    @cached_property
    def channel(self) -> Channel:
        choices, points = self.choices, self.clusters.points
        faced = choices.candidates & (choices.anchor[:, None] == np.arange(points.shape[1]))
        if not self.inputs.single_antenna and (choices.candidates != faced).any():
            faced |= self._rivals_of_anchor()
        if self.exchanging and self.inputs.explicit:
            outside = prices.loudest_outside(self.inputs, self.network, self.inside)
            points = np.concatenate([points, outside], axis=1)
        return self.measure(Views.of(faced, choices.anchor, points, self.inside, self.layers))

    def measure(self, views: Views) -> Channel:
        """The channel in these views, under the interference that the users have reported."""
        inputs, sent = self.inputs, self.state.reported_sent(self.inputs.csi_age)
        if not inputs.explicit:
            return reported_channel(inputs, self.network, views, sent)
        return self.measurements.channel(inputs, self.network, views, sent)

    def _rivals_of_anchor(self) -> BoolArray:
        """The candidates that need a view of their own. Each CS/CB scheme's point is one."""
        choices = self.choices
        if self.named is not None or not self.inputs.explicit:
            return choices.candidates
        near = choices.received >= NEARLY_AS_STRONG * choices.received.max(axis=-1, keepdims=True)
        for point in self.fixed_associations:
            near[np.arange(len(point)), point] = True
        return near & choices.candidates

    @cached_property
    def strength(self) -> FloatArray:
        """A bound on a lone first layer's SINR at even power, ``[user, point, subband]``."""
        stream = self.channel.views.stream
        strength = traces(self.channel.covariance)[stream, :, np.arange(stream.shape[1])]
        return strength * self.choices.candidates[..., None]

    @cached_property
    def alone(self) -> FloatArray:
        """The same from the best point, ``[user, subband]``."""
        return self.strength.max(axis=1)

    def _least_sinr(self) -> FloatArray:
        """``Problem.least``: the lowest MCS's SINR, or less where the user could not reach that."""
        levels = self.levels
        needed = levels.offset * levels.sinr[0]
        if levels.fixed:
            return needed
        # A trace overstates a beam's gain, by up to the antennas' number if the CSI is poor.
        strength = self.strength.max(axis=-1)
        doubt = demand.HEADROOM * self.inputs.antennas * np.maximum(needed, levels.sinr[0])
        user, q = np.nonzero((strength > 0) & (strength.max(axis=-1) < doubt)[:, None])
        if user.size:
            stream, s = self.channel.views.stream[user, q], self.strength[user, q].argmax(axis=-1)
            own = unflatten(self.channel.covariance[stream, s, q])
            strength[user, q] = np.linalg.eigvalsh(own)[:, -1]
        best = strength.max(axis=-1)
        # Power control can gather a point's whole cap on one subband, which beats a best effort.
        gathers = best >= levels.sinr[0] * self.network.width[0]
        best_effort = self.precoded | self.options.raise_targets & ~gathers
        lowest = levels.sinr[0] * np.where(best_effort, demand.BEST_EFFORT, 1)
        return np.minimum(np.maximum(best / demand.HEADROOM, lowest), needed)

    @cached_property
    def reach(self) -> FloatArray:
        """The same for the scheme's own kind of transmission."""
        return np.sqrt(self.strength).sum(axis=1) ** 2 if self.options.joint else self.alone

    @cached_property
    def reachable(self) -> BoolArray:
        """Whether a user alone could be served on a subband, with all the power it may have."""
        share = 1 if self.options.full_power else self.network.width
        return np.asarray(self.reach >= self.problem.least[:, None] * share)

    @cached_property
    def levels(self) -> demand.Levels:
        return demand.Levels.of(self.options, self.inputs, self.precoded)

    @cached_property
    def problem(self) -> Problem:
        options, network = self.options, self.network
        clusters, channel = self.clusters, self.channel
        levels, outside, named = self.levels, _NO_PRICES, self.named
        price = self.state.arrived_prices(options.backhaul_ttis) if self.exchanging else None
        if price is not None:
            outside = prices.outside_prices(price, self.inputs, network, clusters, channel)
        asked = demand.demand(options, self.inputs, levels, self.state.served, network.size)
        asked["backlog"] *= clusters.active
        if channel.error is not None and self.layers > 1:
            density = network.density[channel.views.points[channel.views.user]]
            asked["error"] = channel.error * density.repeat(self.layers, axis=0)[..., None]
        return Problem(
            users=clusters.users,
            first=np.searchsorted(clusters.home[clusters.users], np.arange(len(clusters.bs) + 1)),
            home=clusters.home,
            size=network.size,
            width=network.width,
            covariance=channel.covariance,
            noise=channel.noise,
            stream=channel.views.stream,
            outside=outside,
            max_rank=channel.max_rank * self.choices.candidates,
            named=np.full(self.alone.shape, ANYWHERE) if named is None else named,
            one_point=options.selection == "tti",
            max_layers=options.max_layers or 2**31,
            sinr=levels.sinr,
            bits=levels.bits,
            offset=levels.offset,
            least=self._least_sinr(),
            elements=levels.elements,
            **asked,
        )

    def empty(self) -> Allocation:
        """Nobody is served, and power has the objective's prices."""
        return Allocation.empty(self.problem, self.layers, self.inputs.antennas, self.cap_price)
