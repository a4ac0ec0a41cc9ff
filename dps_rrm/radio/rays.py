"""Spreads clusters into rays (steps 7 to 10 of TR 38.901, 7.5).

A cluster's random numbers are columns of fixed tables, which it picks when it is drawn. Its rays
are therefore the same whenever they are made, and whichever other clusters are made with them.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray

PATTERNS, RAYS = 4096, 20
# Every fifth ray of each cluster is enough for a link's mean gain, and for a link that is faint.
THINNING = 5
# A strong cluster arrives as three taps (table 7.5-5): their rays, and their delays in units of
# the cluster's delay spread.
TAP_RAYS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 18, 19, 8, 9, 10, 11, 16, 17, 12, 13, 14, 15])
TAP_START = (0, 10, 16, 20)
TAP_DELAY = (0.0, 1.28, 2.56)
# Each ray's angle from its cluster's, for a spread of 1 (table 7.5-3).
_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()


class Clusters(NamedTuple):
    """The clusters of links from masts (sites or nodes) to users. Each array has a row a cluster.

    A line-of-sight ray appears as one more cluster.

    Attributes:
        delay: In s.
        delay_spread: Within the cluster, s. Only a link's strongest two have one.
        angles: Zenith and azimuth at the mast, and then at the user, ``[clusters, 4]``, rad.
        spreads: Of the rays about those angles, ``[clusters, 4]``, rad.
        xpr_db: Mean and deviation of the cross-polarization power ratio, ``[clusters, 2]``.
        direct: The phasor of a line-of-sight ray, and 0 for other clusters.
        patterns: Its columns for the four angles, that ratio and the phases, ``[clusters, 6]``.
    """

    user: IntArray
    mast: IntArray
    power: FloatArray
    delay: FloatArray
    delay_spread: FloatArray
    angles: FloatArray
    spreads: FloatArray
    xpr_db: FloatArray
    direct: ComplexArray
    patterns: IntArray

    @classmethod
    def joined(cls, parts: "Iterable[Clusters]") -> "Clusters":
        """Between the same masts and users."""
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, rows: IntArray) -> "Clusters":
        return Clusters._make(values.take(rows, axis=0) for values in self)

    def of(self, links: BoolArray) -> "Clusters":
        """Those of some links, ``[masts, users]``."""
        return self.rows(np.flatnonzero(links[self.mast, self.user]))

    def times(self, gain: FloatArray) -> "Clusters":
        """With each link's power multiplied by its gain, ``[masts, users]``."""
        return self._replace(power=self.power * gain[self.mast, self.user].astype(np.float32))

    def ray_angles(self, step: int = 1) -> FloatArray:
        """The angles of every ``step``-th ray, coupled at random, ``[4, rays, clusters]``."""
        columns = self.patterns[:, :4].T + PATTERNS * (self.delay_spread > 0)
        offsets = _tables(step)[0].take(columns, axis=-1).swapaxes(0, 1)
        centre, spread = (np.ascontiguousarray(x.T)[:, None] for x in (self.angles, self.spreads))
        angles = centre + spread * offsets
        angles[::2] = np.pi - np.abs(np.pi - np.abs(angles[::2]))  # Zeniths reflect at the poles.
        return angles

    def coupling(self, sector: int, step: int = 1) -> ComplexArray:
        """Those rays' gain from each field component of a sector to each of the user's.

        The shape is ``[2, 2, rays, clusters]``, and the rays share their cluster's whole power.
        """
        _, normal, phasors = _tables(step)
        mean_db, spread_db = self.xpr_db.T * np.float32(np.log(10) / -20)
        matrix = phasors.take((self.patterns[:, 5] + sector) % PATTERNS, axis=-1)
        matrix[1:3] *= np.exp(mean_db + spread_db * normal.take(self.patterns[:, 4], axis=-1))
        matrix *= np.sqrt(self.power / len(normal))
        direct = np.flatnonzero(self.direct)
        matrix[..., direct] = 0
        matrix[::3, 0, direct] = np.outer([1, -1], self.direct[direct] * self.power[direct] ** 0.5)
        return matrix.reshape(2, 2, *matrix.shape[1:])


@cache
def _tables(step: int) -> tuple[FloatArray, FloatArray, ComplexArray]:
    """Shuffled offsets, normal numbers and four phasors, each ``[..., rays, columns]``.

    The second half of the offsets is for strong clusters, whose rays stay within their taps.
    """
    rng = np.random.default_rng(0)
    offsets = np.tile(_OFFSETS[:, None].astype(np.float32), 2 * PATTERNS)
    offsets[:, :PATTERNS] = rng.permuted(offsets[:, :PATTERNS], axis=0)
    for tap in np.split(TAP_RAYS, TAP_START[1:-1]):
        offsets[tap, PATTERNS:] = rng.permuted(offsets[tap, PATTERNS:], axis=0)
    normal = rng.standard_normal((RAYS, PATTERNS), np.float32)
    phasors = np.exp(2j * np.pi * rng.random((4, RAYS, PATTERNS))).astype(np.complex64)
    return offsets[::step].copy(), normal[::step].copy(), phasors[:, ::step].copy()
