"""What power costs a cluster, and what clusters tell each other about that.

A user's price says what a watt of interference on a subband costs its own cluster. Other clusters
add ``Σ price × R`` over such users to their points' ``Σ_q``, as in the paper's section V-C.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.numerics.linalg import flatten, traces
from dps_rrm.scheduler.layout import by_stream, of_slots
from dps_rrm.scheduler.measure import Channel
from dps_rrm.scheduler.plan import Allocation, Plan, part_points

WINDOW = 10
"""TTIs over which prices are averaged: the damping that keeps clusters from chasing each other."""


@dataclass(frozen=True)
class Prices:
    """Beam ``w`` costs ``wᴴ (point × I + outside) w``, in the units of ``Channel``.

    Attributes:
        point: ``[cluster, point]``.
        outside: ``[cluster, subband, point, flat]``; ``None`` if nothing is known of others.
        unit: The utility of a unit of cost on the whole band, ``[cluster]``; zero where cost only
            ranks plans of equal utility.
    """

    point: FloatArray
    outside: FloatArray | None
    unit: FloatArray

    @classmethod
    def own(cls, point: FloatArray) -> "Prices":
        """Of a cluster that knows of no others."""
        return cls(point, None, np.zeros(len(point)))

    def matrices(self, subbands: int, antennas: int) -> FloatArray:
        """``[cluster, subband, point, flat]``."""
        own = self.point[:, None, :, None] * np.eye(antennas).ravel()
        return own.repeat(subbands, axis=1) if self.outside is None else own + self.outside

    @cached_property
    def markup(self) -> FloatArray:
        """How much dearer others make a point's mean beam, ``[cluster, subband, point]``."""
        assert self.outside is not None
        return 1 + traces(self.outside) / self.outside.shape[-1] ** 0.5 / self.point[:, None]

    def harm(self, plan: Plan) -> FloatArray:
        """What each unit beam costs other clusters, ``[cluster, subband, slot]``."""
        if self.outside is None:
            return np.zeros(plan.power.shape)
        point = part_points(plan).reshape(*plan.point.shape[:2], -1)
        outer = flatten(plan.beam[..., None] * plan.beam[..., None, :].conj())
        harm = np.vecdot(of_slots(self.outside, point).reshape(outer.shape), outer)
        return harm.sum(axis=-1).clip(0)


class Backhaul:
    """The users' prices on their way to the other clusters."""

    def __init__(self, batch: int, num_ut: int, num_bs: int, subbands: int) -> None:
        self._mean = np.zeros((batch, num_ut, subbands))
        self._on_the_way: deque[FloatArray] = deque()
        self._sums = np.zeros((2, batch, num_bs))

    def prices(self, channel: Channel, own: Prices, density: FloatArray, delay: int) -> Prices:
        """Add to the points' own prices what was told ``delay`` TTIs ago."""
        layout, told = channel.layout, self._on_the_way
        worth, use = self._sums[:, layout.batch[:, None], layout.bs[:, :1]][..., 0]
        if len(told) < delay or not told[-delay].any():
            return own
        price = told[-delay][layout.batch[:, None], layout.ut] * (layout.ut >= 0)[..., None]
        harm = channel.harm(price, density) * density[:, None, None]
        outside = harm[layout.batch[:, None], layout.bs].swapaxes(1, 2)
        # A cluster that has been silent values power as the others do.
        everyone = self._sums.sum(axis=-1)[:, layout.batch] / self._sums.shape[-1]
        unit = (worth + 1e-3 * everyone[0]) / np.maximum(use + 1e-3 * everyone[1], 1e-300)
        scale = np.where(unit > 0, unit, 1)[:, None, None, None]
        return Prices(own.point, np.ascontiguousarray(outside / scale), unit)

    def tell(
        self,
        channel: Channel,
        allocation: Allocation,
        price: FloatArray,
        worth: FloatArray,
        delay: int,
    ) -> None:
        """Send this TTI's prices on their way.

        Args:
            channel: The TTI's.
            allocation: What was decided.
            price: Of a unit of interference, ``[cluster, subband, slot]``.
            worth: Utility that would be lost with a share of all signals, ``[cluster]``.
            delay: TTIs until they arrive.
        """
        layout = channel.layout
        per_watt = by_stream(price, allocation.member, layout) / channel.noise
        now, sums = np.zeros(self._mean.shape), np.zeros(self._sums.shape)
        layout.put_users(now, layout.per_user(per_watt).swapaxes(1, 2))
        in_use = (allocation.plan.crowd(layout.bs.shape[1]) > 0).sum(axis=-1) @ layout.width
        sums[:, layout.batch, layout.bs[:, 0]] = worth, in_use
        self._sums += (sums - self._sums) / WINDOW
        self.wait(delay, now)

    def wait(self, delay: int, now: FloatArray | float = 0.0) -> None:
        """Let a TTI pass."""
        self._mean = self._mean + (now - self._mean) / WINDOW
        self._on_the_way.append(self._mean)
        while len(self._on_the_way) > delay:
            self._on_the_way.popleft()
