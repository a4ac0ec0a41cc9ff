"""How deep each point sleeps, and when it can send again."""

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.power_model import Hardware


class States:
    """Arrays are ``[batch, num_bs]``.

    Attributes:
        depth: 0 for a point that can send, else its sleep state from 1 on, transitions included.
        ready_in: TTIs until it can send, if it is woken now.
    """

    def __init__(self, hardware: Hardware, batch: int) -> None:
        self._hardware, self._points = hardware, np.arange(len(hardware.slope))
        self.depth = np.zeros((batch, len(self._points)), np.int64)
        self.ready_in = np.zeros(self.depth.shape)
        self._waking = np.zeros(self.depth.shape, np.bool_)
        self._idle = np.zeros(self.depth.shape)

    def permitted(self, notice: FloatArray) -> BoolArray:
        """The depths from which each point wakes within ``notice`` TTIs."""
        return self._hardware.waking_ttis <= notice[..., None]

    def plan(self, needed_in: FloatArray, notice: FloatArray, round_trip: int) -> None:
        """Wake the points that would otherwise be late, and send others to their cheapest state.

        Args:
            needed_in: TTIs until a point must send; infinite if no user belongs to it.
            notice: The longest that it may take to wake for users of other points.
            round_trip: TTIs after which a block may prove lost, and for which its repeat can wait.
        """
        hardware, permitted = self._hardware, self.permitted(notice)
        too_deep = hardware.waking_ttis[self._points, self.depth] > notice
        # A point that has just woken keeps its flag, so that two sleeps never merge into one.
        self._waking |= (self.depth > 0) & ((needed_in <= self.ready_in) | too_deep)
        pause = np.where(self._idle + 1 < round_trip, np.minimum(needed_in, round_trip), needed_in)
        permitted &= hardware.transition_ttis <= pause[..., None]
        # A pause whose end is not known is expected to last as long again.
        expected = np.maximum(np.where(np.isinf(needed_in), notice, needed_in), self._idle)
        best = np.where(permitted, hardware.idle_w(expected), np.inf).argmin(axis=-1)
        falls = (best > self.depth) & ~self._waking
        self._waking &= self.depth > 0
        self.depth = np.where(falls, best, self.depth)
        self.ready_in = np.where(falls, hardware.transition_ttis[self._points, best], self.ready_in)

    def advance(self, sent: BoolArray) -> None:
        """Let the TTI pass."""
        self._idle = np.where(sent, 0, self._idle + 1)
        least = self._hardware.waking_ttis[self._points, self.depth] * ~self._waking
        self.ready_in = np.maximum(self.ready_in - 1, least)
        self.depth = self.depth * (self.ready_in > 0)
