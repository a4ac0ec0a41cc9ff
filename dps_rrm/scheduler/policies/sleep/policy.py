"""Sleep, wrapped around another policy."""

from dataclasses import dataclass

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.sleep.bursts import Bursts, point_antennas


@dataclass(frozen=True)
class Sleep(Policy):
    """Lets points send in bursts and sleep between them, to

        minimise Σ over TTIs and points of the power drawn, subject to every bit's deadline.

    The ``inner`` policy decides each burst. Another power model wakes every point.
    """

    inner: Policy

    def narrow(self, tti: Tti) -> Tti:
        options, state = tti.options, tti.state
        if state.sleep is None or state.sleep.made_for != (options.power_model, options.tti_ms):
            state.sleep = Bursts(options, state.shape, point_antennas(tti.inputs))
        return self.inner.narrow(state.sleep.narrow(tti))

    def choose(self, tti: Tti) -> Allocation:
        return self.inner.choose(tti)

    def interference_prices(self, tti: Tti, allocation: Allocation) -> FloatArray:
        return self.inner.interference_prices(tti, allocation)

    def learn(self, tti: Tti, decision: Decision) -> None:
        assert tti.state.sleep is not None
        tti.state.sleep.update(decision)
