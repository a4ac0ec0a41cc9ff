"""What NR's codebooks share: a cross-polarised panel and its DFT beams (TS 38.214, 5.2.2.2).

Ports are numbered by polarisation, then column, then row, as Sionna numbers antennas.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.base import Codebook
from dps_rrm.feedback.codebook import CQI_TABLES
from dps_rrm.feedback.quantisation import (
    SNR,
    Gains,
    beside,
    gaussian,
    mean_gains,
    orthonormal,
    remainder,
    unit,
)
from dps_rrm.numerics.linalg import flatten

ARRAYS = (
    *((columns, 1) for columns in (1, 2, 4, 6, 8, 12, 16)),
    *((columns, 2) for columns in (2, 3, 4, 6, 8)),
    (4, 3),
    (4, 4),
)
"""The columns and rows, ``(N1, N2)``, for which NR has codebooks."""
OVERSAMPLING = 4

# The network's idea of a typical urban link, from which it judges the error of a report.
PHASE_SPREAD = 1.0, 0.5
"""Of the paths' phase steps between columns and between rows, rad: 18° of azimuth at half a
wavelength, and 2° of elevation at two wavelengths."""
DELAY_SPREAD = 0.35
"""Of the paths' phase steps between PRBs, rad: 300 ns at 180 kHz."""
PATHS, DRAWS, SUBBANDS, SAMPLES = 24, 200, 4, 4
MOST_LAYERS = 12
"""A loaded point sends half as many layers as it has ports, up to NR's number of DM-RS ports."""


def nearest_array(ports: int, rows: int, *, keep_rows: bool = False) -> tuple[int, int]:
    """The array with a codebook that is nearest in its number of ports, and then in its rows."""
    arrays = (array for array in ARRAYS if array[1] == rows or not keep_rows)
    return min(arrays, key=lambda a: (abs(2 * a[0] * a[1] - ports), abs(a[1] - rows)))


@dataclass(frozen=True)
class Panel(Codebook):
    """The arguments are those of ``TypeI``."""

    columns: int
    rows: int = 1
    max_qam: int = field(default=64, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("columns", "rows", "max_qam"):
            object.__setattr__(self, name, checks.count(name, getattr(self, name)))
        if self.max_qam not in CQI_TABLES:
            raise InputError(f"max_qam is {self.max_qam}; expected 64 or 256")
        if (self.columns, self.rows) not in ARRAYS:
            columns, rows = nearest_array(self.ports, self.rows)
            raise InputError(
                f"NR has no codebook for columns={self.columns} and rows={self.rows}; the nearest "
                f"array with one has columns={columns} and rows={rows} ({2 * columns * rows} ports)"
            )

    @property
    def ports(self) -> int:
        return 2 * self.columns * self.rows

    @property
    def oversampling(self) -> tuple[int, int]:
        """``(O1, O2)``."""
        return OVERSAMPLING if self.columns > 1 else 1, OVERSAMPLING if self.rows > 1 else 1

    @cached_property
    def grid(self) -> ComplexArray:
        """One polarisation's beams ``v(l, m)``, not normalised, ``[l, m, place]``."""
        sizes = zip(self.oversampling, (self.columns, self.rows), strict=True)
        across, up = (2 * np.pi * np.arange(o * n) / (o * n) for o, n in sizes)
        return self._waves(across[:, None], up)

    @abstractmethod
    def layers(self, rank: int, wideband: IntArray, pmi: IntArray) -> ComplexArray:
        """The ``first_layers`` up to the rank."""

    @abstractmethod
    def wideband_beams(self, rank: int, wideband: IntArray) -> ComplexArray:
        """One polarisation's reported beams, times their amplitudes, ``[link, beam, place]``."""

    def directions(self, rank: int, wideband: IntArray) -> ComplexArray:
        """Each reported beam, widened by a Laplacian spread of angles, on both polarisations."""
        beams = self.wideband_beams(rank, wideband)
        places = self.ports // 2
        half = beams.mT @ beams.conj()
        for place, spread in zip(self._places, PHASE_SPREAD, strict=True):
            half /= 1 + (spread * (place[:, None] - place)) ** 2 / 2
        half *= places / np.einsum("...ii", half.real)[:, None, None]
        both = np.zeros((len(half), self.ports, self.ports), np.complex128)
        both[:, :places, :places] = both[:, places:, places:] = half
        return both

    def first_layers(
        self, rank: int, wideband: IntArray, pmi: IntArray, count: int
    ) -> ComplexArray:
        layers = self.layers(rank, wideband, pmi)[:, :, :count]
        starts = gaussian(np.random.default_rng(0), count, 1, self.ports)
        for beam in starts[rank:]:
            basis, directions = orthonormal(layers), self.directions(rank, wideband)
            for _ in range(4):  # Power iteration towards the strongest direction that is left.
                beam = unit(beside(beam @ directions.mT[:, None], basis))
            layers = np.concatenate([layers, beam], axis=2)
        return layers

    def gains(self, receivers: int, rank: int, sent: int) -> tuple[Gains, Gains]:
        return _typical_gains(self, receivers, rank, sent)

    def long_term(self, links: ComplexArray) -> FloatArray:
        """The mean of ``Hᴴ H`` over the band, summed over polarisations, ``[link, flat]``."""
        rows = links.reshape(len(links), -1, self.ports // 2)
        return flatten(rows.conj().mT @ rows) / (links.shape[1] * links.shape[2])

    @property
    def _places(self) -> tuple[IntArray, IntArray]:
        return np.divmod(np.arange(self.ports // 2), self.rows)

    def _waves(self, across: FloatArray, up: FloatArray) -> ComplexArray:
        """With these phase steps between columns and between rows, ``[..., place]``."""
        column, row = self._places
        return np.exp(1j * (across[..., None] * column + up[..., None] * row))


@cache
def _typical_gains(panel: Panel, receivers: int, rank: int, sent: int) -> tuple[Gains, Gains]:
    """Over typical links, while the point also serves users in random directions."""
    rng = np.random.default_rng(0)
    now, later = _typical_links(panel, receivers, rng)
    wideband, pmi, _ = panel.search(now * SNR**0.5, rank)[-1]
    layers = panel.layers(rank, wideband, pmi)
    count = min(max(min(panel.ports // 2, MOST_LAYERS) - sent, 1), panel.ports - sent)
    waves = panel._waves(*rng.uniform(0, 2 * np.pi, (2, DRAWS, 1, count, 1)))
    basis = orthonormal(layers[:, :, :sent])
    crossed = gaussian(rng, DRAWS, 1, count, 2, 1) * waves
    others = unit(beside(crossed.reshape(DRAWS, 1, count, panel.ports), basis))
    directions = panel.directions(rank, wideband)
    scale = remainder(directions, basis)[0]
    expected = np.mean(scale * np.vecdot(others, others @ directions.mT[:, None]).real.sum(axis=-1))
    trial = sent, [others] if count else [], SNR / (sent + count), float(expected)
    return mean_gains(now, layers, *trial), mean_gains(later, layers, *trial)


def _typical_links(panel: Panel, receivers: int, rng: np.random.Generator) -> ComplexArray:
    """Two fadings of the same paths, ``[2, draw, subband, sample, ut_ant, port]``."""
    centre = rng.uniform(0, 2 * np.pi, (2, DRAWS, 1))
    spread = np.reshape(PHASE_SPREAD, (2, 1, 1)) * rng.laplace(0, 0.5**0.5, (2, DRAWS, PATHS))
    waves = panel._waves(*centre + spread)[:, :, None, None]
    delay = rng.exponential(DELAY_SPREAD, (DRAWS, 1, PATHS))
    turn = np.exp(-1j * np.arange(SUBBANDS * SAMPLES)[:, None] * delay)
    paths = gaussian(rng, 2, DRAWS, PATHS, receivers, 2, 1) * waves / PATHS**0.5
    h = turn @ paths.reshape(2, DRAWS, PATHS, -1)
    return np.asarray(h.reshape(2, DRAWS, SUBBANDS, SAMPLES, receivers, panel.ports))
