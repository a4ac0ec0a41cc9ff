"""Outer-loop link adaptation, with feedback that takes a round trip."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_rrm.arrays import BoolArray, FloatArray
from dps_rrm.link.harq import Blocks

MAX_OFFSET_DB = 10.0
LEAST_STEP_DB, MOST_STEP_DB = 0.05, 0.5
STEP_PER_MISS = 0.2

# The links that a user may have: the offset that meets the BLER target, and the dB over which the
# odds of a failure change by a factor e. That is little where the SINR is predictable.
_RIGHT_OFFSETS_DB = np.array(
    [-6, -4, -2.5, -1.5, -0.8, -0.4, -0.15, 0, 0.15, 0.4, 0.8, 1.2, 1.7, 2.3, 3, 4, 5, 6.5, 8]
)
_SCALES_DB, _SHARE_OF_LINKS = np.array([[0.15], [1.2]]), np.array([[0.7], [0.3]])
_CHANGE = 0.002
"""Probability that a link becomes another between two blocks, or that a block obeys no curve."""


class OuterLoop:
    """A failed block raises its user's offset by a step, and a decoded one lowers it by so much
    less that the two balance at the BLER target. Only first transmissions count.

    Where the SINR is predictable, a whole round trip of blocks fails before the first NACK is back,
    and a large step makes the offset swing by several dB. So the step follows the miss: how far a
    block is expected to land from the threshold of its MCS. The network never learns a block's
    SINR, so it infers the miss from the ACKs and NACKs.

    Args:
        shape: That of a TTI's blocks, ``[slot, row, num_ut]``.
        step_db: A fixed step, or ``None`` for one that follows the miss.
        top_mcs: A block that is decoded at this MCS lowers only a positive offset. Where rates are
            raised as far as power allows, a negative one would buy no rate there and lose blocks.

    Attributes:
        offset_db: Positive is more careful, ``[row, num_ut]``.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        bler_target: float,
        step_db: float | None,
        round_trip: int,
        top_mcs: ArrayLike,
    ) -> None:
        self.offset_db = np.zeros(shape[1:])
        self._target, self._step_db, self._top_mcs = bler_target, step_db, top_mcs
        self._belief = _Belief(shape[1:], bler_target)
        # The last TTIs' blocks, the oldest first: whether each counts, its failure and its offset.
        self._under_way = np.zeros((round_trip, 3, *shape))

    def add(self, blocks: Blocks, ack: BoolArray) -> None:
        """End a TTI: its feedback sets out, and the oldest arrives."""
        at_top = ack & (blocks["mcs"] == self._top_mcs) & (self.offset_db <= 0)
        self._under_way[:-1] = self._under_way[1:]
        self._under_way[-1, :2] = (blocks["sent"] == 1) & ~at_top, ~ack
        self._under_way[-1, 2] = self.offset_db
        for counts, failed, sent_with_db in self._under_way[0].swapaxes(0, 1):
            if (users := counts > 0).any():
                self._learn(users, failed[users] > 0, sent_with_db[users])

    def _learn(self, users: BoolArray, failed: BoolArray, sent_with_db: FloatArray) -> None:
        miss_db = self._belief.learn(users, failed, sent_with_db)
        step = self._step_db or np.clip(STEP_PER_MISS * miss_db, LEAST_STEP_DB, MOST_STEP_DB)
        moved = self.offset_db.copy()
        moved[users] += step * (failed - self._target) / (1 - self._target)
        self.offset_db = moved.clip(-MAX_OFFSET_DB, MAX_OFFSET_DB)

    def state(self) -> dict[str, NDArray[Any]]:
        """The arrays that change between TTIs, by the names under which they are saved."""
        belief = self._belief.probability
        return {"offset_db": self.offset_db, "under_way": self._under_way, "belief": belief}


class _Belief:
    """For each user, the probability of each of the links above, by Bayes' rule."""

    def __init__(self, shape: tuple[int, ...], bler_target: float) -> None:
        self._odds = (1 - bler_target) / bler_target
        # A link that is predictable seldom needs much of an offset.
        density = np.exp(-abs(_RIGHT_OFFSETS_DB) / (0.1 + 2 * _SCALES_DB))
        weight = density * np.gradient(_RIGHT_OFFSETS_DB)
        self._prior = _SHARE_OF_LINKS * weight / weight.sum(axis=-1, keepdims=True)
        self.probability = np.tile(self._prior, (*shape, 1, 1))

    def learn(self, users: BoolArray, failed: BoolArray, offset_db: FloatArray) -> FloatArray:
        """Count a block of each of ``users``. Returns its miss, as expected before its feedback.

        A step that depended on the block's own outcome would move the BLER off its target.
        """
        before, margin_db = self.probability[users], offset_db[:, None, None] - _RIGHT_OFFSETS_DB
        curve = 1 / (1 + self._odds * np.exp(margin_db / _SCALES_DB))
        failure = _CHANGE + (1 - 2 * _CHANGE) * curve
        after = before * np.where(failed[:, None, None], failure, 1 - failure)
        after /= after.sum(axis=(1, 2), keepdims=True)
        self.probability[users] = after + _CHANGE * (self._prior - after)
        return np.asarray((before * (abs(margin_db) + 2 * _SCALES_DB)).sum(axis=(1, 2)))
