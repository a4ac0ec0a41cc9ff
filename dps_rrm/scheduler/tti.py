"""Everything that is known before a TTI is decided."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler.association import Choices
from dps_rrm.scheduler.demand import Demand, demand_of
from dps_rrm.scheduler.exchange import Prices
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.layout import Layout, over_points
from dps_rrm.scheduler.measure import Channel
from dps_rrm.scheduler.options import Options


@dataclass(frozen=True)
class Tti:
    """``served`` holds the bits of the fairness window, ``[batch, num_ut]``."""

    options: Options
    inputs: Inputs
    layout: Layout
    choices: Choices
    channel: Channel
    prices: Prices
    served: FloatArray

    @cached_property
    def alone(self) -> FloatArray:
        """A bound on a first layer's SINR at even power, ``[cluster, subband, user]``."""
        return over_points(np.maximum, self.channel.strength * self.choices.candidates[:, None])

    @cached_property
    def reach(self) -> FloatArray:
        """The same for the scheme's own kind of transmission."""
        if self.options.joint:
            return np.sqrt(self.channel.strength).sum(axis=-1) ** 2
        return self.alone

    @cached_property
    def demand(self) -> Demand:
        alone = shared = self.alone.max(axis=1)
        if self.prices.outside is not None:
            strength = self.channel.strength / self.prices.markup[:, :, None]
            shared = (strength * self.choices.candidates[:, None]).max(axis=(1, 3))
        return demand_of(self.options, self.inputs, self.layout, self.served, alone, shared)

    def at(self, point: IntArray) -> "Tti":
        """The TTI as CS/CB from these points, ``[cluster, user]``, would see it."""
        return replace(self, choices=self.choices.only(point), channel=self.channel.towards(point))
