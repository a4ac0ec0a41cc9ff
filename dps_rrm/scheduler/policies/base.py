"""What every policy offers the scheduler's loop."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.observation.tti import Tti

UNSET: Any = 0.0
"""The default of an array in a ``Memory``, whose shape only the first TTI shows."""


@dataclass(eq=False)
class Memory:
    """What a policy keeps from one TTI to the next.

    A subclass is a dataclass whose fields all have defaults. Those that hold arrays or integers are
    saved as ``name.field``. A new drop starts from the defaults, and a change of options does not.
    """

    name: ClassVar[str]


class Policy(ABC):
    """Decides who is served where. It belongs to one scheduler, and holds its own ``Memory``."""

    def memories(self) -> Iterator[Memory]:
        """Those among its attributes, and those of the policies among them."""
        for part in vars(self).values():
            if isinstance(part, Policy):
                yield from part.memories()
            elif isinstance(part, Memory):
                yield part

    def inherit(self, old: "Policy") -> None:
        """After a change of options, go on from what the old policy remembers."""
        known = {type(memory): memory for memory in old.memories()}
        for memory in self.memories():
            vars(memory).update(vars(known.get(type(memory), memory)))

    def narrow(self, tti: Tti) -> Tti:
        """The part of the TTI to decide: which users, links and bits. Nothing is measured yet."""
        return tti

    @abstractmethod
    def choose(self, tti: Tti) -> Allocation | Decision:
        """Each user's point, subbands, rank and MCS with first beams, or the finished decision."""

    def interference_prices(self, tti: Tti, allocation: Allocation) -> FloatArray:
        """What a unit of interference costs each stream's cluster, ``[user, subband, layer]``.

        For a policy that saves power, that is the uplink power λ. No user asks more than its
        point's whole cap, so that prices stay finite in overload.
        """
        cap = tti.cap_price[tti.problem.home[:, None], allocation.point] / tti.problem.width
        return np.minimum(allocation.uplink * (allocation.power > 0), cap[..., None])

    def learn(self, tti: Tti, decision: Decision) -> None:  # noqa: B027
        """Take note of what was decided."""


class Wrapper(Policy):
    """Narrows a TTI, and leaves the rest to an ``inner`` policy."""

    inner: Policy

    def choose(self, tti: Tti) -> Allocation | Decision:
        return self.inner.choose(tti)

    def interference_prices(self, tti: Tti, allocation: Allocation) -> FloatArray:
        return self.inner.interference_prices(tti, allocation)

    def learn(self, tti: Tti, decision: Decision) -> None:
        self.inner.learn(tti, decision)
