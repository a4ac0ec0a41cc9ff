"""The tables of the standards: LTE's precoders (TS 36.211, 6.3.4.2.3), and the CQIs.

On a cross-polarised array ports 0 and 1 are one polarisation and 2 and 3 the other, which is also
how Sionna numbers its antennas.
"""

from functools import cache

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray

PORTS = (2, 4)
MAX_POINTS = 3
CQI_BITS, SUBBAND_CQI_BITS = 4, 2
SUBBAND_CQI_STEPS = -1, 2
"""How far a subband's CQI can lie below and above that of the band (TS 38.214, table 5.2.2.1-1)."""

_16_QAM = 1.4766, 1.9141, 2.4063
_64_QAM = 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547
CQI_TABLES = {
    64: np.array([0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, *_16_QAM, *_64_QAM]),
    256: np.array([0, 0.1523, 0.3770, 0.8770, *_16_QAM, *_64_QAM, 6.2266, 6.9141, 7.4063]),
}
"""Bits for each resource element and layer, by the highest modulation. CQI 0 is out of range.

They are tables 5.2.2.1-2 and -3 of TS 38.214. The first is also LTE's (TS 36.213, 7.2.3-1).
"""


def least_sinr(efficiency: FloatArray) -> FloatArray:
    """The SINR that a CQI needs: 2 dB above Shannon's bound, which is near Sionna's 10% BLER."""
    return 10**0.2 * (2**efficiency - 1)


_A, _B = (1 + 1j) / 2**0.5, (1 - 1j) / 2**0.5
# The Householder vector, and the columns for ranks 1 to 4.
_FOUR_PORTS = (
    ((1, -1, -1, -1), "1 14 124 1234"),
    ((1, -1j, 1, 1j), "1 12 123 1234"),
    ((1, 1, -1, 1), "1 12 123 3214"),
    ((1, 1j, 1, -1j), "1 12 123 3214"),
    ((1, -_A, -1j, _B), "1 14 124 1234"),
    ((1, _B, 1j, -_A), "1 14 124 1234"),
    ((1, _A, -1j, -_B), "1 13 134 1324"),
    ((1, -_B, 1j, _A), "1 13 134 1324"),
    ((1, -1, 1, 1), "1 12 124 1234"),
    ((1, -1j, -1, -1j), "1 14 134 1234"),
    ((1, 1, 1, -1), "1 13 123 1324"),
    ((1, 1j, -1, 1j), "1 13 134 1324"),
    ((1, -1, -1, 1), "1 12 123 1234"),
    ((1, -1, 1, -1), "1 13 123 1324"),
    ((1, 1, -1, -1), "1 13 123 3214"),
    ((1, 1, 1, 1), "1 12 123 1234"),
)
_TWO_PORTS = {1: (1, -1, 1j, -1j), 2: (1, 1j)}


@cache
def bases(ports: int, rank: int) -> ComplexArray:
    """Unitary ``[pmi, port, column]``. The precoder is the first ``rank`` columns over √rank."""
    if ports == 2:
        return np.array([[[1, 1], [x, -x]] for x in _TWO_PORTS[rank]], np.complex128) / 2**0.5
    matrices = []
    for vector, columns in _FOUR_PORTS:
        order = [int(digit) - 1 for digit in dict.fromkeys(columns.split()[rank - 1] + "1234")]
        matrices.append((np.eye(4) - np.outer(vector, np.conj(vector)) / 2)[:, order])
    return np.array(matrices, np.complex128)
