"""The packets that arrive. They are the same for all schemes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.link.layer import Arrivals
from dps_rrm.link.queues import Queues
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.traffic import TrafficClass
from dps_rrm.simulation.deployment import Deployment

# TR 38.838's video. Each pair is a standard deviation and the limit at which it is cut off.
FRAME_SPREAD, JITTER_MS = (0.105, 0.5), (2.0, 4.0)


class Sources:
    """The users' classes and their arrivals. Arrays are ``[num_ut]``.

    Attributes:
        traffic_class: The index of each user's class.
        budget: The TTIs that each of its packets has.
        has_deadline: Its packets are useless after that.
        has_files: It downloads files.
        counted: It counts in the users' KPIs.
    """

    def __init__(self, scenario: Scenario, deployment: Deployment, seed: int) -> None:
        self._groups = groups = scenario.traffic.groups
        self._schemes, num_ut = len(scenario.schemes), len(deployment.users)
        rng, *streams = np.random.default_rng(seed).spawn(1 + len(groups))
        classes = np.arange(len(groups)).repeat(scenario.traffic.counts(num_ut))
        self.traffic_class = rng.permutation(classes)
        model, tti_ms = self.of_users("model"), scenario.carrier.tti_ms
        self.budget = np.rint(self.of_users("deadline_ms") / tti_ms).astype(int)
        self.has_files, self._full = model == "ftp", model == "full_buffer"
        self.has_deadline = ~self.has_files & ~self._full
        self.counted = deployment.counted

        self._sources: list[ConstantRate | Frames | Files] = []
        for index, (group, stream) in enumerate(zip(groups, streams, strict=True)):
            users = np.flatnonzero(self.traffic_class == index)
            if group.model == "constant_rate":
                self._sources.append(ConstantRate(group, users, tti_ms))
            elif group.model == "frames":
                self._sources.append(Frames(group, users, tti_ms, stream))
            elif group.model == "ftp":
                weight = np.where(deployment.in_first_sector[users], group.busy_sector_factor, 1)
                rate = group.files_per_s * tti_ms / 1e3 * deployment.cells * weight / weight.sum()
                level = np.log(np.maximum(deployment.rsrp[users].max(axis=1), 1e-300))
                self._sources.append(Files(group, users, rate, level, self.counted[users], stream))

    def of_users(self, key: str) -> NDArray[Any]:
        """Each user's value of a key of its class."""
        return np.array([getattr(group, key) for group in self._groups])[self.traffic_class]

    def arrivals(self, tti: int, queues: Queues) -> Arrivals:
        """Those of the next TTI, given the queues that the last one has left."""
        users, bits = [np.zeros((self._schemes, 0), int)], [np.zeros(0, int)]
        for source in self._sources:
            receivers, lengths = source.next(tti, queues)
            if len(lengths):
                users.append(receivers + np.zeros((self._schemes, 1), int))
                bits.append(lengths)
        return Arrivals(np.concatenate(users, axis=1), np.concatenate(bits), self._full)


class ConstantRate:
    """A packet for each user in each TTI. A short TTI's fraction of a bit carries over."""

    def __init__(self, keys: TrafficClass, users: IntArray, tti_ms: float) -> None:
        self._users, self._bits = users, round(keys.rate_mbps * 1e3) * tti_ms

    def next(self, tti: int, _queues: Queues) -> tuple[IntArray, IntArray]:
        bits = int((tti + 1) * self._bits) - int(tti * self._bits)
        return self._users, np.full(len(self._users), bits)


class Frames:
    """TR 38.838's video: periodic frames from a random start, with Gaussian sizes and jitter.

    A frame counts as arriving at the start of the TTI in which it comes.
    """

    def __init__(
        self, keys: TrafficClass, users: IntArray, tti_ms: float, rng: np.random.Generator
    ) -> None:
        self._users, self._tti_ms, self._rng = users, tti_ms, rng
        self._period_ms, self._bits = (
            1e3 / keys.frames_per_s,
            1e6 * keys.rate_mbps / keys.frames_per_s,
        )
        self._nominal_ms = JITTER_MS[1] + rng.uniform(0, self._period_ms, len(users))
        self._arrival_ms = self._nominal_ms + self._gaussian(len(users), *JITTER_MS)

    def next(self, tti: int, _queues: Queues) -> tuple[IntArray, IntArray]:
        arrived = [np.zeros(0, int)]
        while len(due := np.flatnonzero(self._arrival_ms < (tti + 1) * self._tti_ms)):
            self._nominal_ms[due] += self._period_ms
            self._arrival_ms[due] = self._nominal_ms[due] + self._gaussian(len(due), *JITTER_MS)
            arrived.append(due)
        users = self._users[np.concatenate(arrived)]
        bits = self._bits * (1 + self._gaussian(len(users), *FRAME_SPREAD))
        return users, np.rint(bits).astype(int)

    def _gaussian(self, count: int, deviation: float, limit: float) -> FloatArray:
        tail = ndtr(-limit / deviation)
        return np.asarray(deviation * ndtri(self._rng.uniform(tail, 1 - tail, count)))


class Files:
    """FTP model 1: Poisson arrivals, each at a user without a file.

    The drop's users stand in for the new terminals. Those of one kind take turns in a random order.
    If a scheme is still sending a file to the user whose turn it is, the new file goes to the idle
    user whose received power is most like that user's. It waits in line only if none is idle.

    Args:
        rate: Each user's files in a TTI.
        level: The logarithm of each user's received power.
        counted: Users of one kind have the same rate and the same value here.
    """

    def __init__(
        self,
        keys: TrafficClass,
        users: IntArray,
        rate: FloatArray,
        level: FloatArray,
        counted: BoolArray,
        rng: np.random.Generator,
    ) -> None:
        self._users, self._level, self._bits, self._rng = users, level, keys.file_bits, rng
        kinds = np.unique(np.stack([rate, counted]), axis=1, return_inverse=True)[1].ravel()
        self._turns = [rng.permutation(np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]
        self._rates = [rate[turns].sum() for turns in self._turns]

    def next(self, _tti: int, queues: Queues) -> tuple[IntArray, IntArray]:
        receivers = []
        for turns, rate in zip(self._turns, self._rates, strict=True):
            if not (count := self._rng.poisson(rate)):
                continue
            busy = queues.bits[:, self._users[turns]] > 0
            for turn in np.arange(count) % len(turns):
                unlike = abs(self._level[turns] - self._level[turns[turn]]) + 1
                unlike[turn] = 0
                nearest = np.where(busy, np.inf, unlike).argmin(axis=1)
                chosen = np.where(busy.all(axis=1), turn, nearest)
                busy[np.arange(len(busy)), chosen] = True
                receivers.append(self._users[turns[chosen]])
            turns[:] = np.roll(turns, -count)
        return np.transpose(receivers), np.full(len(receivers), self._bits)
