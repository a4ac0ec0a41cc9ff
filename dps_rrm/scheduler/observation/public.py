"""What a caller's own policy sees, and what it answers."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.numerics.linalg import unflatten
from dps_rrm.scheduler.observation import demand
from dps_rrm.scheduler.observation.channel import Channel, Views
from dps_rrm.scheduler.observation.tti import Tti


@dataclass(frozen=True, eq=False)
class Assignment:
    """A policy's answer for one batch entry.

    Attributes:
        serving: The point that serves each user on each subband, or -1, ``[num_subbands, num_ut]``.
        precoder: The policy's own beams, in √W for each subcarrier: ``[num_subbands, num_ut,
            num_bs_ant]``, or ``[num_subbands, num_ut, max_streams, num_bs_ant]`` for several
            streams. With ``None`` the scheduler designs coordinated beams.
    """

    serving: ArrayLike
    precoder: ArrayLike | None = None


class Observation:
    """What the network knows of one batch entry before a TTI, as the built-in schemes know it.

    It is read-only. The covariances and the noise are computed when they are first read.
    """

    def __init__(self, shared: "SharedView", entry: int) -> None:
        vars(self).update(_shared=shared, _tti=shared.tti, _entry=entry)

    _shared: "SharedView"
    _tti: Tti
    _entry: int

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
    def backlog(self) -> FloatArray:
        """Bits waiting, ``[num_ut]``. A retransmission that is due counts with its block's bits."""
        return self._own(self._shared.backlog)

    @property
    def weight(self) -> FloatArray:
        """The call's ``rate_weight``, or the weight of proportional fairness, ``[num_ut]``."""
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
        return self._own(self._tti.inputs.h) if self._tti.inputs.explicit else None

    def _own(self, array: NDArray[Any]) -> NDArray[Any]:
        return _read_only(array[self._entry])


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be made writeable again."""
    return np.asarray(array.data.toreadonly())


class SharedView:
    """What the observations of a TTI's batch entries compute only once."""

    def __init__(self, tti: Tti) -> None:
        # A policy may keep an observation, and first read a field after the history has moved on.
        state = copy(tti.state)
        state.served, state.sent = state.served.copy(), list(state.sent)
        self.tti = replace(tti, state=state)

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
