"""Compiled loops that sum weighed rays into frequency responses, and blend those over time."""

import math

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.jit.decorators import bare, entry, step
from dps_rrm.radio.paths import Paths
from dps_rrm.solver.threads import run_in_slices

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


def sum_paths(paths: Paths, times: FloatArray, frequencies: FloatArray, out: ComplexArray) -> None:
    """Write the links' responses into ``out``, ``[users, times, ut_ant, bs, bs_ant, prb]``."""
    user_us = paths.amplitude.size * len(times) / len(out) / 500
    run_in_slices(
        lambda start, stop: _sum_paths(
            paths, times, frequencies, out.view(np.float32), start, stop
        ),
        len(out),
        user_us,
    )


def blend(weights: FloatArray, samples: ComplexArray) -> ComplexArray:
    """The product of real weights ``[times]`` with ``[users, times, ...]``, as ``[users, ...]``.

    Unlike BLAS, this gives the same bits with any number of threads.
    """
    out = np.empty((len(samples), *samples.shape[2:]), np.complex64)
    rows = samples.reshape(*samples.shape[:2], -1).view(np.float32)
    target = out.reshape(len(out), -1).view(np.float32)
    run_in_slices(
        lambda start, stop: _blend(weights, rows[start:stop], target[start:stop]),
        len(out),
        rows[0].nbytes / 10_000,
    )
    return out


@entry
def _blend(weights: FloatArray, samples: FloatArray, out: FloatArray) -> None:
    for user in range(len(out)):
        row = out[user]
        row[:] = 0
        for time in range(len(weights)):
            weight, sample = weights[time], samples[user, time]
            for index in range(len(row)):
                row[index] += weight * sample[index]


@entry
def _sum_paths(
    paths: Paths, times: FloatArray, frequencies: FloatArray, out: FloatArray, start: int, stop: int
) -> None:
    masts, sectors = paths.points.shape
    clusters, _, ut_antennas, bs_antennas, rays = paths.amplitude.shape
    amplitude = paths.amplitude.reshape(clusters, -1, rays)
    response = np.empty((len(times), amplitude.shape[1], 2 * len(frequencies)), np.float32)
    by_antenna = response.reshape(len(times), sectors, ut_antennas, bs_antennas, -1)
    for user in range(start, stop):
        for mast in range(masts):
            _sum_link(paths, amplitude, user * masts + mast, times, frequencies, response)
            for time, sector, ut_ant, bs_ant in np.ndindex(by_antenna.shape[:4]):
                source = by_antenna[time, sector, ut_ant, bs_ant]
                target = out[user, time, ut_ant, paths.points[mast, sector], bs_ant]
                for index in range(len(source)):
                    target[index] = source[index]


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
