"""NR's Type I single-panel codebook, mode 1 (TS 38.214, 5.2.2.2.1).

Every layer's beam is ``(x; r jⁿ x)`` over the two polarisations. The vector ``x`` holds for the
whole band, ``n`` is a subband's ``pmi``, and the sign ``r`` belongs to the layer.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.feedback.base import Choice
from dps_rrm.feedback.panel import OVERSAMPLING, Panel
from dps_rrm.feedback.search import first_least, gram_of, mean_error, sinr_of, through

SHORTLIST = 8
"""For each layer, the wideband choices with the most long-term power that are scored in full."""

_SIGNS = {1: (1,), 2: (1, -1), 3: (1, 1, -1), 4: (1, 1, -1, -1)}
# The second beam's offset from the first, in orthogonal beams along columns and rows.
_OFFSETS_ABOVE_RANK_TWO = {
    (2, 1): "10",
    (4, 1): "10 20 30",
    (6, 1): "10 20 30 40",
    (2, 2): "10 01 11",
    (3, 2): "10 01 11 20",
}


@dataclass(frozen=True)
class TypeI(Panel):
    """NR's Type I codebook for a single panel, in mode 1 (3GPP TS 38.214, 5.2.2.2.1).

    A precoder has 1 to 4 layers. It is made of one or two beams from an oversampled discrete
    Fourier transform (DFT), which hold for the whole band, and of a phase between the two
    polarisations for each subband. A report's ``wideband`` indices are the standard's
    ``(i1,1, i1,2, i1,3)``, and its ``pmi`` is that phase's index, ``i2``.

    The array has ``2 × columns × rows`` ports, from 2 to 32. They are numbered by polarisation,
    then by column, then by row, as in Sionna.

    Args:
        columns: The number of columns of cross-polarised antenna pairs, ``N1``.
        rows: The number of rows of such pairs, ``N2``.
        max_qam: The highest modulation, 64 or 256. It selects the table of channel quality
            indicators (CQIs).

    Raises:
        ValueError: NR has no codebook for this array. The message names the nearest that has one.
    """

    def sizes(self, rank: int) -> tuple[int, ...]:
        return *_vectors(self, rank).shape[:3], 4 if rank == 1 else 2

    def wideband_beams(self, rank: int, wideband: IntArray) -> ComplexArray:
        return _vectors(self, rank)[*wideband.T]

    def layers(self, rank: int, wideband: IntArray, pmi: IntArray) -> ComplexArray:
        upper = self.wideband_beams(rank, wideband)[:, None] / self.ports**0.5
        lower = upper * (1j ** pmi[..., None] * _SIGNS[rank])[..., None]
        return np.concatenate(np.broadcast_arrays(upper, lower), axis=-1)

    def search(self, links: ComplexArray, most: int) -> list[Choice]:
        long_term, ranks = self.long_term(links), range(1, most + 1)
        return [self._best(links, rank, self._shortlist(long_term, rank)) for rank in ranks]

    def _shortlist(self, long_term: FloatArray, rank: int) -> IntArray:
        """The best wideband indices if layers did not disturb each other, ``[link, entry, 3]``."""
        power = (long_term @ _outer_products(self, rank).T).reshape(
            len(long_term), -1, min(rank, 2)
        )
        error = (1 / (1 + power.clip(0) / (rank * self.ports))).sum(axis=-1)
        count = min(SHORTLIST * rank, error.shape[1])
        best = np.sort(np.argpartition(error, count - 1)[:, :count])
        return np.stack(np.unravel_index(best, self.sizes(rank)[:3]), axis=-1)

    def _best(self, links: ComplexArray, rank: int, listed: IntArray) -> Choice:
        """The entry with the greatest sum of ``log(1 + SINR)``, each subband at its best phase."""
        count, entries, phases = *listed.shape[:2], self.sizes(rank)[3]
        pmi = np.broadcast_to(np.arange(phases), (count * entries, phases))
        beams = self.layers(rank, listed.reshape(-1, 3), pmi) / rank**0.5
        beams = beams.reshape(count, -1, rank, self.ports).swapaxes(1, 2)
        received = through(links, beams.reshape(count, 1, -1, self.ports))
        error = mean_error(received.reshape(*links.shape[:4], rank, entries, phases))
        best = first_least(np.exp(np.log(error.min(axis=-1)).mean(axis=1)), axis=-1)
        link = np.arange(count)
        error = error[link, :, best]
        return Choice(listed[link, best], first_least(error, axis=-1), sinr_of(error.min(axis=-1)))


@cache
def _vectors(book: TypeI, rank: int) -> ComplexArray:
    """Every layer's ``x``, ``[i1,1, i1,2, i1,3, layer, place]``."""
    grid = book.grid
    if rank == 1:
        return grid[:, :, None, None]
    if rank > 2 and book.ports >= 16:
        half = grid[::2, :, None, : book.ports // 4]
        turn = np.exp(1j * np.pi * np.arange(4) / 4)[:, None]
        pair = [np.concatenate(np.broadcast_arrays(half, s * turn * half), -1) for s in (1, -1)]
    else:
        shifts = [[-OVERSAMPLING * int(k) for k in offset] for offset in _offsets(book, rank)]
        second = np.stack([np.roll(grid, shift, axis=(0, 1)) for shift in shifts], axis=2)
        pair = [np.broadcast_to(grid[:, :, None], second.shape), second]
    return np.stack((pair * 2)[:rank], axis=3)


def _offsets(book: TypeI, rank: int) -> list[str]:
    """Tables 5.2.2.2.1-3 and -4."""
    if rank > 2:
        return _OFFSETS_ABOVE_RANK_TWO[book.columns, book.rows].split()
    if book.rows == 1:
        return ["00", "10", "20", "30"][: book.columns]
    return ["00", "10", "01", "11" if book.columns == book.rows else "20"]


@cache
def _outer_products(book: TypeI, rank: int) -> FloatArray:
    """``x xᴴ`` of the first two layers, which the others repeat, ``[entry × layer, flat]``."""
    return gram_of(_vectors(book, rank)[..., :2, :].reshape(-1, 1, book.ports // 2).conj())
