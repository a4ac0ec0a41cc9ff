"""Compiled loops that sum weighed rays into frequency responses, and blend those over time."""

import math
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.decorators import bare, entry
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
    rows = out.reshape(*out.shape[:2], -1, out.shape[-1])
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
    paths: Paths, links: IntArray, times: FloatArray, frequencies: FloatArray, out: ComplexArray
) -> None:
    clusters, _, _, rays = paths.amplitude.shape
    amplitude = paths.amplitude.reshape(clusters, -1, rays)
    rotation = np.empty((len(times), rays), np.complex64)
    ramp = np.empty(len(frequencies), np.complex64)
    for link in links:
        out[link] = 0
        for cluster in range(paths.first[link], paths.first[link + 1]):
            for time in range(len(times)):
                _phasors(times[time], paths.doppler[cluster], rotation[time])
            spread = paths.delay_spread[cluster]
            for tap in range(3 if spread > 0 else 1):
                _phasors(-paths.delay[cluster] - TAP_DELAY[tap] * spread, frequencies, ramp)
                last = TAP_START[tap + 1] if spread > 0 else rays
                _add_tap(amplitude[cluster], rotation, TAP_START[tap], last, ramp, out[link])


@bare
def _add_tap(
    amplitude: ComplexArray,
    rotation: ComplexArray,
    first: int,
    last: int,
    ramp: ComplexArray,
    response: ComplexArray,
) -> None:
    """Sum a tap's rays for each instant and pair of antennas, and spread that over frequency."""
    for time in range(len(response)):
        for pair in range(len(amplitude)):
            gain = np.complex64(0)
            for index in range(np.uintp(first), np.uintp(last)):
                ray = np.uintp(TAP_RAYS[index])
                gain += amplitude[pair, ray] * rotation[time, ray]
            row = response[time, pair]
            for prb in range(len(row)):
                row[prb] += gain * ramp[prb]


@bare
def _phasors(seconds: float, frequencies: FloatArray, out: ComplexArray) -> None:
    """``exp(j 2π f t)``, from the half angle. The C library's sine does not vectorise."""
    for index in range(len(out)):
        turns = seconds * frequencies[index]
        x = np.float32(turns - np.rint(turns))
        square = x * x
        cos = sin = np.float32(0)
        for coefficient in _COS:
            cos = cos * square + coefficient
        for coefficient in _SIN:
            sin = sin * square + coefficient
        sin *= x
        out[index] = complex(cos * cos - sin * sin, (cos + cos) * sin)
