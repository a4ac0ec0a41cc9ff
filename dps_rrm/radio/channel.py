"""One realisation of a drop's channel, evolving in time, with one sample for each PRB.

Each call of a Sionna model draws new rays, so a study draws them once and keeps them. Importing
this module does not load Sionna; building a channel does.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.interpolation import SAMPLES_PER_WINDOW, longest_window
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.topology import Layout, Topology

__all__ = ["Channel", "Radio", "channel_memory", "prb_grid"]

# Sionna's memory grows with the square of the users in one draw, so large drops go in slices.
_MOST_USERS_IN_A_DRAW = 256
_MOST_LINKS_IN_A_DRAW = 12_000
# One window for the true channel, and one for the delayed channel that the network knows.
_WINDOWS_KEPT = 2

_SIONNA_BYTES = 1_100_000_000
_DRAW_BYTES_PER_LINK = 80_000


class Channel:
    """The downlink channel between all points and users of a drop.

    Users keep their places; their velocities set the Doppler shifts, as in Sionna.

    Attributes:
        gain: Long-term power gain of a pair of antennas, ``[num_ut, num_bs]``: path loss,
            shadowing and antenna patterns.
        doppler_hz: The largest Doppler shift.
    """

    def __init__(self, topology: Topology, radio: Radio, seed: int) -> None:
        from dps_rrm.radio.paths import weigh_rays

        self._radio = radio
        self._paths = [
            (users, weigh_rays(rays, topology, radio, masts, users))
            for masts, users, rays in draw_drop(topology, radio, seed)
        ]
        self.gain = np.empty((topology.num_ut, topology.num_bs))
        for users, paths in self._paths:
            self.gain[users, paths.points.ravel()] = paths.gain()
        speed = np.linalg.vector_norm(topology.ut_velocity, axis=-1).max()
        self.doppler_hz = float(speed / radio.wavelength_m)
        self._shape = _frame_shape(topology.layout, radio)
        self._window = longest_window(self.doppler_hz * radio.tti_s)
        self._samples: dict[int, ComplexArray] = {}

    def at(self, tti: int) -> ComplexArray:
        """Sionna's ``h_freq`` of one TTI, ``[1, num_ut, ut_ant, num_bs, bs_ant, 1, num_prb]``.

        Any TTI can be asked for, in any order. Two series that each move forward are cheap.
        """
        from dps_rrm.radio.synthesis import blend

        index, offset = divmod(tti, len(self._window.weights))
        frame = blend(self._window.weights[offset], self._window_samples(index))
        return frame[None, ..., None, :]

    def sample(self, ttis: FloatArray) -> ComplexArray:
        """Sum the rays at these instants, ``[num_ut, instants, ut_ant, num_bs, bs_ant, prb]``."""
        from dps_rrm.radio.synthesis import sum_paths

        times = np.asarray(ttis, float) * self._radio.tti_s
        out = np.zeros((self._shape[0], len(times), *self._shape[1:]), np.complex64)
        for users, paths in self._paths:
            sum_paths(paths, times, self._radio.frequencies_hz, out[users])
        return out

    def _window_samples(self, index: int) -> ComplexArray:
        """The samples of a window; the one used longest ago makes room."""
        samples = self._samples.pop(index, None)
        if samples is None:
            if len(self._samples) == _WINDOWS_KEPT:
                del self._samples[next(iter(self._samples))]
            samples = self.sample(index * len(self._window.weights) + self._window.instants)
        self._samples[index] = samples
        return samples


def draw_drop(topology: Topology, radio: Radio, seed: int) -> Iterator[tuple[Any, slice, Any]]:
    """Draw a drop's rays: the ``Masts``, the users and the ``Rays`` of each draw."""
    from dps_rrm.radio.paths import masts_of
    from dps_rrm.radio.rays import draw_rays

    seeds = draw_seeds(seed)
    penetration = draw_penetration(topology, radio.carrier_hz, seed)
    for masts in masts_of(topology, radio):
        for users in _user_slices(topology.num_ut, len(masts.points)):
            rays = draw_rays(
                topology, radio, masts.model, users, masts.points, next(seeds), penetration
            )
            yield masts, users, rays


def draw_seeds(seed: int) -> Iterator[int]:
    """Sionna's seed for each draw. They lie far apart: TensorFlow's are places in one stream."""
    rng = np.random.default_rng([seed, *b"channel"])
    while True:
        yield int(rng.integers(2**63))


def channel_memory(layout: Layout, radio: Radio) -> int:
    """Peak bytes of a process that runs this channel and holds two of its TTIs."""
    sectors = 3 * layout.sites
    nodes = layout.num_bs - sectors
    # TR 38.901 has 12 clusters indoors and at most 20 outdoors, each of 20 rays.
    rays = 20 * (20 - 8 * layout.indoor_fraction)
    antennas = sectors * radio.bs_antennas + nodes * radio.antennas_at_node
    paths = layout.num_ut * rays * (8 * radio.ut_antennas * antennas + 5 * (layout.sites + nodes))
    frames = 8 * math.prod(_frame_shape(layout, radio)) * (_WINDOWS_KEPT * SAMPLES_PER_WINDOW + 2)
    masts = max(layout.sites, nodes)
    draw = _DRAW_BYTES_PER_LINK * masts * _user_slices(layout.num_ut, masts)[0].stop
    return int(_SIONNA_BYTES + paths + frames + draw)


def prb_grid(radio: Radio) -> Any:
    """Sionna's ``ResourceGrid`` for ``Channel.at``: one symbol, with a PRB for a subcarrier."""
    from dps_rrm.sionna.backend import phy

    return phy.ofdm.ResourceGrid(1, radio.num_prb, radio.prb_hz)


def _frame_shape(layout: Layout, radio: Radio) -> tuple[int, ...]:
    widest = max(radio.bs_antennas, radio.antennas_at_node if layout.nodes_per_sector else 0)
    return layout.num_ut, radio.ut_antennas, layout.num_bs, widest, radio.num_prb


def _user_slices(num_ut: int, masts: int) -> list[slice]:
    most = max(1, min(_MOST_USERS_IN_A_DRAW, _MOST_LINKS_IN_A_DRAW // masts))
    size = math.ceil(num_ut / math.ceil(num_ut / most))
    return [slice(start, start + size) for start in range(0, num_ut, size)]
