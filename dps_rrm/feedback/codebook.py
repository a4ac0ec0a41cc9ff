"""LTE's precoders (TS 36.211, 6.3.4.2.3) and CQIs (TS 36.213, table 7.2.3-1).

On a cross-polarised array ports 0 and 1 are one polarisation and 2 and 3 the other, which is also
how Sionna numbers its antennas.
"""

from functools import cache

import numpy as np

from dps_rrm.arrays import ComplexArray

PORTS = (2, 4)
MAX_POINTS = 3
CQI_BITS = 4

CQI_EFFICIENCY = np.concatenate(
    [
        [0.0],
        [0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758],
        [1.4766, 1.9141, 2.4063],
        [2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547],
    ]
)
"""Bits for each resource element and layer; CQI 0 is out of range."""
CQI_SINR = 10**0.2 * (2**CQI_EFFICIENCY - 1)
"""The least SINR of each CQI: 2 dB above Shannon's bound, near Sionna's 10% BLER."""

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

SIZES = np.zeros((5, 5), np.int64)
"""The number of precoders, ``[ports, rank]``."""
SIZES[4, 1:], SIZES[2, 1:3] = len(_FOUR_PORTS), [len(x) for x in _TWO_PORTS.values()]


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
