"""One realisation of a drop's channel, evolving in time, with one sample for each PRB.

Each call of a Sionna model draws new rays, so a study draws them once and keeps them. Importing
this module loads neither Sionna nor Numba; building a channel does.
"""

import math
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.errors import InputError
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.interpolation import SAMPLES_PER_WINDOW, WINDOWS_KEPT
from dps_rrm.radio.paths import Draw, masts_of
from dps_rrm.radio.penetration import draw_penetration
from dps_rrm.radio.rays import RAYS, THINNING
from dps_rrm.radio.routes import Routes, speeds_of
from dps_rrm.radio.topology import Layout, Topology
from dps_rrm.sionna.versions import installed_version, require_channel_models

if TYPE_CHECKING:
    from dps_rrm.radio.moving import MovingUsers

__all__ = ["Channel", "Radio", "channel_memory", "prb_grid", "require_model"]

# Sionna's memory grows with the square of the users in one draw, so large drops go in slices.
_MOST_USERS_IN_A_DRAW = 256
_MOST_LINKS_IN_A_DRAW = 12_000

_SIONNA_BYTES, _BYTES_PER_CLUSTER = 1_300_000_000, 90
# A generous count of a user's sectors that are not faint, and of such nodes.
_FADING_LINKS = 30


class Channel:
    """The downlink channel between all points and users of a drop.

    With ``radio.moving``, users travel along their routes. Otherwise they keep their places, and
    their velocities only set the Doppler shifts, as in Sionna.

    Args:
        power: Each point's full output, ``[num_bs]``. With it, faint links do not fade, which
            saves most of the time and memory of a large network.

    Attributes:
        gain: ``gain_at(0)``.
        faint: The links whose response never changes, ``[num_ut, num_bs]``. Moving users have
            none, because the gain of their faint links follows them.
    """

    def __init__(
        self, topology: Topology, radio: Radio, seed: int, power: FloatArray | None = None
    ) -> None:
        from dps_rrm.radio.fading import Fading, faint_links
        from dps_rrm.radio.synthesis import Target

        require_model(topology.layout, radio)
        self._topology, self.moving = topology, radio.moving
        self._routes = Routes(topology, radio.tti_s) if radio.moving else None
        self._frame = np.zeros(_frame_shape(topology.layout, radio), np.complex64)
        self.faint = np.zeros((topology.num_ut, topology.num_bs), bool)
        self._spare_frames = [self._frame]
        if self._routes:
            self._groups = _moving_users(self._routes, radio, seed, power)
            self.gain = self.gain_at(0)
            return

        def choose_faint(gain: FloatArray) -> BoolArray:
            return faint_links(gain[None], np.asarray(power), topology.nearest_point())

        drawn = draw_drop(topology, radio, seed)
        draws = [draw._replace(clusters=draw.clusters.times(gain)) for draw, gain in drawn]
        self._standing = Fading(draws, None if power is None else choose_faint, topology, radio)
        self.gain, self.faint = self._standing.gain, self._standing.faint
        # Faint links are written once. Later frames are copies of this one.
        scale = np.ones(self.gain.shape, np.float32)
        self._target = Target(self._frame, np.ones(topology.num_ut, bool), scale)
        self._standing.write_faint(self._target)
        self._standing.still.clear()

    def at(self, tti: int, users: BoolArray | None = None) -> ComplexArray:
        """Sionna's ``h_freq`` of one TTI, ``[1, num_ut, ut_ant, num_bs, bs_ant, 1, num_prb]``.

        Any TTI can be asked for, in any order. Two series that each move forward are cheap.
        Never write to the result: once nothing refers to it, a later TTI reuses its faint links.

        Args:
            users: Make only their rows, ``[num_ut]``. A row is the same whoever else is asked
                for, and whenever. The other rows hold finite numbers that mean nothing.
        """
        users = np.ones(len(self._frame), bool) if users is None else users
        memory = self._spare_frames.pop() if self._spare_frames else self._frame.copy()
        # Through a memoryview, so that views keep this array alive and not just its memory.
        frame = np.asarray(memory.data)
        weakref.finalize(frame, self._spare_frames.append, memory)
        if self.moving:
            for group in self._groups:
                group.write(tti, frame, users)
        else:
            self._standing.write(tti, self._target._replace(frame=frame, users=users))
        return frame[None, ..., None, :]

    def gain_at(self, tti: int) -> FloatArray:
        """The long-term power gain of a pair of antennas in ``tti``, ``[num_ut, num_bs]``.

        It holds path loss, shadowing and antenna patterns. No fading is computed for it.
        """
        return self._joined(lambda group: group.gain(tti)) if self.moving else self.gain

    def correlation(self, age: int, tti: int = 0) -> FloatArray:
        """Each link's correlation between ``tti - age`` and ``tti``, ``[num_ut, num_bs]``.

        It is a magnitude. Faint links get the mean of the user's others, so that no scheme
        profits from their not fading.
        """
        if self.moving:
            return self._joined(lambda group: group.correlation(age, tti))
        return self._standing.correlation(age)

    def topology_at(self, tti: int) -> Topology:
        """The drop with its users where they are in ``tti``."""
        return self._routes.at(tti) if self._routes else self._topology

    def _joined(self, part_of: "Callable[[MovingUsers], FloatArray]") -> FloatArray:
        """One array of all users, from that of each group."""
        whole = np.empty(self.faint.shape)
        for group in self._groups:
            whole[group.users] = part_of(group)
        return whole


def _moving_users(
    routes: Routes, radio: Radio, seed: int, power: FloatArray | None
) -> "list[MovingUsers]":
    """Groups of users of one speed, all indoors or all outdoors, and few enough for one draw."""
    from dps_rrm.radio.moving import MovingUsers

    kinds = np.column_stack([speeds_of(routes.start), routes.start.indoor])
    masts = max(len(kind.points) for kind in masts_of(routes.start, radio))
    seeds, groups = draw_seeds(seed), []
    for kind in np.unique(kinds, axis=0):
        alike = np.flatnonzero((kinds == kind).all(axis=1))
        for users in _user_slices(len(alike), masts):
            groups.append(MovingUsers(routes, alike[users], radio, seed, seeds, power))
    return groups


def require_model(layout: Layout, radio: Radio) -> None:
    """Refuse a model that the installed Sionna lacks, without loading it."""
    require_channel_models(version := installed_version())
    for is_asked, key, instead in [
        (radio.spec_version != "16.1", f'channel.spec_version = "{radio.spec_version}"', '"16.1"'),
        (layout.model == "inh", 'channel.model = "inh"', '"file" to replay an indoor channel'),
    ]:
        if is_asked and version and version.startswith("1."):
            raise InputError(
                f"{key} needs Sionna 2.2, and this is {version}. Set it to {instead}, or run "
                'pip install ".[torch]" in the dps-rrm checkout, in an environment of its own.'
            )


def draw_drop(topology: Topology, radio: Radio, seed: int) -> Iterator[tuple[Draw, FloatArray]]:
    """Draw a drop's clusters in parts, each with its large-scale gain ``[masts, users]``."""
    from dps_rrm.radio.draws import draw_clusters

    seeds = draw_seeds(seed)
    penetration = draw_penetration(topology, radio.carrier_hz, seed)
    for masts in masts_of(topology, radio):
        for part in _user_slices(topology.num_ut, len(masts.points)):
            users = np.arange(topology.num_ut)[part]
            links = masts.model, users, masts.points, next(seeds), penetration
            clusters, gain = draw_clusters(topology, radio, *links)
            yield Draw(masts, users, clusters), gain


def draw_seeds(seed: int) -> Iterator[int]:
    """Sionna's seed for each draw. They lie far apart: TensorFlow's are places in one stream."""
    rng = np.random.default_rng([seed, *b"channel"])
    while True:
        yield int(rng.integers(2**63))


def channel_memory(layout: Layout, radio: Radio, beside: float = 0) -> int:
    """Peak bytes of a study's process, which holds two TTIs and, once it runs, ``beside`` more."""
    sectors, nodes = layout.num_sectors, layout.num_bs - layout.num_sectors
    clusters = layout.num_ut * (20 - 8 * layout.indoor_fraction * (layout.model != "inh"))
    drawn = _BYTES_PER_CLUSTER * clusters * (len(layout.site_position) + nodes)
    frame = 8 * math.prod(_frame_shape(layout, radio))
    ports = min(sectors, _FADING_LINKS) * radio.bs_antennas
    ports += min(nodes, _FADING_LINKS) * radio.antennas_at_node
    samples = WINDOWS_KEPT * SAMPLES_PER_WINDOW * radio.num_prb * layout.num_ut
    fading = (
        8 * radio.ut_antennas + 2
    ) * ports * RAYS * clusters + 8 * radio.ut_antennas * ports * samples
    weighing = drawn + frame * (1 + RAYS / THINNING * clusters / layout.num_ut / radio.num_prb)
    running = fading + 2 * frame + beside
    if not radio.moving:
        return int(_SIONNA_BYTES + max(weighing, running))
    # Eight draws are kept, and the next waypoint is weighed while the study runs.
    return int(_SIONNA_BYTES + 8 * drawn + running + frame + weighing + fading)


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
