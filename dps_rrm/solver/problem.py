"""A checked, flat batch of instances: what every method takes."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray

GAP = 1e-6
"""Relative distance between objective and lower bound at which an answer is ``OPTIMAL``."""

CEILING = 1e12
"""Without caps, ``INFEASIBLE`` proves a need for this multiple of the interference-free power."""


@dataclass(frozen=True)
class Problem:
    """Instances in physical units and Sionna's channel convention.

    Attributes:
        h: ``[batch, num_ut, num_bs, rank, num_bs_ant]``. User ``i`` receives the power
            ``sum(abs(h[b, i, q] @ w) ** 2)`` from beam ``w`` at point ``q``. A flat channel has
            rank 1; more rows are a factor of a covariance.
        sinr_target: Linear, ``[batch, num_ut]``. The compiled methods skip a user with target 0.
        noise_power: W, ``[batch, num_ut]``.
        candidates: ``[batch, num_ut, num_bs]``.
        weights: ``[batch, num_bs]``.
        max_power: W, ``[batch, num_bs]``; ``inf`` where there is no cap.
        coherent: A row of ``h`` spans all points, so that their amplitudes add in joint
            transmission. Otherwise the points' channels are uncorrelated, and their powers add.
    """

    h: ComplexArray
    sinr_target: FloatArray
    noise_power: FloatArray
    candidates: BoolArray
    weights: FloatArray
    max_power: FloatArray
    coherent: bool = True

    def __len__(self) -> int:
        return len(self.h)

    def take(self, index: IntArray | BoolArray | slice) -> "Problem":
        """Select instances along the batch axis."""
        arrays = (getattr(self, field.name)[index] for field in fields(self)[:-1])
        return Problem(*arrays, self.coherent)  # type: ignore[call-arg]

    def with_even_prices(self) -> "Problem":
        """Weights μ with ΣμP = 1 and equal terms, at which the least power bounds the margin."""
        return replace(self, weights=1 / (self.max_power * self.max_power.shape[-1]))

    def whitened(self) -> ComplexArray:
        """``h`` over the root of each user's noise power, so that all noise is 1."""
        return self.h / np.sqrt(self.noise_power)[:, :, None, None, None]

    def full_power_snr(self) -> FloatArray:
        """The most SNR that each link can have within its cap, and zero off the candidates."""
        with np.errstate(all="ignore"):  # Gains may overflow, and caps may be infinite.
            gain = (np.abs(self.whitened()) ** 2).sum(axis=(3, 4))
            return np.where(self.candidates & (gain > 0), gain * self.max_power[:, None], 0.0)


def as_input(array: NDArray, dtype: DTypeLike) -> NDArray:
    """Contiguous and read-only: one array type, so one compilation, whatever the caller passes."""
    view = np.ascontiguousarray(array, dtype)
    flags = view.flags
    if flags.writeable or not flags.aligned:
        view = view.view() if flags.aligned else view.copy()
        view.setflags(write=False)
    return view
