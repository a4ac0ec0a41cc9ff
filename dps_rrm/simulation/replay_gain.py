"""The long-term gain of a replayed file's links, from the samples that have been played so far.

A file does not say how fast its users move, so no fixed window suits all files. Fading changes a
link's antennas and frequencies differently, while path loss and shadowing change them alike. Each
link's window therefore doubles for as long as fading can explain the change in its power.
"""

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray

_PROBED_ANTENNAS = _PROBED_BANDS = 4
# In standard deviations over the probes. Less mistakes the common fading of closely spaced
# antennas for movement, and more lags behind users who move.
_FADING_LIMIT = 3.0
# A window that is long enough to prove movement already lags, so it is halved so many times.
_HALVINGS = 2


class LongTermGain:
    """Mean power gain of an antenna pair over a window that ends with a given sample.

    Args:
        samples: ``[num_ut, ut_ant, num_bs, bs_ant, time, freq]``; they repeat when they end.
        antennas: Of each point, without its zero padding, ``[num_bs]``.
        window: Its length in samples; 0 lets each link find its own.
    """

    def __init__(self, samples: ComplexArray, antennas: IntArray, window: int) -> None:
        total = (np.abs(samples) ** 2).mean(axis=5, dtype=float).sum(axis=(1, 3))
        pairs = np.outer(samples.any(axis=(2, 3, 4, 5)).sum(axis=1).clip(1), antennas)
        series = np.concatenate([(total / pairs[..., None])[None], _probes(samples)])
        self._sums = np.insert(np.moveaxis(series, -1, 0), 0, 0, axis=0).cumsum(axis=0)
        self._window = window

    def at(self, sample: int) -> FloatArray:
        """``[num_ut, num_bs]``. Beyond the file's end, ``sample`` goes on counting."""
        longest = min(sample + 1, len(self._sums) - 1)
        if self._window or longest == 1:
            length = np.array([min(self._window or 1, longest)])
            return np.asarray(self._last(sample, length)[0, 0] / length)
        lengths = np.minimum(2 ** np.arange(int(longest - 1).bit_length() + 1), longest)
        sums, sizes = self._last(sample, lengths), lengths[:, None, None, None]
        means, added = sums / sizes, np.diff(sums, axis=0) / np.diff(sizes, axis=0)
        doublings = np.cumprod(_differ_by_fading(means[:-1], added.clip(0)), axis=0).sum(axis=0)
        doublings = np.where(doublings < len(added), doublings - _HALVINGS, doublings).clip(0)
        return np.take_along_axis(means[:, 0], doublings[None], axis=0)[0]

    def _last(self, sample: int, lengths: IntArray) -> FloatArray:
        """Sums of the last so many samples, ``[length, total and probes, num_ut, num_bs]``."""
        end = sample % (len(self._sums) - 1) + 1
        start = end - lengths
        sums = self._sums[end] - self._sums[start.clip(0)]
        sums[start < 0] += self._sums[-1] - self._sums[start[start < 0] - 1]
        return np.asarray(sums)


def _probes(samples: ComplexArray) -> FloatArray:
    """Powers of parts of each link that fade differently, ``[probe, num_ut, num_bs, time]``."""
    some = samples[:, :2, :, :_PROBED_ANTENNAS].transpose(1, 3, 0, 2, 4, 5)
    some = some.reshape(-1, *some.shape[2:])[:_PROBED_ANTENNAS]
    if len(some) == some.shape[-1] == 1:
        some = np.concatenate([some.real, some.imag])
    bands = np.array_split(np.abs(some) ** 2, min(some.shape[-1], _PROBED_BANDS), axis=-1)
    return np.concatenate([band.mean(axis=-1, dtype=float) for band in bands])


def _differ_by_fading(newer: FloatArray, older: FloatArray) -> np.ndarray:
    """Whether a link's total differs by no more than its probes scatter, ``[length, ut, bs]``."""
    live = newer + older > 0
    change = np.divide(newer - older, newer + older, out=np.zeros_like(newer), where=live)
    probes, count = change[:, 1:], live[:, 1:].sum(axis=1)
    scatter = ((probes**2).sum(axis=1) - probes.sum(axis=1) ** 2 / count.clip(1)).clip(0)
    freedom = (count - 1).clip(0)
    # One link's few probes can agree by chance, so all links together set a floor.
    pooled = scatter.sum(axis=(1, 2)) / freedom.sum(axis=(1, 2)).clip(1)
    variance = np.maximum(scatter / freedom.clip(1), pooled[:, None, None])
    return np.asarray(change[:, 0] ** 2 <= _FADING_LIMIT**2 * variance)
