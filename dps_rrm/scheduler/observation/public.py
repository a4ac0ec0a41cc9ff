"""What a caller's own policy sees, and what it answers."""

from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.reports import Feedback
from dps_rrm.numerics.linalg import unflatten
from dps_rrm.scheduler.observation import demand
from dps_rrm.scheduler.observation.channel import Channel, Views
from dps_rrm.scheduler.observation.tti import Tti


@dataclass(frozen=True, eq=False)
class Assignment:
    """A policy's answer for one batch entry.

    Attributes:
        serving: The point that serves each user on each subband, or -1, ``[num_subbands, num_ut]``.
            With ``None`` the built-in search chooses the users, their points and their subbands.
        precoder: The policy's own beams, in √W for each subcarrier: ``[num_subbands, num_ut,
            num_bs_ant]``, or ``[num_subbands, num_ut, max_streams, num_bs_ant]`` for several
            streams. With ``None`` the scheduler designs coordinated beams.
        weight: What a bit of each user is worth, ``[num_ut]``. The built-in search then maximises
            ``Σ weight × bits``. Where it saves power, they rank the users in an overload.
        candidates: In place of ``serving``, a mask of the points to which the built-in search is
            limited, ``[num_ut, num_bs]``.
    """

    serving: ArrayLike | None = None
    precoder: ArrayLike | None = None
    _: KW_ONLY
    weight: ArrayLike | None = None
    candidates: ArrayLike | None = None


class Observation:
    """What the network knows of one batch entry before a TTI, as the built-in schemes know it.

    It is read-only, and may be kept. The covariances and the noise are computed when first read.
    """

    def __init__(self, shared: "SharedView", entry: int) -> None:
        vars(self).update(_shared=shared, _entry=entry)

    _shared: "SharedView"
    _entry: int

    @property
    def _tti(self) -> Tti:
        return self._shared.tti

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"an Observation is read-only, so {name} cannot be set")

    @property
    def tti(self) -> int:
        """The number of TTIs since the last reset."""
        return self._tti.state.ttis

    @property
    def num_subbands(self) -> int:
        """The number of subbands."""
        return len(self._tti.network.size)

    @property
    def num_ut(self) -> int:
        """The number of users."""
        return self._tti.inputs.csi.shape[1]

    @property
    def num_bs(self) -> int:
        """The number of points."""
        return self._tti.inputs.csi.shape[3]

    @property
    def subband_sizes(self) -> NDArray[np.integer]:
        """The subcarriers of each subband. A point's watts are ``Σ size × ‖precoder‖²``."""
        return _read_only(self._tti.network.size)

    @property
    def candidates(self) -> BoolArray:
        """The points that may serve each user, all in its own cluster, ``[num_ut, num_bs]``."""
        return self._own(self._tti.links.allowed)

    @property
    def in_cluster(self) -> BoolArray:
        """The points of each user's cluster, ``[num_ut, num_bs]``. ``noise`` covers the others."""
        return self._own(self._tti.inside.reshape(self._tti.links.allowed.shape))

    @property
    def rsrp(self) -> FloatArray:
        """Long-term received power, linear, with the range-expansion bias, ``[num_ut, num_bs]``."""
        return self._own(self._tti.links.rsrp)

    @property
    def bias_db(self) -> FloatArray:
        """Each point's range-expansion bias, ``[num_bs]``."""
        return _read_only(10 * np.log10(self._tti.network.bias))

    @property
    def received_power(self) -> FloatArray:
        """By the newest CSI, the watts from one antenna at the cap, ``[num_ut, num_bs]``."""
        return self._own(self._tti.links.gain * self._tti.network.cap)

    @property
    def distance(self) -> FloatArray | None:
        """Each link's length, ``[num_ut, num_bs]``, or ``None`` if it is not known."""
        distance = self._tti.inputs.distance
        return None if distance is None else self._own(distance)

    @property
    def serving_cell(self) -> IntArray:
        """The point to which each user is attached, ``[num_ut]``."""
        return self._own(self._tti.serving_cell)

    @property
    def traffic_class(self) -> IntArray:
        """The index of each user's class of traffic, ``[num_ut]``."""
        return self._own(self._tti.inputs.traffic_class)

    @property
    def age(self) -> FloatArray:
        """The TTIs that each user's oldest bit has waited, ``[num_ut]``."""
        return self._own(self._tti.inputs.age)

    @property
    def deadline(self) -> FloatArray:
        """The TTIs that this bit may still wait, ``[num_ut]``."""
        return self._own(self._tti.inputs.deadline)

    @property
    def last_serving(self) -> IntArray:
        """Each user's point in the last TTI's grant, or -1, ``[num_subbands, num_ut]``."""
        return self._own(self._tti.state.last_serving)

    @property
    def failed(self) -> BoolArray:
        """Whether a negative acknowledgement (NACK) has just arrived, ``[num_ut]``."""
        return self._own(self._tti.inputs.failed)

    @property
    def retransmission(self) -> BoolArray:
        """Whether a block is due to be sent again, ``[num_ut]``."""
        return self._own(self._tti.inputs.retransmit_size > 0)

    @property
    def offset_db(self) -> FloatArray:
        """The outer loop's offset, which is added to the SINR that an MCS needs, ``[num_ut]``."""
        return self._own(10 * np.log10(self._tti.inputs.offset))

    @property
    def mean_bits(self) -> FloatArray:
        """The new bits that each user got in a TTI, over the fairness window, ``[num_ut]``."""
        return self._own(self._tti.state.usual_bits(self._tti.options.fairness_window))

    @property
    def backlog(self) -> FloatArray:
        """Bits waiting, ``[num_ut]``. A retransmission that is due counts with its block's bits."""
        return self._own(self._shared.backlog)

    @property
    def weight(self) -> FloatArray:
        """What a bit of each user is worth to the built-in schemes, ``[num_ut]``."""
        return self._own(self._shared.demand["weight"].reshape(-1, self.num_ut))

    @property
    def max_power(self) -> FloatArray:
        """Each point's cap over the whole band, W, ``[num_bs]``."""
        return _read_only(self._tti.network.cap)

    @property
    def max_layers(self) -> int | None:
        """The most layers that a point may send on a subband, or ``None`` for no limit."""
        return self._tti.options.max_layers

    @property
    def covariance(self) -> ComplexArray:
        """``[num_subbands, num_ut, num_bs, num_bs_ant, num_bs_ant]``, for the first stream.

        Beam ``w`` delivers ``wᴴ R w`` watts. The CSI's age and error are allowed for. A terminal
        with several antennas faces its strongest candidate.
        """
        return self._own(self._shared.covariance)

    @property
    def noise(self) -> FloatArray:
        """W on a subcarrier, with other clusters' interference, ``[num_subbands, num_ut]``."""
        return self._own(self._shared.noise)

    @property
    def h_freq(self) -> ComplexArray | None:
        """The call's CSI without the batch axis, or ``None`` where there are only reports."""
        return self._own(self._shared.h_freq) if self._tti.inputs.explicit else None

    @property
    def feedback(self) -> Feedback | None:
        """A copy of the terminals' reports, with the batch axis, or ``None`` with ``h_freq``."""
        csi = self._tti.inputs.csi
        return deepcopy(csi) if isinstance(csi, Feedback) else None

    @property
    def csi_age(self) -> int:
        """The TTIs since the CSI was measured."""
        return self._tti.inputs.csi_age

    def _own(self, array: NDArray[Any]) -> NDArray[Any]:
        """This entry's part. A small array may be the caller's, who may write to it later."""
        return _read_only(array[self._entry] if array.ndim > 3 else array[self._entry].copy())


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be made writeable again."""
    return np.asarray(array.data.toreadonly())


class SharedView:
    """What the observations of a TTI's batch entries compute only once."""

    def __init__(self, tti: Tti) -> None:
        self.tti = tti

    def detach(self) -> Self:
        """Copy the call's arrays, which the caller may overwrite, so as to outlive the call."""
        inputs, links = deepcopy((self.tti.inputs, self.tti.links))
        self.tti = replace(self.tti, inputs=inputs, links=links)
        return self

    @cached_property
    def h_freq(self) -> ComplexArray:
        return self.tti.inputs.h.copy()

    @cached_property
    def demand(self) -> dict[str, Any]:
        tti = self.tti
        return demand.demand(
            tti.options, tti.inputs, tti.levels, tti.state.served, tti.network.size
        )

    @cached_property
    def backlog(self) -> FloatArray:
        inputs = self.tti.inputs
        repeat = (self.demand["backlog"] * (self.demand["repeat"] > 0)).reshape(
            inputs.backlog.shape
        )
        return np.where(self.tti.home >= 0, inputs.backlog + repeat, 0.0)

    @cached_property
    def covariance(self) -> ComplexArray:
        channel, density = self._channel, self.tti.network.density
        flat = channel.covariance * (channel.noise[..., None] / density)[..., None]
        return self._by_entry(unflatten(flat[:: channel.views.layers]))

    @cached_property
    def noise(self) -> FloatArray:
        return self._by_entry(self._channel.noise[:: self._channel.views.layers])

    @cached_property
    def _channel(self) -> Channel:
        """Every link of every user, waiting or not."""
        tti, (users, num_bs) = self.tti, self.tti.inside.shape
        received = tti.links.gain * tti.network.cap * tti.network.bias * tti.links.allowed
        anchor, points = received.argmax(axis=-1).ravel(), np.tile(np.arange(num_bs), (users, 1))
        return tti.measure(Views.of(points == anchor[:, None], anchor, points, tti.inside, 1))

    def _by_entry(self, array: NDArray[Any]) -> NDArray[Any]:
        """``[user, subband, ...]`` to ``[batch, subband, num_ut, ...]``."""
        return array.reshape(*self.tti.inputs.noise.shape, *array.shape[1:]).swapaxes(1, 2)
