"""Section V-C: points and users that learn of each other only over the air.

``Air`` alone holds the whole channel. A ``Point`` holds copies of its own candidates' channels,
and is given nothing but its measured uplink covariance and its users' reports. Users scale their
uplink by their own noise power, so every channel here is whitened.

Telling when all users have settled, and the lower bound or proof of infeasibility, are an outside
observer's work. They do not shape the beams and count as no messages.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.solver.reference.answer import Answer, conclude
from dps_rrm.solver.reference.duality import ceiling, covariance_root
from dps_rrm.solver.reference.fixed_point import MAX_STEPS, required_power, settle
from dps_rrm.solver.reference.instance import Beams, Instance, sinr, squared_norm

HEADROOM = 1e-9
"""Power control approaches its aim from below, so it aims this far above the target."""


class Point:
    """A transmission point, which knows its weight and the users that it may serve."""

    def __init__(
        self, weight: float, users: IntArray, h: ComplexArray, sinr_target: FloatArray
    ) -> None:
        self.weight = weight
        self.users = users.copy()
        self._h = h.copy()
        self._sinr_target = sinr_target.copy()
        self._root = np.sqrt(weight) * np.eye(h.shape[-1], dtype=complex)
        self.precoder = np.zeros_like(self._h)

    def first_offers(self) -> FloatArray:
        """The uplink power that each of ``users`` would need if it were alone."""
        return self._sinr_target * self.weight / squared_norm(self._h)

    def offers(self, covariance_root: ComplexArray) -> FloatArray:
        """The uplink power (33) for each of ``users``, given the measured covariance's factor."""
        self._root = covariance_root
        return required_power(self._h, self._sinr_target, self._root)

    def serve(self, chosen_by: IntArray) -> None:
        """Drop the users that chose another point, and aim MMSE beams (28) at the rest."""
        keep = np.isin(self.users, chosen_by)
        self.users, self._h = self.users[keep], self._h[keep]
        self._sinr_target = self._sinr_target[keep]
        whitener = np.linalg.inv(self._root)
        beam = (self._h @ whitener).conj() @ whitener.T
        amplitude = np.abs((self._h * beam).sum(axis=-1))
        self.precoder = beam * (np.sqrt(self._sinr_target) / amplitude)[:, None]

    def adjust(self, reported_sinr: FloatArray) -> None:
        """One Foschini-Miljanic step: scale each power by its user's target over its report."""
        self.precoder *= np.sqrt(self._sinr_target * (1 + HEADROOM) / reported_sinr)[:, None]


class User:
    """A terminal, which sends at the lowest power that it is offered."""

    def __init__(self) -> None:
        self.point = -1
        self.uplink_power = 0.0

    def choose(self, offers: dict[int, float]) -> None:
        """Equation (32), on the offers of this round by point."""
        self.point = min(offers, key=offers.__getitem__)
        self.uplink_power = offers[self.point]


class Air:
    """The radio channel: turns what is sent into what each receiver measures."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance

    def uplink(self, uplink_power: FloatArray, noise: FloatArray) -> list[ComplexArray]:
        """Each point's received covariance Σ, as its Cholesky factor."""
        h = self._instance.h[:, :, 0].swapaxes(0, 1)
        # Copies, since a view would give access to the other points' measurements.
        return [root.copy() for root in covariance_root(np.sqrt(uplink_power)[:, None] * h, noise)]

    def downlink(self, beams: Beams) -> FloatArray:
        """Each user's SINR."""
        return sinr(self._instance, beams)


class Network:
    """Carries messages between points and users, and counts them and the rounds."""

    def __init__(self, instance: Instance) -> None:
        self.air = Air(instance)
        self.users = [User() for _ in instance.h]
        self.points = []
        for index, weight in enumerate(instance.weights):
            own = np.flatnonzero(instance.candidates[:, index])
            h = instance.h[own, index, 0]
            self.points.append(Point(float(weight), own, h, instance.sinr_target[own]))
        self.rounds = 0
        self.messages = 0

    def negotiate(self) -> Iterator[FloatArray]:
        """Uplink rounds, each with one offer on every candidate link; yields the users' powers."""
        noise = np.array([point.weight for point in self.points])
        offers = [point.first_offers() for point in self.points]
        while True:
            self._deliver(offers)
            uplink_power = np.array([user.uplink_power for user in self.users])
            yield uplink_power
            measured = self.air.uplink(uplink_power, noise)
            offers = [point.offers(root) for point, root in zip(self.points, measured, strict=True)]

    def associate(self) -> None:
        """One round in which each user names its point."""
        serving = np.array([user.point for user in self.users])
        for index, point in enumerate(self.points):
            point.serve(np.flatnonzero(serving == index))
        self._count_round(len(self.users))

    def control_power(self, sinr_target: FloatArray, power_limit: float) -> Beams | None:
        """Downlink rounds, each with one SINR report a user, until all targets are met."""
        serving = np.array([user.point for user in self.users])
        weights = np.array([self.points[index].weight for index in serving])
        order = np.argsort(np.concatenate([point.users for point in self.points]))
        for _ in range(MAX_STEPS):
            beams = Beams(serving, np.concatenate([point.precoder for point in self.points])[order])
            reports = self.air.downlink(beams)
            self._count_round(len(self.users))
            if (reports >= sinr_target).all():
                return beams
            if weights @ squared_norm(beams.precoder) > power_limit:
                break
            for point in self.points:
                point.adjust(reports[point.users])
        return None

    def _deliver(self, offers: list[FloatArray]) -> None:
        inboxes: list[dict[int, float]] = [{} for _ in self.users]
        for index, (point, powers) in enumerate(zip(self.points, offers, strict=True)):
            for user, power in zip(point.users.tolist(), powers.tolist(), strict=True):
                inboxes[user][index] = power
        for receiver, inbox in zip(self.users, inboxes, strict=True):
            receiver.choose(inbox)
        self._count_round(sum(map(len, inboxes)))

    def _count_round(self, messages: int) -> None:
        self.rounds += 1
        self.messages += messages


def solve(instance: Instance) -> Answer:
    """Least weighted power; ``iterations`` counts rounds and ``messages`` the numbers sent."""
    network, beams = Network(instance), None
    uplink_power, _, proof = settle(instance, network.negotiate())
    if proof is None:
        network.associate()
        beams = network.control_power(instance.sinr_target, ceiling(instance))
    answer = conclude(instance, uplink_power, beams, proof)
    return replace(answer, iterations=network.rounds, messages=network.messages)
