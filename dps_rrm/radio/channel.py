"""One realisation of a drop's channel, evolving in time, with one sample for each PRB.

Each call of a Sionna model draws new rays, so a study draws them once and keeps them. Importing
this module does not load Sionna; building a channel does.
"""

import math
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.interpolation import SAMPLES_PER_WINDOW, WINDOWS_KEPT, longest_window
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.topology import Layout, Topology

__all__ = ["Channel", "Radio", "channel_memory", "prb_grid"]

# Sionna's memory grows with the square of the users in one draw, so large drops go in slices.
_MOST_USERS_IN_A_DRAW = 256
_MOST_LINKS_IN_A_DRAW = 12_000
# Faint links bring at most a share of the interference that is left if coordination removes that
# of a user's strongest points, and their gain lies far under the user's best.
_FAINT_SHARE, _STRONGEST_POINTS = 0.02, 3
_FAINT_GAIN = 10 ** (-20 / 10)

_SIONNA_BYTES = 1_100_000_000
_DRAW_BYTES_PER_LINK = 80_000
# A generous count of a user's links that are not faint.
_MOVING_SECTORS, _MOVING_NODES = 30, 30


class Channel:
    """The downlink channel between all points and users of a drop.

    Users keep their places; their velocities set the Doppler shifts, as in Sionna.

    Args:
        power: Each point's full output, ``[num_bs]``. With it, faint links keep the fading that
            they have at TTI 0, which saves most of the time and memory of a large network.

    Attributes:
        gain: Long-term power gain of a pair of antennas, ``[num_ut, num_bs]``: path loss,
            shadowing and antenna patterns.
        faint: The links that stand still, ``[num_ut, num_bs]``.
    """

    def __init__(
        self, topology: Topology, radio: Radio, seed: int, power: FloatArray | None = None
    ) -> None:
        from dps_rrm.radio.paths import weigh_rays
        from dps_rrm.radio.synthesis import MovingLinks, blend, sum_paths

        drawn = []
        for masts, users, rays in draw_drop(topology, radio, seed):
            drawn += weigh_rays(rays, topology, radio, masts, users)
            del rays  # Makes room for the next draw.
        self.gain = np.empty((topology.num_ut, topology.num_bs))
        for paths in drawn:
            self.gain[paths.user, paths.point] = paths.gain()
        self.faint = np.zeros(self.gain.shape, bool)
        if power is not None:
            self.faint = _faint_links(self.gain, power, topology)

        self._tti_s = radio.tti_s
        self._frame = np.zeros(_frame_shape(topology.layout, radio), np.complex64)
        self._spare_frames = [self._frame]
        self._correlations: dict[int, FloatArray] = {}
        self._moving = []
        speeds = np.linalg.vector_norm(topology.ut_velocity, axis=-1).round(6)
        windows = {
            speed: longest_window(speed / radio.wavelength_m * radio.tti_s)
            for speed in np.unique(speeds)
        }
        while drawn:
            paths = drawn.pop()
            faint = self.faint[paths.user, paths.point]
            if faint.any():
                still = paths.select(faint)
                samples = sum_paths(still, np.zeros(1), radio.frequencies_hz)
                blend(still, np.ones(1, np.float32), samples, self._frame)
            for speed, window in windows.items():
                if (links := ~faint & (speeds[paths.user] == speed)).any():
                    self._moving.append(MovingLinks(paths.select(links), window, radio))

    def at(self, tti: int) -> ComplexArray:
        """Sionna's ``h_freq`` of one TTI, ``[1, num_ut, ut_ant, num_bs, bs_ant, 1, num_prb]``.

        Any TTI can be asked for, in any order. Two series that each move forward are cheap.
        Never write to the result: once nothing refers to it, a later TTI reuses its faint links.
        """
        memory = self._spare_frames.pop() if self._spare_frames else self._frame.copy()
        # Through a memoryview, so that views keep this array alive and not just its memory.
        frame = np.asarray(memory.data)
        weakref.finalize(frame, self._spare_frames.append, memory)
        for links in self._moving:
            links.write(tti, frame)
        return frame[None, ..., None, :]

    def gain_at(self, tti: int) -> FloatArray:
        """The long-term gain as it stands in ``tti``, ``[num_ut, num_bs]``."""
        return self.gain

    def correlation(self, age: int) -> FloatArray:
        """Each link's correlation over ``age`` TTIs, whatever its phase, ``[num_ut, num_bs]``.

        Faint links get the mean of the user's others, so that nobody profits from their rest.
        """
        if age not in self._correlations:
            correlation = np.zeros(self.gain.shape)
            for paths in (links.paths for links in self._moving):
                correlation[paths.user, paths.point] = paths.correlation(age * self._tti_s)
            mean = correlation.mean(axis=1, where=~self.faint, keepdims=True)
            self._correlations[age] = np.where(self.faint, mean, correlation)
        return self._correlations[age]


def _faint_links(gain: FloatArray, power: FloatArray, topology: Topology) -> BoolArray:
    """The links that hardly interfere, and that no scheme would serve over."""
    received = gain * power
    rising = np.sort(received, axis=1)
    weakest = rising[:, :-_STRONGEST_POINTS].cumsum(axis=1)
    count = np.sum(weakest <= _FAINT_SHARE * weakest[:, -1:], axis=1, keepdims=True)
    faint = received < np.take_along_axis(rising, count, axis=1)
    faint &= gain < _FAINT_GAIN * gain.max(axis=1, keepdims=True)
    faint[np.arange(len(gain)), topology.nearest_point()] = False
    return faint


def draw_drop(topology: Topology, radio: Radio, seed: int) -> Iterator[tuple[Any, slice, Any]]:
    """Draw a drop's rays: the ``Masts``, the users and the ``Rays`` of each draw."""
    from dps_rrm.radio.paths import masts_of
    from dps_rrm.radio.rays import draw_rays

    seeds = draw_seeds(seed)
    penetration = draw_penetration(topology, radio.carrier_hz, seed)
    for masts in masts_of(topology, radio):
        for users in _user_slices(topology.num_ut, len(masts.points)):
            draw = masts.model, users, masts.points, next(seeds), penetration
            yield masts, users, draw_rays(topology, radio, *draw)


def draw_seeds(seed: int) -> Iterator[int]:
    """Sionna's seed for each draw. They lie far apart: TensorFlow's are places in one stream."""
    rng = np.random.default_rng([seed, *b"channel"])
    while True:
        yield int(rng.integers(2**63))


def channel_memory(layout: Layout, radio: Radio, beside: float = 0) -> int:
    """Peak bytes of a study's process, which holds two TTIs and, once it runs, ``beside`` more."""
    sectors = 3 * layout.sites
    nodes = layout.num_bs - sectors
    # TR 38.901 has 12 clusters indoors and at most 20 outdoors, each of 20 rays.
    rays = 20 * (20 - 8 * layout.indoor_fraction)

    def links(sectors: int, nodes: int, values: float) -> float:
        antennas = sectors * radio.bs_antennas + nodes * radio.antennas_at_node
        pairs = radio.ut_antennas * antennas
        return layout.num_ut * (8 * pairs * (rays + values) + 5 * rays * (sectors + nodes))

    masts = max(layout.sites, nodes)
    draw = _DRAW_BYTES_PER_LINK * masts * _user_slices(layout.num_ut, masts)[0].stop
    frame = 8 * math.prod(_frame_shape(layout, radio))
    drawing = links(sectors, nodes, 0) + max(draw, frame)
    samples = WINDOWS_KEPT * SAMPLES_PER_WINDOW * radio.num_prb
    moving = links(min(sectors, _MOVING_SECTORS), min(nodes, _MOVING_NODES), samples)
    return int(_SIONNA_BYTES + max(drawing, moving + 2 * frame + beside))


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
