"""Weighs rays by the antennas at both ends (step 11 of TR 38.901, 7.5).

Sionna's own step 11 weighs the rays anew in each call, and holds every ray at every instant in
memory. Here they are weighed once, and ``synthesis`` sums them, to the same result.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.radio.antennas import AntennaRow, Directions, project
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.rays import Rays
from dps_rrm.radio.topology import Topology

# Clusters weighed at a time, so that the intermediate arrays stay in the processor's cache.
_CHUNK = 2048


@dataclass(frozen=True)
class Masts:
    """Masts of one kind: the sites with their three sectors, or the low-power nodes.

    Attributes:
        model: The propagation model of their links.
        points: ``[masts, sectors]``.
        tilt: Mechanical, rad.
    """

    model: str
    points: IntArray
    antennas: AntennaRow
    tilt: float


class Paths(NamedTuple):
    """The clusters of the links from some masts to some users, link after link.

    Attributes:
        first: Where each link's clusters start, ``[users × masts + 1]``.
        points: ``[masts, sectors]``.
        delay: ``[clusters]``, s.
        delay_spread: ``[clusters]``, s.
        doppler: ``[clusters, rays]``, Hz.
        amplitude: ``[clusters, sectors, ut_ant, bs_ant, rays]``.
    """

    first: IntArray
    points: IntArray
    delay: FloatArray
    delay_spread: FloatArray
    doppler: FloatArray
    amplitude: ComplexArray

    def gain(self) -> FloatArray:
        """Power gain of a pair of antennas, averaged over time, ``[users, masts × sectors]``."""
        parts = self.amplitude.reshape(*self.amplitude.shape[:2], -1).view(np.float32)
        power = np.einsum("csi,csi->cs", parts, parts).astype(float)
        links = np.add.reduceat(power, self.first[:-1]) / np.prod(self.amplitude.shape[2:4])
        return links.reshape(-1, self.points.size)


def masts_of(topology: Topology, radio: Radio) -> list[Masts]:
    """The sites, and the nodes if there are any."""
    layout, stack = topology.layout, radio.elements_per_port
    sectors = np.flatnonzero(~topology.is_node).reshape(-1, 3)
    row = AntennaRow(radio, radio.bs_antennas, "38.901", "cross", stack, layout.downtilt)
    masts = [Masts(layout.model, sectors, row, layout.downtilt if stack == 1 else 0.0)]
    if layout.nodes_per_sector:
        row = AntennaRow(radio, radio.antennas_at_node, "omni", "cross")
        masts.append(Masts("umi", np.flatnonzero(topology.is_node)[:, None], row, 0.0))
    return masts


def terminal_antennas(radio: Radio) -> AntennaRow:
    """The antennas of every user."""
    return AntennaRow(radio, radio.ut_antennas, "omni", "VH")


def sector_axes(topology: Topology, masts: Masts) -> FloatArray:
    """Each array's own x, y and z axes as columns, ``[masts, sectors, 3, 3]``."""
    azimuth = topology.bs_azimuth[masts.points.ravel()]
    angles = np.column_stack([azimuth, np.full_like(azimuth, masts.tilt)])
    return Rotation.from_euler("ZY", angles).as_matrix().reshape(*masts.points.shape, 3, 3)


def weigh_rays(rays: Rays, topology: Topology, radio: Radio, masts: Masts, users: slice) -> Paths:
    """Turn rays into the amplitudes and Doppler shifts that each pair of antennas sees."""
    terminal = terminal_antennas(radio)
    user_axes = Rotation.from_euler("ZYX", topology.ut_orientation[users]).as_matrix()
    mast_axes = sector_axes(topology, masts)
    velocity = topology.ut_velocity[users] / radio.wavelength_m

    link = rays.user * len(masts.points) + rays.mast
    order = np.argsort(link, kind="stable")
    sectors, num_rays = masts.points.shape[1], rays.coupling.shape[-1]
    doppler = np.empty((len(order), num_rays), np.float32)
    shape = (len(order), sectors, terminal.count, masts.antennas.count, num_rays)
    amplitude = np.empty(shape, np.complex64)

    for start in range(0, len(order), _CHUNK):
        rows = slice(start, start + _CHUNK)
        chunk = order[rows]
        user, mast = rays.user[chunk], rays.mast[chunk]
        arrival = Directions.from_angles(*rays.arrival[:, chunk])
        departure = Directions.from_angles(*rays.departure[:, chunk])
        doppler[rows] = project(arrival.along, velocity[user])
        receiver = terminal.response(arrival, user_axes[user])
        for sector in range(sectors):
            sender = masts.antennas.response(departure, mast_axes[mast, sector])
            pairs = _antenna_pairs(receiver, rays.coupling[sector][:, :, chunk], sender)
            amplitude[rows, sector] = np.moveaxis(pairs, 2, 0)

    first = np.searchsorted(link[order], np.arange(rays.large_scale_gain.size + 1))
    return Paths(
        first, masts.points, rays.delay[order], rays.delay_spread[order], doppler, amplitude
    )


def _antenna_pairs(
    receiver: tuple[FloatArray, ComplexArray],
    coupling: ComplexArray,
    sender: tuple[FloatArray, ComplexArray],
) -> ComplexArray:
    """Equation (7.5-22) without its Doppler term, ``[ut_ant, bs_ant, clusters, rays]``."""
    (ut_field, ut_columns), (bs_field, bs_columns) = receiver, sender
    arriving = coupling[:, 0, None] * bs_field[:, 0] + coupling[:, 1, None] * bs_field[:, 1]
    received = ut_field[:, 0, None] * arriving[0] + ut_field[:, 1, None] * arriving[1]
    at_user = received[:, None] * ut_columns[:, None]
    pairs = at_user[:, :, :, None] * bs_columns
    return pairs.reshape(len(ut_field) * len(ut_columns), -1, *pairs.shape[-2:])
