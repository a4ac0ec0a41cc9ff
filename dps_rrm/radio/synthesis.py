"""Compiled loops that sum weighed rays into frequency responses, and blend those over time."""

import math
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import bare, entry, step
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.interpolation import SAMPLES_PER_WINDOW, WINDOWS_KEPT, Window
from dps_rrm.radio.paths import Paths
from dps_rrm.radio.rays import TAP_DELAY, TAP_RAYS, TAP_START
from dps_rrm.radio.recent import Recent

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

    @classmethod
    def blank(cls, paths: Paths, times: int, prbs: int) -> "Samples":
        shape = len(paths.user), times, *paths.amplitude.shape[1:3], prbs
        return cls(paths.user, paths.point, np.empty(shape, np.complex64))

    def blend(self, links: IntArray, weights: FloatArray, target: "Target") -> None:
        """Weigh the instants of some links into their places in a frame.

        Unlike BLAS, this gives the same bits with any number of threads.
        """
        user, point, response = self
        rows, frame = (
            x.reshape(*x.shape[:3], -1).view(np.float32) for x in (response, target.frame)
        )
        run_in_slices(
            lambda start, stop: _blend(
                links[start:stop], user, point, weights, target.scale, rows, frame, target.add
            ),
            len(links),
            rows[0].nbytes / 10_000,
        )


class Target(NamedTuple):
    """Where responses go.

    Attributes:
        frame: ``[num_ut, ut_ant, num_bs, bs_ant, prb]``.
        users: Those whose rows are wanted, ``[num_ut]``.
        scale: A factor for each link, ``[num_ut, num_bs]``.
        add: Add to what the frame holds, rather than replace it.
    """

    frame: ComplexArray
    users: BoolArray
    scale: FloatArray
    add: bool = False


class FadingLinks:
    """Links to users of one speed, summed at a few instants of a window and blended in between."""

    def __init__(self, paths: Paths, window: Window, radio: Radio) -> None:
        self.paths = paths
        self._window, self._radio = window, radio
        self._samples: Recent[tuple[Samples, BoolArray]] = Recent(WINDOWS_KEPT)

    def write(self, tti: int, target: Target) -> None:
        """Put the wanted links into the frame. Each is summed when a window first wants it."""
        links = np.flatnonzero(target.users[self.paths.user])
        if not len(links):
            return
        start = tti - tti % len(self._window.weights)
        samples, summed = self._samples.get(start, self._blank)
        if len(missing := links[~summed[links]]):
            times = (start + self._window.instants) * self._radio.tti_s
            sum_paths(self.paths, missing, times, self._radio.frequencies_hz, samples.response)
            summed[missing] = True
        samples.blend(links, self._window.weights[tti - start], target)

    def _blank(self, _start: int) -> tuple[Samples, BoolArray]:
        samples = Samples.blank(self.paths, len(self._window.instants), self._radio.num_prb)
        return samples, np.zeros(len(samples.user), bool)


def sum_paths(
    paths: Paths, links: IntArray, times: FloatArray, frequencies: FloatArray, out: ComplexArray
) -> None:
    """Write these links' responses to their rows of ``[links, times, ut_ant, bs_ant, prb]``."""
    rows = out.reshape(*out.shape[:2], -1, out.shape[-1]).view(np.float32)
    run_in_slices(
        lambda start, stop: _sum_paths(paths, links[start:stop], times, frequencies, rows),
        len(links),
        paths.amplitude.size * len(times) / len(out) / 500,
    )


@entry
def _blend(
    links: IntArray,
    user: IntArray,
    point: IntArray,
    weights: FloatArray,
    scale: FloatArray,
    samples: FloatArray,
    frame: FloatArray,
    add: bool,
) -> None:
    for link in links:
        factor = scale[user[link], point[link]]
        for ut_ant in range(samples.shape[2]):
            row, sample = frame[user[link], ut_ant, point[link]], samples[link]
            for index in range(sample.shape[2]):
                total = weights[0] * sample[0, ut_ant, index]
                if len(weights) > 1:  # A loop of known length is unrolled, and reads memory once.
                    for time in range(1, SAMPLES_PER_WINDOW):
                        total += weights[time] * sample[time, ut_ant, index]
                row[index] = factor * total + (row[index] if add else np.float32(0))


@entry
def _sum_paths(
    paths: Paths, links: IntArray, times: FloatArray, frequencies: FloatArray, out: FloatArray
) -> None:
    clusters, _, _, rays = paths.amplitude.shape
    amplitude = paths.amplitude.reshape(clusters, -1, rays)
    for link in links:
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
            delay = paths.delay[cluster] + TAP_DELAY[tap] * spread
            for prb in range(len(frequencies)):
                delay_turns[prb] = -delay * frequencies[prb]
            _cos_sin(delay_turns, ramp)
            _interleave(ramp, basis)
            last = TAP_START[tap + 1] if spread > 0 else rays
            _add_tap(amplitude[cluster], rotation, TAP_START[tap], last, basis, response)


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
                ray = np.uintp(TAP_RAYS[index])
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
