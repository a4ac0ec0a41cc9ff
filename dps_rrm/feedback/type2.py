"""NR's Type II codebook of Release 15, without subband amplitudes (TS 38.214, 5.2.2.2.3)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.base import Choice, bits_for
from dps_rrm.feedback.panel import Panel
from dps_rrm.feedback.quantisation import unit
from dps_rrm.feedback.search import gram_of, mean_error, sinr_of, through

AMPLITUDES = np.sqrt([0, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
STRONGEST = len(AMPLITUDES) - 1


@dataclass(frozen=True)
class TypeII(Panel):
    """NR's Type II codebook of Release 15 (3GPP TS 38.214, 5.2.2.2.3), for 1 or 2 layers.

    Each layer is a weighted sum of orthogonal beams from a discrete Fourier transform (DFT). It
    has ``2 × beams`` weights, those of the first polarisation first. A weight has one amplitude
    for the whole band, and a phase for each subband. The array's ports are as in ``TypeI``.

    A report's ``wideband`` indices are the rotation ``(q1, q2)`` of the DFT, the beams
    ``n1 × rows + n2``, and each layer's amplitudes from 0 to 7. Its ``pmi`` is a number in base
    ``phases``. The digits, from the lowest, are the phases of the first layer's weights and then
    those of the second layer's.

    Args:
        columns: The number of columns of cross-polarised antenna pairs, ``N1``.
        rows: The number of rows of such pairs, ``N2``.
        beams: 2, 3 or 4, but only 2 with 4 ports. The default is the most that the array allows.
        phases: The number of phases that a weight can take, 4 or 8.
        max_qam: The highest modulation, 64 or 256. It selects the table of channel quality
            indicators (CQIs).

    Raises:
        ValueError: NR has no codebook for this array. The message names the nearest that has one.
    """

    beams: int | None = None
    phases: int = 8
    highest_rank = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ports == 2:
            raise InputError("NR has no Type II codebook for 2 ports; use TypeI(columns=1, rows=1)")
        allowed = (2,) if self.ports == 4 else (2, 3, 4)
        beams = allowed[-1] if self.beams is None else checks.count("beams", self.beams)
        if beams not in allowed:
            expected = "2 with 4 ports" if self.ports == 4 else "2, 3 or 4"
            raise InputError(f"beams is {beams}; expected {expected}")
        object.__setattr__(self, "beams", beams)
        object.__setattr__(self, "phases", checks.count("phases", self.phases))
        if self.phases not in (4, 8):
            raise InputError(f"phases is {self.phases}; expected 4 or 8")

    def sizes(self, rank: int) -> tuple[int, ...]:
        # Rank 1 ignores the second layer's indices, so that a caller can lower a report's rank.
        weights, beams = 2 * self.highest_rank * self._count, [self.ports // 2] * self._count
        return *self.oversampling, *beams, *[len(AMPLITUDES)] * weights, self.phases**weights

    def check(self, rank: int, wideband: IntArray) -> None:
        if (np.diff(np.sort(wideband[:, 2 : 2 + self._count])) == 0).any():
            raise InputError("feedback.wideband names a beam twice; expected different beams")
        if (self._levels(rank, wideband).max(axis=-1) != STRONGEST).any():
            raise InputError(
                f"feedback.wideband has a layer without the strongest amplitude, {STRONGEST}; "
                "every layer up to the report's rank needs one"
            )

    def pmi_bits(self, rank: int, wideband: IntArray, subbands: int) -> IntArray:
        weights = 2 * self._count
        beams = math.prod(self.oversampling), math.comb(self.ports // 2, self._count)
        amplitudes = bits_for(weights) + bits_for(len(AMPLITUDES)) * (weights - 1)
        phases = np.count_nonzero(self._levels(rank, wideband), axis=(1, 2)) - rank
        whole_band = sum(map(bits_for, beams)) + rank * amplitudes
        return np.asarray(whole_band + subbands * phases * bits_for(self.phases))

    def rank_bits(self, most: int) -> int:
        """With the count of non-zero amplitudes of each allowed layer (TS 38.212, 6.3.1.1.2)."""
        return bits_for(most) + most * bits_for(2 * self._count - 1)

    def wideband_beams(self, rank: int, wideband: IntArray) -> ComplexArray:
        power = unit(AMPLITUDES[self._levels(rank, wideband)]).real ** 2
        power = power.reshape(len(wideband), -1, self._count).sum(axis=1)
        return np.asarray(self._beams(wideband) * np.sqrt(power)[..., None])

    def layers(self, rank: int, wideband: IntArray, pmi: IntArray) -> ComplexArray:
        digits = pmi[..., None, None] // self._digit_values(rank) % self.phases
        turns = np.exp(2j * np.pi * np.arange(self.phases) / self.phases)
        weights = unit(AMPLITUDES[self._levels(rank, wideband)])[:, None] * turns[digits]
        layers = weights.reshape(len(pmi), -1, self._count) @ self._beams(wideband)
        return np.asarray(layers.reshape(*pmi.shape, rank, self.ports))

    def search(self, links: ComplexArray, most: int) -> list[Choice]:
        """Take the strongest beams, and round each subband's eigenvectors within their span."""
        beams = self._strongest_beams(self.long_term(links))
        halves = links.reshape(len(links), -1, self.ports // 2) @ self._beams(beams).mT
        rows = halves.reshape(*links.shape[:2], -1, 2 * self._count)
        vectors = np.linalg.eigh(rows.conj().mT @ rows)[1].mT[:, :, ::-1][:, :, :most]
        amplitude = np.sqrt(np.mean(abs(vectors) ** 2, axis=1))
        strongest = amplitude.argmax(axis=-1, keepdims=True)
        amplitude /= amplitude.max(axis=-1, keepdims=True)
        levels = abs(amplitude[..., None] - AMPLITUDES).argmin(axis=-1)
        phase = np.angle(vectors * np.take_along_axis(vectors, strongest[:, None], -1).conj())
        digits = np.rint(phase * self.phases / (2 * np.pi)).astype(np.int64) % self.phases
        digits *= levels[:, None] > 0

        found = []
        for rank in range(1, most + 1):
            unused = (0, 0), (0, self.highest_rank - rank), (0, 0)
            wideband = np.hstack([beams, np.pad(levels[:, :rank], unused).reshape(len(links), -1)])
            pmi = (digits[:, :, :rank] * self._digit_values(rank)).sum(axis=(2, 3))
            received = through(links, self.layers(rank, wideband, pmi) / rank**0.5)
            found.append(Choice(wideband, pmi, sinr_of(mean_error(received))))
        return found

    def _strongest_beams(self, long_term: FloatArray) -> IntArray:
        """The rotation and its beams that carry the most power, ``[link, 2 + beams]``."""
        *rotations, places, _ = self._rotations.shape
        power = (long_term @ self._outer_products.T).reshape(len(long_term), -1, places)
        # Among rotations that carry the same, prefer the one that puts most into its first beams.
        carried = np.sort(power)[..., -self._count :] @ (1 + 1e-6 * np.arange(self._count))
        rotation = carried.argmax(axis=-1)
        beams = np.argsort(power[np.arange(len(power)), rotation])[:, -self._count :]
        return np.column_stack([*np.unravel_index(rotation, rotations), np.sort(beams)])

    @property
    def _count(self) -> int:
        assert self.beams is not None
        return self.beams

    @cached_property
    def _rotations(self) -> ComplexArray:
        """Orthonormal bases of one polarisation, ``[q1, q2, beam, place]``."""
        places, (across, up) = self.ports // 2, self.oversampling
        grid = self.grid.reshape(self.columns, across, self.rows, up, places) / places**0.5
        return grid.transpose(1, 3, 0, 2, 4).reshape(across, up, places, places)

    @cached_property
    def _outer_products(self) -> FloatArray:
        """``v vᴴ``, ``[rotation × beam, flat]``."""
        return gram_of(self._rotations.reshape(-1, 1, self.ports // 2).conj())

    def _beams(self, wideband: IntArray) -> ComplexArray:
        """``[link, beam, place]``."""
        return self._rotations[wideband[:, :1], wideband[:, 1:2], wideband[:, 2 : 2 + self._count]]

    def _levels(self, rank: int, wideband: IntArray) -> IntArray:
        """The amplitudes' indices, ``[link, layer, weight]``."""
        levels = wideband[:, 2 + self._count :]
        return levels.reshape(len(wideband), self.highest_rank, -1)[:, :rank]

    def _digit_values(self, rank: int) -> IntArray:
        return self.phases ** np.arange(2 * self._count * rank, dtype=np.int64).reshape(rank, -1)
