"""A channel file in place of a Sionna model."""

import logging
import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.errors import InputError
from dps_rrm.files import inspect_channels, read_channels
from dps_rrm.scenario.consistency import MAX_USERS
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.base import MAX_POINTS
from dps_rrm.scenario.sections.channel import Channel
from dps_rrm.simulation.replay_gain import LongTermGain

MAX_ANTENNAS = 256
MAX_UT_ANTENNAS = 8
# The correlation is a mean over the last so many instants, which lie so many TTIs apart.
CORRELATION_INSTANTS, CORRELATION_STRIDE = 32, 8


def file_shape(channel: Channel) -> tuple[int, ...]:
    """``[batch, ut, ut_ant, bs, bs_ant, time, freq]`` from the file's headers, within limits."""
    info = inspect_channels(channel.file, channel.axes, **_reading(channel))
    logging.getLogger(__name__).info("Replaying %s.", info)
    shape = info.shape
    limits = {
        "users": MAX_USERS,
        "antennas a user": MAX_UT_ANTENNAS,
        "points": MAX_POINTS,
        "antennas a point": MAX_ANTENNAS,
    }
    for size, (what, limit) in zip(shape[1:5], limits.items(), strict=True):
        if size > limit:
            raise InputError(
                f"channel.file has {size} {what} and the limit is {limit}; "
                f"check that channel.axes ({channel.axes}) is the file's order"
            )
    return shape


def _reading(channel: Channel) -> dict[str, Any]:
    optional = ("variable", "imag_variable", "antennas_per_point", "fft_size")
    return {name: getattr(channel, name) or None for name in optional} | {
        "gain_db": channel.gain_db
    }


class ReplayedChannel:
    """One batch entry of a file, repeated in time and stretched over the carrier.

    Measuring starts at the first sample. The warm-up plays the file's beginning backwards, so
    users arrive at their first places without a jump, and the channel ages as fast as it will.

    Attributes:
        entry: Its index in the file's batch.
        gain: ``gain_at`` the first measured TTI.
        faint: No link is, ``[num_ut, num_bs]``.
        antennas: Antennas of each point that are not zero padding, ``[num_bs]``.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        channel = scenario.channel
        batch, *_, frequencies = file_shape(channel)
        entries = read_channels(
            channel.file,
            channel.axes,
            conjugate=channel.conjugate,
            nan=channel.nan,
            **_reading(channel),
        )
        self.entry = int(np.random.default_rng(seed).integers(batch))
        self._samples = entries[self.entry].astype(np.complex64)
        prbs = scenario.carrier.prbs
        self._frequency_of_prb = ((np.arange(prbs) + 0.5) * frequencies / prbs).astype(int)
        self._first_tti = scenario.warmup_ttis
        self._step = scenario.carrier.ttis(channel.step_ms)
        self._turn = max(min(scenario.ttis, self._step * self._samples.shape[-2]) - 1, 1)

        radiates = self._samples.any(axis=(0, 1, 4, 5))
        if not radiates.any():
            raise InputError("channel.file holds only zeros: no user has a link")
        self.antennas = np.maximum(radiates.sum(axis=-1), 1)
        window = math.ceil(channel.gain_window_ms / channel.step_ms)
        self._gain = lru_cache(8)(LongTermGain(self._samples, self.antennas, window).at)
        self._overlap = lru_cache(2**16)(partial(_overlap, self._samples))
        self.gain = self.gain_at(self._first_tti)
        self.faint = np.zeros(self.gain.shape, bool)

    def at(self, tti: int, users: BoolArray | None = None) -> ComplexArray:
        """``[1, num_ut, ut_ant, num_bs, bs_ant, 1, prbs]``, of all users whichever are wanted."""
        sample = self._sample(tti) % self._samples.shape[-2]
        return np.take(self._samples[None, ..., sample, None, :], self._frequency_of_prb, axis=-1)

    def gain_at(self, tti: int) -> FloatArray:
        """Long-term power gain of an antenna pair, ``[num_ut, num_bs]``, from no later sample."""
        return self._gain(self._sample(max(tti, 0)))

    def correlation(self, age: int, tti: int = 0) -> float:
        """Over ``age`` TTIs, common phase aside: the links' mean up to ``tti``."""
        lag, part = divmod(age, self._step)
        share = part / self._step
        whole = self._over_samples(lag, tti)
        return (1 - share) * whole + share * self._over_samples(lag + 1, tti) if part else whole

    def _sample(self, tti: int) -> int:
        """The sample that plays in ``tti``, counting on through the file's repetitions."""
        time = tti - self._first_tti
        if time < 0:  # Back and forth, so that a long warm-up meets no sample beyond the run.
            time = self._turn - abs(time % (2 * self._turn) - self._turn)
        return time // self._step

    def _over_samples(self, lag: int, now: int) -> float:
        if not lag:
            return 1.0
        stride = max(CORRELATION_STRIDE, self._step)
        instants = range(max(now, 0) // stride * stride, -1, -stride)[:CORRELATION_INSTANTS]
        pairs = ((self._sample(tti), self._sample(tti - lag * self._step)) for tti in instants)
        total, links = np.sum([self._overlap(*pair) for pair in pairs], axis=0)
        return min(float(total / links), 1.0) if links else 0.0


def _overlap(samples: ComplexArray, first: int, second: int) -> tuple[float, int]:
    """The sum of two samples' correlations over links and frequencies, and how many there are."""
    one, other = (samples[..., k % samples.shape[-2], :].astype(complex) for k in (first, second))
    norm = np.linalg.vector_norm(one, axis=(1, 3)) * np.linalg.vector_norm(other, axis=(1, 3))
    ratios = np.abs((one.conj() * other).sum(axis=(1, 3)))[norm > 0] / norm[norm > 0]
    return float(ratios.sum()), ratios.size
