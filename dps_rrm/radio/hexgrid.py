"""The hexagonal grid of sites and its wrap-around, numbered and turned as Sionna's ``HexGrid``."""

import numpy as np

from dps_rrm.arrays import FloatArray

RINGS = {1: 0, 7: 1, 19: 2}
SECTOR_AZIMUTHS = np.deg2rad([60.0, 180.0, 300.0])

_AXIAL_STEPS = [(1, 0), (1, -1), (0, -1), (-1, 0), (-1, 1), (0, 1)]
_AXIAL_TO_XY = np.array([[np.sqrt(3) / 2, 0.5], [0.0, 1.0]])


def heading(angle: FloatArray) -> FloatArray:
    """Unit vectors ``[..., 2]`` at these angles from the x axis."""
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def site_positions(sites: int) -> FloatArray:
    """Positions ``[sites, 2]`` in inter-site distances: the centre, then ring after ring."""
    axial = [(0, 0)]
    for ring in range(1, RINGS[sites] + 1):
        q, r = -ring, ring
        for step_q, step_r in _AXIAL_STEPS:
            for _ in range(ring):
                axial.append((q, r))
                q, r = q + step_q, r + step_r
    return np.array(axial) @ _AXIAL_TO_XY


def wrap_shifts(sites: int) -> FloatArray:
    """Shifts ``[copies, 2]`` to the grid itself and its six copies. A lone site has no copies."""
    rings = RINGS[sites]
    if rings == 0:
        return np.zeros((1, 2))
    x, y = np.array([2 * rings + 1, -rings]) @ _AXIAL_TO_XY
    around = np.hypot(x, y) * heading(np.arctan2(y, x) + np.arange(6) * np.pi / 3)
    return np.vstack([np.zeros(2), around])


def nearest_copies(viewers: FloatArray, targets: FloatArray, shifts: FloatArray) -> FloatArray:
    """The copy of each target that is nearest to each viewer, ``[viewers, targets, 2]``."""
    copies = targets[:, None] + shifts
    distance = np.linalg.vector_norm(viewers[:, None, None] - copies, axis=-1)
    return targets + shifts[distance.argmin(axis=-1)]


def wrapped_distance(viewers: FloatArray, targets: FloatArray, shifts: FloatArray) -> FloatArray:
    """Distances ``[viewers, targets]`` to the nearest copies."""
    copies = nearest_copies(viewers, targets, shifts)
    return np.linalg.vector_norm(viewers[:, None] - copies, axis=-1)


def site_triples(sites: int) -> list[list[int]]:
    """Split the sites into triples that meet at a corner; one site is always left over."""
    positions, shifts = site_positions(sites), wrap_shifts(sites)
    corners = (positions[:, None] + heading(np.arange(6) * np.pi / 3) / np.sqrt(3)).reshape(-1, 2)
    touches = wrapped_distance(corners, positions, shifts) < 0.6
    triples = [set(np.flatnonzero(row).tolist()) for row in touches if row.sum() == 3]

    def pack(free: set[int], candidates: list[set[int]]) -> list[set[int]] | None:
        if len(free) == 1:
            return [free]
        for index, triple in enumerate(candidates):
            disjoint = [other for other in candidates[index + 1 :] if not other & triple]
            if rest := pack(free - triple, disjoint):
                return [triple, *rest]
        return None

    return [sorted(group) for group in pack(set(range(sites)), triples) or []]
