"""Weighted MMSE (Shi, Razaviyayn, Luo and He, 2011), with its own precoders.

Each user stays with its strongest point. The beams of a cluster climb the weighted sum rate, with
the weights of proportional fairness. A user whose beam fades away is not scheduled.

    dps-rrm run lte-comp-1 --scheme wmmse=examples/wmmse.py:WeightedMmse
"""

from dataclasses import dataclass

import numpy as np

from dps_rrm.scheduler import Assignment, Observation


@dataclass
class WeightedMmse:
    """A policy. It sends one stream to each user.

    Attributes:
        iterations: Rounds of updating the receivers, the weights and the beams.
        least_sinr_db: A weaker subband is left out, since even the lowest MCS would fail there.
        most_sinr_db: The highest MCS needs no more, so a stronger beam is turned down.
    """

    iterations: int = 20
    least_sinr_db: float = -4.0
    most_sinr_db: float = 23.0

    def __call__(self, seen: Observation) -> Assignment:
        serving = np.full((seen.num_subbands, seen.num_ut), -1)
        precoder = np.zeros((*serving.shape, seen.covariance.shape[-1]), complex)
        home = np.where(seen.candidates, seen.rsrp, -1).argmax(axis=-1)
        wants = seen.candidates.any(axis=-1) & (seen.backlog > 0)
        for inside in np.unique(seen.in_cluster[wants], axis=0):
            users, points = np.flatnonzero(wants & inside[home]), np.flatnonzero(inside)
            channel = seen.covariance[:, users[:, None], points]
            cluster = Cluster(
                channel / seen.noise[:, users, None, None, None],
                home[users, None] == points,
                seen.subband_sizes,
                seen.max_power[points],
            )
            precoder[:, users] = self.beams(cluster, seen.weight[users], seen.max_layers)
        return Assignment(np.where(precoder.any(axis=-1), home, serving), precoder)

    def beams(
        self, cluster: "Cluster", weight: np.ndarray, layers: int | None = None
    ) -> np.ndarray:
        """``[subband, user, antenna]``, in √W. A point keeps its best ``layers`` on a subband."""
        least, most = 10 ** (np.array([self.least_sinr_db, self.most_sinr_db]) / 10)
        beams = cluster.matched_beams()
        for step in range(self.iterations):
            beams = cluster.improve(beams, weight)
            sinr = cluster.sinr(beams)
            beams *= np.sqrt(most / np.maximum(sinr, most))[..., None]
            if step >= 0.75 * self.iterations:  # The last rounds hand their power to the others.
                place = cluster.places(weight * np.log1p(sinr))
                beams *= ((sinr >= least) & (place < (layers or np.inf)))[..., None]
        return beams


@dataclass
class Cluster:
    """The points that design their beams together, and their users.

    Attributes:
        channel: Covariances over the noise, ``[subband, user, point, antenna, antenna]``.
        serves: Marks each user's point, ``[user, point]``.
        sizes: The subcarriers of each subband.
        caps: Each point's power cap, W.
    """

    channel: np.ndarray
    serves: np.ndarray
    sizes: np.ndarray
    caps: np.ndarray

    def __post_init__(self) -> None:
        self.point = self.serves.argmax(axis=1)
        self.own = self.channel[:, np.arange(len(self.point)), self.point]

    def matched_beams(self) -> np.ndarray:
        """Each user's strongest direction, with an equal share of its point's power."""
        share = self.caps[self.point] / self.serves.sum(axis=0)[self.point] / self.sizes.sum()
        return np.linalg.eigh(self.own)[1][..., -1] * np.sqrt(share)[:, None]

    def powers(self, beams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each user's signal, and all that it receives with the noise, ``[subband, user]``."""
        sent = np.einsum("up,sui,suj->spji", self.serves, beams, beams.conj())
        signal = np.einsum("sui,suij,suj->su", beams.conj(), self.own, beams).real
        return signal, 1 + np.einsum("supij,spij->su", self.channel, sent).real

    def sinr(self, beams: np.ndarray) -> np.ndarray:
        signal, total = self.powers(beams)
        return signal / (total - signal)

    def places(self, worth: np.ndarray) -> np.ndarray:
        """How many users of the same point are worth more than each user, ``[subband, user]``."""
        order = np.argsort(-worth, axis=1).argsort(axis=1)
        ahead = order[:, None, :] < order[:, :, None]
        return (ahead & (self.point == self.point[:, None])).sum(axis=-1)

    def improve(self, beams: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """One round, which never lowers the weighted sum rate."""
        signal, total = self.powers(beams)
        mse_weight = weight / weight.max() * total / (total - signal)
        harm = np.einsum("su,supij->spij", mse_weight * signal / total**2, self.channel)
        wanted = np.einsum("su,suij,suj->sui", mse_weight / total, self.own, beams)
        # The new beam is (harm + price × I)⁻¹ wanted, at the lowest price that keeps the cap.
        values, vectors = (part[:, self.point] for part in np.linalg.eigh(harm))
        values, wanted = values.clip(0), np.einsum("suij,sui->suj", vectors.conj(), wanted)
        energy = self.sizes[:, None, None] * abs(wanted) ** 2
        high = np.sqrt(energy.sum(axis=(0, 2)) @ self.serves / self.caps) + 1e-100
        low = 1e-9 * high
        for _ in range(20):
            price = np.sqrt(low * high)
            watts = (energy / (values + price[self.point, None]) ** 2).sum(axis=(0, 2))
            fits = watts @ self.serves <= self.caps
            low, high = np.where(fits, low, price), np.where(fits, price, high)
        return np.einsum("suij,suj->sui", vectors, wanted / (values + high[self.point, None]))
