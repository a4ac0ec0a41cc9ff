"""Compiled loops that sum weighed rays into frequency responses, and blend those over time."""

import math
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import bare, entry, step
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.interpolation import WINDOWS_KEPT, Window
from dps_rrm.radio.paths import Paths
from dps_rrm.radio.recent import Recent

# A strong cluster arrives as three taps (TR 38.901, table 7.5-5): their rays, and their delays in
# units of the cluster's delay spread.
_TAP_RAYS = np.array([0, 1, 2, 3, 4, 5, 6, 7, 18, 19, 8, 9, 10, 11, 16, 17, 12, 13, 14, 15])
_TAP_START = (0, 10, 16, 20)
_TAP_DELAY = (0.0, 1.28, 2.56)

# Taylor series of cos(πx) and sin(πx)/x in x², highest power first; exact to 1e-7 for |x| ≤ 1/2.
_COS = tuple(np.float32((-(np.pi**2)) ** n / math.factorial(2 * n)) for n in range(6, -1, -1))
_SIN = tuple(
    np.float32(np.pi * (-(np.pi**2)) ** n / math.factorial(2 * n + 1)) for n in range(5, -1, -1)
)


class Samples(NamedTuple):
    """Some links' responses at a few instants, ``[links, times, ut_ant, bs_ant, prb]``."""

    user: IntArray
    point: IntArray
    response: ComplexArray

    def blend(self, weights: FloatArray, scale: FloatArray, frame: ComplexArray, add: bool) -> None:
        """Weigh the instants into the links' places in ``[ut, ut_ant, bs, bs_ant, prb]``.

        Unlike BLAS, this gives the same bits with any number of threads.

        Args:
            scale: A factor for each link, ``[ut, bs]``.
            add: Add to what the frame holds, rather than replace it.
        """
        user, point, response = self
        rows, target = (x.reshape(*x.shape[:3], -1).view(np.float32) for x in (response, frame))
        run_in_slices(
            lambda start, stop: _blend(
                user[start:stop], point[start:stop], weights, scale, rows[start:stop], target, add
            ),
            len(rows),
            rows[0].nbytes / 10_000,
        )


class FadingLinks:
    """Links to users of one speed, summed at a few instants of a window and blended in between."""

    def __init__(self, paths: Paths, window: Window, radio: Radio) -> None:
        self.paths = paths
        self._window, self._radio = window, radio
        self._samples: Recent[Samples] = Recent(WINDOWS_KEPT)

    def write(self, tti: int, scale: FloatArray, frame: ComplexArray, add: bool) -> None:
        """Put the links' responses in their places, as ``Samples.blend`` does."""
        start = tti - tti % len(self._window.weights)
        samples = self._samples.get(start, self._sample)
        samples.blend(self._window.weights[tti - start], scale, frame, add)

    def _sample(self, start: int) -> Samples:
        times = (start + self._window.instants) * self._radio.tti_s
        response = sum_paths(self.paths, times, self._radio.frequencies_hz)
        return Samples(self.paths.user, self.paths.point, response)


def sum_paths(paths: Paths, times: FloatArray, frequencies: FloatArray) -> ComplexArray:
    """The links' responses, ``[links, times, ut_ant, bs_ant, prb]``."""
    shape = len(paths.user), len(times), *paths.amplitude.shape[1:3], len(frequencies)
    out = np.empty(shape, np.complex64)
    rows = out.reshape(*shape[:2], -1, shape[-1]).view(np.float32)
    run_in_slices(
        lambda start, stop: _sum_paths(paths, times, frequencies, rows, start, stop),
        len(out),
        paths.amplitude.size * len(times) / len(out) / 500,
    )
    return out


@entry
def _blend(
    user: IntArray,
    point: IntArray,
    weights: FloatArray,
    scale: FloatArray,
    samples: FloatArray,
    frame: FloatArray,
    add: bool,
) -> None:
    for link in range(len(samples)):
        factor = scale[user[link], point[link]]
        for time in range(len(weights)):
            for ut_ant in range(samples.shape[2]):
                weight, sample = factor * weights[time], samples[link, time, ut_ant]
                row = frame[user[link], ut_ant, point[link]]
                if time == 0 and not add:
                    row[: len(sample)] = 0
                for index in range(len(sample)):
                    row[index] += weight * sample[index]


@entry
def _sum_paths(
    paths: Paths, times: FloatArray, frequencies: FloatArray, out: FloatArray, start: int, stop: int
) -> None:
    clusters, _, _, rays = paths.amplitude.shape
    amplitude = paths.amplitude.reshape(clusters, -1, rays)
    for link in range(start, stop):
        _sum_link(paths, amplitude, link, times, frequencies, out[link])


@step
def _sum_link(
    paths: Paths,
    amplitude: ComplexArray,
    link: int,
    times: FloatArray,
    frequencies: FloatArray,
    response: FloatArray,
) -> None:
    """Sum one link's clusters into ``[times, antenna pairs, 2 × prb]``."""
    rays = amplitude.shape[2]
    turns = np.empty(len(times) * rays)
    rotation = np.empty((2, len(turns)), np.float32)
    delay_turns = np.empty(len(frequencies))
    ramp = np.empty((2, len(frequencies)), np.float32)
    basis = np.empty((2, 2 * len(frequencies)), np.float32)
    response[:] = 0
    for cluster in range(paths.first[link], paths.first[link + 1]):
        for time in range(len(times)):
            for ray in range(rays):
                turns[time * rays + ray] = times[time] * paths.doppler[cluster, ray]
        _cos_sin(turns, rotation)
        spread = paths.delay_spread[cluster]
        for tap in range(3 if spread > 0 else 1):
            delay = paths.delay[cluster] + _TAP_DELAY[tap] * spread
            for prb in range(len(frequencies)):
                delay_turns[prb] = -delay * frequencies[prb]
            _cos_sin(delay_turns, ramp)
            _interleave(ramp, basis)
            last = _TAP_START[tap + 1] if spread > 0 else rays
            _add_tap(amplitude[cluster], rotation, _TAP_START[tap], last, basis, response)


@bare
def _add_tap(
    amplitude: ComplexArray,
    rotation: FloatArray,
    first: int,
    last: int,
    basis: FloatArray,
    response: FloatArray,
) -> None:
    """Sum a tap's rays for each instant and pair of antennas, and spread that over frequency."""
    pairs, rays = amplitude.shape
    for time in range(len(response)):
        for pair in range(pairs):
            real = imag = np.float32(0)
            for index in range(np.uintp(first), np.uintp(last)):
                ray = np.uintp(_TAP_RAYS[index])
                value, column = amplitude[pair, ray], np.uintp(time * rays) + ray
                cos, sin = rotation[0, column], rotation[1, column]
                real += value.real * cos - value.imag * sin
                imag += value.real * sin + value.imag * cos
            row = response[time, pair]
            for part in range(len(row)):
                row[part] += real * basis[0, part] + imag * basis[1, part]


@bare
def _interleave(ramp: FloatArray, basis: FloatArray) -> None:
    """Lay out a phasor and j times that phasor as (real, imaginary) pairs."""
    for index in range(ramp.shape[1]):
        cos, sin = ramp[0, index], ramp[1, index]
        basis[0, 2 * index], basis[0, 2 * index + 1] = cos, sin
        basis[1, 2 * index], basis[1, 2 * index + 1] = -sin, cos


@bare
def _cos_sin(turns: FloatArray, out: FloatArray) -> None:
    """Cosine and sine of 2π × turns, from the half angle. The C library's do not vectorise."""
    for index in range(len(turns)):
        x = np.float32(turns[index] - np.rint(turns[index]))
        square = x * x
        cos = sin = np.float32(0)
        for coefficient in _COS:
            cos = cos * square + coefficient
        for coefficient in _SIN:
            sin = sin * square + coefficient
        sin *= x
        out[0, index], out[1, index] = cos * cos - sin * sin, (cos + cos) * sin
