"""The carrier and the antennas of a study."""

from dataclasses import dataclass

import numpy as np

from dps_rrm.arrays import FloatArray

SPEED_OF_LIGHT = 299_792_458.0
SUBCARRIERS_PER_PRB = 12


@dataclass(frozen=True, kw_only=True)
class Radio:
    """Carrier and antennas. Columns are half a wavelength apart. Nodes and terminals have one row.

    Attributes:
        subcarrier_spacing_hz: One of NR's. The TTI is a slot, so it shortens in proportion.
        bs_antennas: A sector's ports: rows × columns × polarizations.
        bs_rows: A sector's rows of ports.
        node_antennas: At a low-power node; ``None`` is as many as at a sector.
        cross_polarized: Antennas come in pairs: ±45° at points, vertical and horizontal at
            terminals. A single antenna stays vertical.
        elements_per_port: Elements stacked behind each sector antenna. One is Sionna's bare
            8 dBi element, tilted mechanically; more are tilted electrically.
        columns_per_port: Such stacks side by side behind each sector antenna, fed in phase.
        vertical_spacing: Between a sector's elements, within and across ports, in wavelengths.
        upright: Terminals keep the bearing of their drop, but are neither tilted nor slanted.
        moving: Terminals travel along routes. Otherwise their velocities only set Doppler shifts.
        spec_version: Of TR 38.901's parameters.
    """

    carrier_hz: float = 2e9
    num_prb: int = 50
    subcarrier_spacing_hz: float = 15e3
    bs_antennas: int = 4
    bs_rows: int = 1
    node_antennas: int | None = None
    ut_antennas: int = 1
    cross_polarized: bool = False
    elements_per_port: int = 1
    columns_per_port: int = 1
    vertical_spacing: float = 0.5
    upright: bool = True
    moving: bool = False
    spec_version: str = "16.1"

    def polarizations(self, antennas: int) -> int:
        """Of an array with this many antennas."""
        return 2 if self.cross_polarized and antennas > 1 else 1

    @property
    def tti_s(self) -> float:
        return 1e-3 * 15e3 / self.subcarrier_spacing_hz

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
