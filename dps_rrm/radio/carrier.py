"""The carrier and the antennas of a study."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.errors import InputError

SPEED_OF_LIGHT = 299_792_458.0
SUBCARRIERS_PER_PRB = 12


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Carrier and antennas. Every array is one row, half a wavelength apart.

    Attributes:
        node_antennas: At a low-power node; ``None`` is as many as at a sector.
        cross_polarized: Antennas come in pairs: ±45° at points, vertical and horizontal at
            terminals. A single antenna stays vertical.
        elements_per_port: Elements stacked behind each sector antenna. One is Sionna's bare
            8 dBi element, tilted mechanically; more are tilted electrically.
    """

    carrier_hz: float = 2e9
    num_prb: int = 50
    subcarrier_spacing_hz: float = 15e3
    tti_s: float = 1e-3
    bs_antennas: int = 4
    node_antennas: int | None = None
    ut_antennas: int = 1
    cross_polarized: bool = False
    elements_per_port: int = 1

    def __post_init__(self) -> None:
        for name in ("bs_antennas", "node_antennas", "ut_antennas"):
            count = getattr(self, name)
            if self.cross_polarized and count not in (None, 1) and count % 2:
                raise InputError(f"{name} is {count}, but cross-polarized antennas come in pairs.")

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_hz

    @property
    def prb_hz(self) -> float:
        return SUBCARRIERS_PER_PRB * self.subcarrier_spacing_hz

    @property
    def frequencies_hz(self) -> FloatArray:
        """One frequency for each PRB, relative to the carrier, as Sionna numbers subcarriers."""
        return (np.arange(self.num_prb) - self.num_prb // 2) * self.prb_hz

    @property
    def antennas_at_node(self) -> int:
        return self.node_antennas or self.bs_antennas
