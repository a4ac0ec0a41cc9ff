"""How an antenna array responds to rays (TR 38.901, 7.1 and 7.3).

The pattern and the positions are Sionna's. The rotation is done here, element-wise: Sionna does it
with a 3×3 matrix product for every ray, which is most of what its channel costs.
"""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.sionna.backend import phy, to_numpy, to_tensor


def phasor(phase: FloatArray) -> ComplexArray:
    """``exp(j phase)`` in single precision, several times faster than NumPy's complex ``exp``."""
    result = np.empty(phase.shape, np.complex64)
    result.real, result.imag = np.cos(phase), np.sin(phase)
    return result


@dataclass(frozen=True)
class Directions:
    """Directions of rays, each ``[3, clusters, rays]``: along the ray, and its θ and φ axes."""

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
    """Components of ``[3, clusters, rays]`` along an axis for each cluster, ``[clusters, 3]``."""
    x, y, z = axis.astype(np.float32).T[..., None]
    return vectors[0] * x + vectors[1] * y + vectors[2] * z


class AntennaRow:
    """A horizontal row of antennas.

    Args:
        count: Antennas, both polarizations counted.
        pattern: ``"omni"`` or ``"38.901"``.
        pair: Sionna's name of the two polarizations, used if the radio is cross-polarized.
        stack: Elements above each other behind each antenna, half a wavelength apart.
        stack_tilt: The angle below the horizon at which they add up, rad.
    """

    def __init__(
        self,
        radio: Radio,
        count: int,
        pattern: str,
        pair: str,
        stack: int = 1,
        stack_tilt: float = 0.0,
    ) -> None:
        paired = radio.cross_polarized and count > 1
        self.panel = phy.channel.tr38901.PanelArray(
            num_rows_per_panel=1,
            num_cols_per_panel=count // 2 if paired else count,
            polarization="dual" if paired else "single",
            polarization_type=pair if paired else "V",
            antenna_pattern=pattern,
            carrier_frequency=radio.carrier_hz,
            precision="single",
        )
        self.count = count
        self._omni, self._stack, self._stack_tilt = pattern == "omni", stack, stack_tilt
        self._elements = [self.panel.ant_pol1, *([self.panel.ant_pol2] if paired else [])]
        columns = to_numpy(self.panel.ant_pos)[: count // len(self._elements), 1]
        self._phase_slope = (2 * np.pi / radio.wavelength_m * columns)[:, None, None]

    def response(self, rays: Directions, axes: FloatArray) -> tuple[FloatArray, ComplexArray]:
        """Respond to rays, with the array's own x, y, z axes as columns of ``[clusters, 3, 3]``.

        Returns:
            The field ``[polarizations, 2 (θ, φ), clusters, rays]`` and each column's phasor
            ``[columns, clusters, rays]``. Antennas are numbered polarization by polarization.
        """
        x, y, z = (project(rays.along, axes[..., index]) for index in range(3))
        # The array's own θ axis is the part of its downward axis that is across the ray.
        cos, sin = -project(rays.theta, axes[..., 2]), -project(rays.phi, axes[..., 2])
        scale = self._stack_gain(z) / np.maximum(np.sqrt(cos**2 + sin**2), 1e-12)
        cos, sin = cos * scale, sin * scale
        field = [
            [cos * theta - sin * phi, sin * theta + cos * phi]
            for theta, phi in self._own_fields(x, y, z)
        ]
        return np.array(field), phasor(self._phase_slope * y)

    def _own_fields(self, x: FloatArray, y: FloatArray, z: FloatArray) -> list[list[FloatArray]]:
        if self._omni:
            x, y, z = x[:1, :1], y[:1, :1], z[:1, :1]
        zenith, azimuth = to_tensor(np.arccos(z.clip(-1, 1))), to_tensor(np.arctan2(y, x))
        return [list(map(to_numpy, element.field(zenith, azimuth))) for element in self._elements]

    def _stack_gain(self, z: FloatArray) -> FloatArray | float:
        """The amplitude gain of the stacked elements, which share the antenna's power equally."""
        if self._stack == 1:
            return 1.0
        step = np.pi * (z + float(np.sin(self._stack_tilt)))
        heights = (np.arange(self._stack) - (self._stack - 1) / 2).tolist()
        return sum(np.cos(height * step) for height in heights) / self._stack**0.5
