"""How an antenna array responds to rays (TR 38.901, 7.1 and 7.3).

The rotation is done element-wise: Sionna does it with a 3×3 matrix product for every ray, which is
most of what its channel costs.
"""

import math
from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.radio.carrier import Radio

_SLANTS_DEG = {"cross": [-45, 45], "VH": [0, 90]}


def phasor(phase: FloatArray) -> ComplexArray:
    """``exp(j phase)`` in single precision, several times faster than NumPy's complex ``exp``."""
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


@dataclass(frozen=True)
class Directions:
    """Directions of rays, each ``[3, rays, clusters]``: along the ray, and its θ and φ axes."""

    along: FloatArray
    theta: FloatArray
    phi: FloatArray

    @classmethod
    def from_angles(cls, zenith: FloatArray, azimuth: FloatArray) -> "Directions":
        sin_z, cos_z = np.sin(zenith), np.cos(zenith)
        sin_a, cos_a = np.sin(azimuth), np.cos(azimuth)
        return cls(
            along=np.stack([sin_z * cos_a, sin_z * sin_a, cos_z]),
            theta=np.stack([cos_z * cos_a, cos_z * sin_a, -sin_z]),
            phi=np.stack([-sin_a, cos_a, np.zeros_like(sin_a)]),
        )


def project(vectors: FloatArray, axis: FloatArray) -> FloatArray:
    """Components of ``[3, rays, clusters]`` along an axis for each cluster, ``[clusters, 3]``."""
    x, y, z = np.ascontiguousarray(axis.T, np.float32)
    return vectors[0] * x + vectors[1] * y + vectors[2] * z


class AntennaArray:
    """Rows and columns of antennas, numbered as Sionna does: by polarization, column and row.

    Args:
        count: Antennas, both polarizations counted.
        pattern: ``"omni"`` or ``"38.901"``.
        pair: ``"cross"`` or ``"VH"``, used if the radio is cross-polarized.
        rows: Of antennas.
        spacing: Between elements above each other, in wavelengths.
        stack: Elements above each other behind each antenna.
        columns: Such stacks side by side behind each antenna.
    """

    def __init__(
        self,
        radio: Radio,
        count: int,
        pattern: str,
        pair: str,
        *,
        rows: int = 1,
        spacing: float = 0.5,
        stack: int = 1,
        columns: int = 1,
    ) -> None:
        polarizations = radio.polarizations(count)
        self.count, self.stack, self._columns, self._spacing = count, stack, columns, spacing
        self._slants = np.radians(_SLANTS_DEG[pair] if polarizations == 2 else [0]).tolist()
        self._omni = pattern == "omni"
        column, row = np.divmod(np.arange(count // polarizations), rows)
        across, up = (column - column.mean()) * columns, (row.mean() - row) * stack
        turns = np.array([across / 2, up * spacing], np.float32)
        self._phase_slope = 2 * np.pi * turns[..., None, None]

    def response(
        self, rays: Directions, axes: FloatArray, stack_tilt: FloatArray | float = 0.0
    ) -> tuple[FloatArray, ComplexArray]:
        """Respond to rays.

        Args:
            axes: The array's own x, y and z axes as columns, ``[clusters, 3, 3]``.
            stack_tilt: The angle below the horizon at which stacked elements add up,
                ``[clusters]``, rad.

        Returns:
            The field ``[polarizations, 2 (θ, φ), rays, clusters]`` and each place's phasor
            ``[columns × rows, rays, clusters]``.
        """
        x, y, z = (project(rays.along, axes[..., index]) for index in range(3))
        # The array's own θ axis is the part of its downward axis that is across the ray.
        cos, sin = -project(rays.theta, axes[..., 2]), -project(rays.phi, axes[..., 2])
        above_tilt = z + np.sin(stack_tilt).astype(np.float32)
        amplitude = (1.0 if self._omni else _element_gain(x, y, z)) * _line_gain(
            self._columns, y / 2
        )
        amplitude *= _line_gain(self.stack, self._spacing * above_tilt)
        scale = amplitude / np.maximum(np.sqrt(cos**2 + sin**2), 1e-12)
        cos, sin = cos * scale, sin * scale
        parts = ((math.cos(slant), math.sin(slant)) for slant in self._slants)
        field = [[cos * theta - sin * phi, sin * theta + cos * phi] for theta, phi in parts]
        return np.array(field), phasor(self._phase_slope[0] * y + self._phase_slope[1] * z)


def _element_gain(x: FloatArray, y: FloatArray, z: FloatArray) -> FloatArray:
    """The amplitude gain of a sector's element (table 7.3-1)."""
    off_axis = np.arcsin(z.clip(-1, 1)) ** 2 + np.arctan2(y, x) ** 2
    gain_db = 8 - np.minimum(12 * off_axis / math.radians(65) ** 2, 30)
    return np.asarray(np.exp(math.log(10) / 20 * gain_db))


def _line_gain(count: int, turns: FloatArray) -> FloatArray | float:
    """The amplitude gain of elements that share a port's power, ``turns`` apart in phase."""
    if count == 1:
        return 1.0
    places = (2 * np.pi * (np.arange(count) - (count - 1) / 2)).tolist()
    return sum(np.cos(place * turns) for place in places) / count**0.5
