"""How deep each point sleeps, and when it can send again."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.power_model import Hardware
from dps_rrm.scheduler.policies.base import UNSET, Memory


@dataclass(eq=False)
class States(Memory):
    """Arrays are ``[batch, num_bs]``.

    Attributes:
        depth: 0 for a point that can send, else its sleep state from 1 on, transitions included.
        ready_in: TTIs until it can send, if it is woken now.
        waking: Whether it has been woken.
        idle: TTIs since it last sent.
    """

    name = "states"
    depth: IntArray = UNSET
    ready_in: FloatArray = UNSET
    waking: BoolArray = UNSET
    idle: FloatArray = UNSET

    @classmethod
    def awake(cls, shape: tuple[int, int]) -> "States":
        return cls(*(np.zeros(shape, dtype) for dtype in (np.int64, float, np.bool_, float)))

    def plan(
        self,
        hardware: Hardware,
        needed_in: FloatArray,
        sync_in: FloatArray,
        notice: FloatArray,
        round_trip: int,
    ) -> None:
        """Wake the points that would otherwise be late, and send others to their cheapest state.

        Args:
            hardware: The points.
            needed_in: TTIs until a point must send data; infinite if no user belongs to it.
            sync_in: TTIs until its next synchronisation signal.
            notice: The longest that it may take to wake for users of other points.
            round_trip: TTIs after which a block may prove lost, and for which its repeat can wait.
        """
        points, pause = np.arange(len(hardware.slope)), np.minimum(needed_in, sync_in)
        too_deep = hardware.waking_ttis[points, self.depth] > notice
        # A point that has just woken keeps its flag, so that two sleeps never merge into one.
        waking = self.waking | (self.depth > 0) & ((pause <= self.ready_in) | too_deep)
        pause = np.where(self.idle + 1 < round_trip, np.minimum(pause, round_trip), pause)
        permitted = hardware.waking_ttis <= notice[..., None]
        permitted &= hardware.transition_ttis <= pause[..., None]
        # A pause whose end is not known is expected to last as long again.
        expected = np.maximum(np.where(np.isinf(needed_in), notice, needed_in), self.idle)
        idle_w = hardware.idle_w(np.minimum(expected, sync_in))
        best = np.where(permitted, idle_w, np.inf).argmin(axis=-1)
        falls = (best > self.depth) & ~waking
        self.waking = waking & (self.depth > 0)
        self.depth = np.where(falls, best, self.depth)
        self.ready_in = np.where(falls, hardware.transition_ttis[points, best], self.ready_in)

    def advance(self, hardware: Hardware, sent: BoolArray) -> None:
        """Let the TTI pass."""
        self.idle = np.where(sent, 0, self.idle + 1)
        least = hardware.waking_ttis[np.arange(len(hardware.slope)), self.depth] * ~self.waking
        self.ready_in = np.maximum(self.ready_in - 1, least)
        self.depth = self.depth * (self.ready_in > 0)
