"""A channel file in place of a Sionna model."""

import logging
from typing import Any

import numpy as np

from dps_rrm.arrays import ComplexArray, FloatArray
from dps_rrm.errors import InputError
from dps_rrm.files import inspect_channels, read_channels
from dps_rrm.scenario.consistency import MAX_USERS
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.base import MAX_POINTS
from dps_rrm.scenario.sections.channel import Channel

MAX_ANTENNAS = 256
MAX_UT_ANTENNAS = 8
CORRELATION_SAMPLES = 32


def file_shape(channel: Channel) -> tuple[int, ...]:
    """``[batch, ut, ut_ant, bs, bs_ant, time, freq]`` from the file's headers, within limits."""
    info = inspect_channels(channel.file, channel.axes, **_variables(channel))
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


def _variables(channel: Channel) -> dict[str, Any]:
    return {"variable": channel.variable or None, "imag_variable": channel.imag_variable or None}


class ReplayedChannel:
    """One batch entry of a file, repeated in time and stretched over the carrier.

    Attributes:
        gain: Mean power gain of an antenna pair, ``[num_ut, num_bs]``.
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
            **_variables(channel),
        )
        self._samples = entries[np.random.default_rng(seed).integers(batch)].astype(np.complex64)
        prbs = scenario.carrier.prbs
        self._frequency_of_prb = ((np.arange(prbs) + 0.5) * frequencies / prbs).astype(int)
        self._first_tti = scenario.warmup_ttis
        self._step = scenario.carrier.ttis(channel.step_ms)
        self._correlations = {0: 1.0}

        power = (np.abs(self._samples) ** 2).mean(axis=(1, 4, 5), dtype=float)
        self.antennas = np.maximum(power.any(axis=0).sum(axis=-1), 1)
        self.gain = power.sum(axis=-1) / self.antennas
        self.faint = np.zeros(self.gain.shape, bool)
        if not self.gain.any():
            raise InputError("channel.file holds only zeros: no user has a link")

    def at(self, tti: int) -> ComplexArray:
        """``[1, num_ut, ut_ant, num_bs, bs_ant, 1, prbs]``; the warm-up precedes sample 0."""
        sample = (tti - self._first_tti) // self._step % self._samples.shape[-2]
        return np.take(self._samples[None, ..., sample, None, :], self._frequency_of_prb, axis=-1)

    def gain_at(self, tti: int) -> FloatArray:
        """The long-term gain as it stands in ``tti``, ``[num_ut, num_bs]``."""
        return self.gain

    def correlation(self, age: int) -> float:
        """The file's own correlation over ``age`` TTIs, common phase aside: the links' mean."""
        lag, part = divmod(age, self._step)
        share = part / self._step
        return (1 - share) * self._over_samples(lag) + share * self._over_samples(lag + 1)

    def _over_samples(self, lag: int) -> float:
        if lag not in self._correlations:
            count = self._samples.shape[-2]
            times = np.unique(np.linspace(0, count - 1, CORRELATION_SAMPLES).astype(int))
            now, later = (self._samples[..., (times + k) % count, :] for k in (0, lag))
            overlap = np.abs((now.conj() * later).sum(axis=(1, 3), dtype=complex))
            now_norm, later_norm = (
                np.sqrt((np.abs(h) ** 2).sum(axis=(1, 3), dtype=float)) for h in (now, later)
            )
            norm = now_norm * later_norm
            ratios = overlap[norm > 0] / norm[norm > 0]
            self._correlations[lag] = min(float(ratios.mean()), 1.0) if ratios.size else 0.0
        return self._correlations[lag]
