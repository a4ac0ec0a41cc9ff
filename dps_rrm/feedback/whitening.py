"""What a terminal measures: each reported link, whitened against the interference it assumes."""

from collections.abc import Iterator

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import entry
from dps_rrm.numerics.threads import run_in_slices

MAX_SAMPLES = 12
"""Samples of a subband on which a terminal measures."""
LOADING = 1e-6
"""Share of the interference that no receiver rejects, since single precision cannot place it."""
CHUNK = 2**17
"""Entries of the links that are handed on at once, so that they stay in the processor's cache."""


def whitened(
    h: ComplexArray, edges: IntArray, snr: FloatArray, point: IntArray
) -> Iterator[tuple[slice, ComplexArray]]:
    """Some users at a time, with their links, ``[user, report, subband, sample, ut_ant, ant]``.

    Each link is whitened against the noise and all other points but those reported before it.

    Args:
        h: ``h_freq``.
        edges: Of the subbands.
        snr: The power of each port over the user's noise, ``[batch × num_ut, num_bs]``.
        point: What each report is about, or -1, ``[batch × num_ut, report]``.
    """
    samples, place = _samples(h, edges)
    is_reported = (point[..., None] == np.arange(snr.shape[1])).any(axis=1)
    outside = _received(samples, snr * ~is_reported)
    checks.refuse_non_finite(h, outside.real)
    outside = np.moveaxis(outside[..., place].sum(axis=-1), -1, 1)
    amplitude = np.sqrt(np.take_along_axis(snr, point, axis=1)) * (point >= 0)
    step = max(CHUNK // (point.shape[1] * place.size * h.shape[2] * h.shape[4]), 1)
    for start in range(0, len(point), step):
        users = slice(start, start + step)
        own = samples[np.arange(len(point))[users, None], :, point[users]].take(place, axis=-1)
        own = np.ascontiguousarray(own.transpose(0, 1, 4, 2, 5, 3), np.complex128)
        own *= amplitude[users].reshape(*own.shape[:2], 1, 1, 1, 1)
        yield users, _whiten(own, outside[users]).swapaxes(-2, -3)


def _whiten(own: ComplexArray, outside: ComplexArray) -> ComplexArray:
    """``[user, report, subband, ut_ant, sample, ant]`` against ``outside`` and later reports."""
    receivers, count = own.shape[3:5]
    rows = own.reshape(*own.shape[:4], -1)
    later = np.vecdot(rows[:, 1:, :, None], rows[:, 1:, :, :, None])
    heard = np.concatenate([later, outside[:, None]], axis=1)
    heard = heard[:, ::-1].cumsum(axis=1)[:, ::-1] / count
    floor = 1 + LOADING * np.einsum("...ii->...", heard.real)
    lower = np.linalg.cholesky(heard + floor[..., None, None] * np.eye(receivers))
    return np.asarray(np.linalg.inv(lower) @ rows).reshape(own.shape)


def _samples(h: ComplexArray, edges: IntArray) -> tuple[ComplexArray, IntArray]:
    """``h`` with one axis of users and one of samples, and the samples that each subband measures.

    Their places, ``[subband, sample]``, are spread over the subband's frequencies and symbols.
    """
    batch, num_ut, *links, symbols, subcarriers = h.shape
    sample = np.arange(min(edges[1] * symbols, MAX_SAMPLES))
    offset = (2 * sample + 1) * np.diff(edges)[:, None] // (2 * len(sample))
    used, place = np.unique(
        sample % symbols * subcarriers + edges[:-1, None] + offset, return_inverse=True
    )
    samples = h.reshape(batch * num_ut, *links, symbols * subcarriers)
    if len(used) < samples.shape[-1]:
        samples = samples.take(used, axis=-1)
    samples.flags.writeable = False  # So that the kernel is compiled for one type of array.
    return samples, place


def _received(samples: ComplexArray, snr: FloatArray) -> ComplexArray:
    """``Σ snr H Hᴴ`` over the points, ``[user, ut_ant, ut_ant, sample]``."""
    users, receivers, *_, count = samples.shape
    total = np.zeros((users, receivers, receivers, count), np.complex128)

    def work(start: int, stop: int) -> None:
        _add_received(samples[start:stop], snr[start:stop], total[start:stop])

    run_in_slices(work, users, cost_us=5e-4 * receivers * samples[:1].size)
    return total


@entry
def _add_received(h: ComplexArray, snr: FloatArray, total: ComplexArray) -> None:
    link = np.empty(h.shape[4], h.dtype)
    for user in range(len(h)):
        for point in range(h.shape[2]):
            for r in range(h.shape[1]):
                for o in range(r + 1):
                    for k in range(len(link)):
                        link[k] = 0
                    for port in range(h.shape[3]):
                        first, second = h[user, r, point, port], h[user, o, point, port]
                        for k in range(len(link)):
                            link[k] += first[k] * second[k].conjugate()
                    for k in range(len(link)):
                        total[user, r, o, k] += snr[user, point] * link[k]
        for r in range(h.shape[1]):
            for o in range(r):
                for k in range(len(link)):
                    total[user, o, r, k] = total[user, r, o, k].conjugate()
