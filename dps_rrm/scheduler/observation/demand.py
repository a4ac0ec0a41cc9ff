"""What each user asks of a TTI: the MCSs that are open to it, and what its bits are worth."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.rates import SHANNON, RateTable

HEADROOM = 2.0
"""Level 0 asks for at most this share (3 dB less) of the SINR that a user would have alone."""
BEST_EFFORT = 0.25
"""Where throughput is the aim, a user that cannot reach the lowest threshold is still tried at this
share of it, which four combined transmissions make up for."""

_ONE_TARGET = RateTable([0.0], [1.0])


@dataclass(frozen=True)
class Levels:
    """The fields of ``Problem`` that follow from the options and the outer loop."""

    sinr: FloatArray
    bits: FloatArray
    offset: FloatArray
    elements: FloatArray
    top: IntArray
    fixed: bool

    @classmethod
    def of(cls, options: Options, inputs: Inputs, precoded: bool) -> "Levels":
        """Where beams are ``precoded`` and not designed for a target, no target limits the MCS."""
        batch, num_ut = inputs.noise.shape
        target = checks.spread("sinr_target_db", options.target, batch=batch, num_ut=num_ut).ravel()
        elements, offset = float(options.resource_elements or inputs.symbols), inputs.offset.ravel()
        if options.rate_table is None and not precoded:
            elements_of_bits = elements * np.log1p(target) / np.log(2)
            top = np.ones(len(target), np.int64)
            return cls(*_columns(_ONE_TARGET), offset * target, elements_of_bits, top, True)
        sinr, bits = _columns(options.rate_table or SHANNON)
        limit = target * (np.inf if options.raise_targets or precoded else 1 + 1e-9)
        top = np.maximum(np.searchsorted(sinr[1:], limit, "right"), 1)
        return cls(sinr, bits, offset.copy(), np.full(len(target), elements), top, False)


@lru_cache(maxsize=16)
def _columns(table: RateTable) -> tuple[FloatArray, FloatArray]:
    """The SINR and the bits of each level."""
    row = np.arange(-1, len(table.mcs)).clip(0)
    return 10 ** (table.sinr_db[row] / 10), table.bits_per_re[row]


def demand(
    options: Options, inputs: Inputs, levels: Levels, served: FloatArray, size: IntArray
) -> dict[str, Any]:
    """The fields of ``Problem`` for proportional fairness, or for the call's ``rate_weight``.

    Args:
        options: The scheduler's.
        inputs: The call's.
        levels: The MCSs.
        served: Bits in the fairness window, ``[batch, num_ut]``.
        size: Subcarriers in each subband.
    """
    repeat, elements, bits = inputs.retransmit_size.ravel(), levels.elements, levels.bits
    repeats, layers = repeat > 0, min(options.max_streams, inputs.antennas)
    top = np.where(repeats, inputs.retransmit_row.ravel() + 1, levels.top)
    largest = elements * bits[top] * np.where(repeats, repeat, inputs.csi.shape[-1] * layers)
    backlog = np.where(repeats, largest, np.minimum(inputs.backlog.ravel(), largest))
    # Where power is saved, a TTI's backlog counts as had, so that cheap bits always go first.
    saving = options.rate_table is not None and not options.raising
    weight = curvature = 1 / (served.ravel() + elements * bits[1] + saving * backlog)
    if inputs.rate_weight is not None:
        weight, curvature = np.ones(len(weight)), np.zeros(len(weight))
    for factor in (inputs.rate_weight, inputs.priority if options.raising else None):
        if factor is not None:  # A retransmission is never worthless.
            most = factor.max(axis=-1, keepdims=True)
            weight = (
                weight * np.where(inputs.retransmit_size > 0, most + (most == 0), factor).ravel()
            )
    enough = 1 + np.searchsorted(bits[1:], backlog / (elements * size[-1]))
    return {
        "top": np.minimum(top, enough),
        "backlog": backlog,
        "weight": weight,
        "curvature": curvature,
        "repeat": repeat,
        "repeat_rank": inputs.retransmit_rank.ravel(),
    }
