"""Weighs rays by the antennas at both ends (step 11 of TR 38.901, 7.5).

Sionna's own step 11 weighs the rays anew in each call, and holds every ray at every instant in
memory. Here they are weighed once, and ``synthesis`` sums them, to the same result.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.radio.antennas import AntennaArray, Directions, phasor, project
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.rays import RAYS, Clusters
from dps_rrm.radio.topology import Topology

# Rays weighed at a time, so that the intermediate arrays stay in the processor's cache.
_CHUNK = 20_480


@dataclass(frozen=True)
class Masts:
    """Masts of one kind: sites with equally many sectors, or the low-power nodes.

    Attributes:
        model: The propagation model of their links.
        points: ``[masts, sectors]``.
    """

    model: str
    points: IntArray
    antennas: AntennaArray


class Paths(NamedTuple):
    """The clusters of some links between arrays of one kind, link after link.

    Attributes:
        user: ``[links]``.
        point: ``[links]``.
        first: Where each link's clusters start, ``[links + 1]``.
        delay: ``[clusters]``, s.
        delay_spread: ``[clusters]``, s.
        doppler: ``[clusters, rays]``, Hz.
        amplitude: ``[clusters, ut_ant, bs_ant, rays]``.
    """

    user: IntArray
    point: IntArray
    first: IntArray
    delay: FloatArray
    delay_spread: FloatArray
    doppler: FloatArray
    amplitude: ComplexArray

    def select(self, links: BoolArray) -> "Paths":
        """These links alone."""
        if links.all():
            return self
        sizes = np.diff(self.first)
        clusters = np.flatnonzero(links.repeat(sizes))
        first = np.append(0, sizes[links].cumsum())
        rest: list[np.ndarray] = [values[clusters] for values in self[3:]]
        return Paths(self.user[links], self.point[links], first, *rest)

    def gain(self) -> FloatArray:
        """Power gain of a pair of antennas, averaged over time, ``[links]``."""
        parts = self.amplitude.reshape(len(self.amplitude), -1).view(np.float32)
        power = np.einsum("ci,ci->c", parts, parts).astype(float)
        return np.add.reduceat(power, self.first[:-1]) / np.prod(self.amplitude.shape[1:3])

    def correlation(self, age_s: float) -> FloatArray:
        """The magnitude of each link's correlation with itself this much later, ``[links]``.

        The magnitude, because a phase that all rays gain together does not hurt a beam.
        """
        parts = self.amplitude.view(np.float32)
        power = np.einsum("cubi,cubi->ci", parts, parts)
        power = power[:, ::2] + power[:, 1::2]
        turned = power * phasor(2 * np.pi * age_s * self.doppler)
        now, later = (np.add.reduceat(x.sum(axis=1), self.first[:-1]) for x in (power, turned))
        return np.minimum(np.abs(later) / now, 1.0)


def masts_of(topology: Topology, radio: Radio) -> list[Masts]:
    """The sites, and the nodes if there are any."""
    layout = topology.layout
    array = AntennaArray(
        radio,
        radio.bs_antennas,
        "omni" if topology.is_omni[0] else "38.901",
        "cross",
        rows=radio.bs_rows,
        spacing=radio.vertical_spacing,
        stack=radio.elements_per_port,
        columns=radio.columns_per_port,
    )
    masts = [Masts(layout.model, sectors, array) for sectors in topology.sectors_by_site()]
    if layout.nodes_per_sector:
        array = AntennaArray(radio, radio.antennas_at_node, "omni", "cross")
        masts.append(Masts("umi", np.flatnonzero(topology.is_node)[:, None], array))
    return masts


@lru_cache(maxsize=4)
def terminal_antennas(radio: Radio) -> AntennaArray:
    """The antennas of every user."""
    return AntennaArray(radio, radio.ut_antennas, "omni", "VH")


def sector_axes(topology: Topology, masts: Masts) -> FloatArray:
    """Each array's own x, y and z axes as columns, ``[masts, sectors, 3, 3]``.

    Single elements are tilted mechanically. Stacks stand upright and are tilted electrically.
    """
    tilt = topology.bs_tilt * (masts.antennas.stack == 1)
    angles = np.column_stack([topology.bs_azimuth, tilt])[masts.points.ravel()]
    return Rotation.from_euler("ZY", angles).as_matrix().reshape(*masts.points.shape, 3, 3)


class Draw(NamedTuple):
    """The clusters between masts of one kind and some users, which both are numbered from 0."""

    masts: Masts
    users: IntArray
    clusters: Clusters


def weigh_rays(draw: Draw, topology: Topology, radio: Radio, step: int = 1) -> list[Paths]:
    """What each pair of antennas sees of every ``step``-th ray: a ``Paths`` for each sector."""
    masts, users, clusters = draw
    terminal = terminal_antennas(radio)
    angles = topology.ut_orientation[users] * ((1, 0, 0) if radio.upright else 1)
    user_axes = Rotation.from_euler("ZYX", angles).as_matrix()
    mast_axes, tilt = sector_axes(topology, masts), topology.bs_tilt[masts.points]
    velocity = topology.ut_velocity[users] / radio.wavelength_m

    link = clusters.user * len(masts.points) + clusters.mast
    order = np.argsort(link, kind="stable")
    sectors, num_rays = masts.points.shape[1], RAYS // step
    doppler = np.empty((len(order), num_rays), np.float32)
    shape = (len(order), terminal.count, masts.antennas.count, num_rays)
    amplitudes = [np.empty(shape, np.complex64) for _ in range(sectors)]

    for start in range(0, len(order), _CHUNK // num_rays):
        rows = slice(start, start + _CHUNK // num_rays)
        chunk = clusters.rows(order[rows])
        angles = chunk.ray_angles(step)
        departure, arrival = (Directions.from_angles(*end) for end in (angles[:2], angles[2:]))
        doppler[rows] = project(arrival.along, velocity[chunk.user]).T
        receiver = terminal.response(arrival, user_axes[chunk.user])
        for sector, amplitude in enumerate(amplitudes):
            own = chunk.mast, sector
            sender = masts.antennas.response(departure, mast_axes[own], tilt[own])
            pairs = _antenna_pairs(receiver, chunk.coupling(sector, step), sender)
            amplitude[rows] = np.moveaxis(pairs, -1, 0)

    first = np.flatnonzero(np.diff(link[order], prepend=-1))
    user, mast = users[clusters.user[order[first]]], clusters.mast[order[first]]
    # A few rays cannot be split into taps.
    delays = clusters.delay[order], clusters.delay_spread[order] * (step == 1)
    shared = np.append(first, len(order)), *delays, doppler
    return [
        Paths(user, masts.points[mast, sector], *shared, amplitude)
        for sector, amplitude in enumerate(amplitudes)
    ]


def _antenna_pairs(
    receiver: tuple[FloatArray, ComplexArray],
    coupling: ComplexArray,
    sender: tuple[FloatArray, ComplexArray],
) -> ComplexArray:
    """Equation (7.5-22) without its Doppler term, ``[ut_ant, bs_ant, rays, clusters]``."""
    (ut_field, ut_places), (bs_field, bs_places) = receiver, sender
    arriving = coupling[:, 0, None] * bs_field[:, 0] + coupling[:, 1, None] * bs_field[:, 1]
    received = ut_field[:, 0, None] * arriving[0] + ut_field[:, 1, None] * arriving[1]
    at_user = received[:, None] * ut_places[:, None]
    pairs = at_user[:, :, :, None] * bs_places
    return pairs.reshape(len(ut_field) * len(ut_places), -1, *pairs.shape[-2:])
