"""Warnings about inputs that are valid, but almost surely not what was meant."""

import warnings
from collections.abc import Iterator

import numpy as np

from dps_rrm.direction import uplink_warning
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.inputs import Inputs
from dps_rrm.scheduler.options import Options

_NOISE_UNIT = "no is the noise on one subcarrier in W, about 5e-16 at 15 kHz"
_USUAL_WATTS = (0.1, 0.2, 0.25, 0.5, 1)  # As dBm, these are about 1 mW.

# What is implausible, and the message.
Finding = tuple[str, str]


class Plausibility:
    """Warns once about each thing. It only looks, and changes no decision."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._reviewed: tuple[Options, tuple[int, ...]] | None = None

    def review(self, options: Options, inputs: Inputs, decision: Decision) -> None:
        """Look closely at new options or shapes, and after that only when nobody is served."""
        if not inputs.active.any():
            return
        findings: list[Finding] = []
        if self._reviewed != (options, inputs.csi.shape):
            self._reviewed = options, inputs.csi.shape
            findings += [*_about_options(options), *_about_inputs(options, inputs)]
            findings += _about_reach(options, inputs, least_snr=1e-4)
        if not decision.size.any():
            findings += _about_reach(options, inputs, least_snr=1e-2)
        for subject, message in findings:
            self.warn(subject, message)

    def warn(self, subject: str, message: str, stacklevel: int = 4) -> None:
        if subject not in self._said:
            self._said.add(subject)
            warnings.warn(message, stacklevel=stacklevel)  # The line that called the scheduler.


def _about_options(options: Options) -> Iterator[Finding]:
    cap_dbm = np.asarray(options.bs_max_power_dbm)
    if (odd := (cap_dbm > 90) | np.isin(cap_dbm, _USUAL_WATTS)).any():
        value = cap_dbm[odd][0]
        yield (
            "cap",
            f"bs_max_power_dbm holds {value:g}, which is {10 ** (value / 10 - 3):.2g} W. "
            "It is in dBm, not in W or mW: 1 W is 30 dBm.",
        )
    table = options.rate_table
    if table is None and (target_db := np.max(options.sinr_target_db)) > 60:
        yield "target", f"sinr_target_db holds {target_db:g}. It is in dB, not linear."
    if table is not None and table.sinr_db[0] > 0 and table.sinr_db[-1] > 60:
        yield "table", f"rate_table needs an SINR of {table.sinr_db[-1]:g} dB. Is sinr_db linear?"


def _about_inputs(options: Options, inputs: Inputs) -> Iterator[Finding]:
    gain, noise = np.median(inputs.gain.max(axis=-1)), np.median(inputs.noise)
    if gain > 1e-2 and _median_snr(options, inputs) > 1e10:
        yield (
            "path loss",
            f"h_freq has a gain of {gain:.2g} and no is {noise:.2g} W, so noise plays no part. "
            "The channel probably lacks its path loss: do not normalise it.",
        )
    elif noise < 2e-19:
        yield "noise", f"no is {noise:.2g}, which looks like a density in W/Hz; {_NOISE_UNIT}."

    if message := uplink_warning(inputs.csi.shape):
        yield "uplink", message

    if isinstance(inputs.csi, np.ndarray) and _lacks_phases(inputs.csi[0, :, 0, :, :, 0, 0]):
        yield (
            "phases",
            "h_freq has no phases, so it probably holds magnitudes or powers. "
            "Beams need the complex amplitudes.",
        )

    if inputs.rsrp is not None:
        clear = inputs.gain.max(axis=-1) > 100 * inputs.gain.min(axis=-1)
        backwards = inputs.rsrp.argmax(axis=-1) == inputs.gain.argmin(axis=-1)
        varies = np.ptp(inputs.rsrp, axis=-1) > 0
        if clear.sum() >= 4 and (backwards & varies)[clear].mean() > 0.7:
            yield (
                "rsrp",
                "rsrp is highest at the users' weakest points, so it probably holds path losses. "
                "It is received power, linear.",
            )


def _lacks_phases(beams: np.ndarray) -> bool:
    magnitudes = not beams.imag.any() and beams.real.min() >= 0
    return bool(magnitudes and np.count_nonzero(np.diff(beams.real)) >= 16)


def _about_reach(options: Options, inputs: Inputs, least_snr: float) -> Iterator[Finding]:
    snr, noise = _median_snr(options, inputs), np.median(inputs.noise)
    if snr == 0:
        yield "zeros", "Nobody is served: h_freq is zero on every link."
    elif not inputs.candidates.any():
        yield "candidates", "Nobody is served: candidates allows no link."
    elif snr < least_snr:
        if noise > 1e-12:
            cause = f"The noise is probably in the wrong unit: {_NOISE_UNIT}, and holds {noise:.2g}"
        else:
            cause = "Check that h_freq holds amplitudes, not powers, and its path loss only once"
        yield (
            "reach",
            "Most users cannot be served: at full power the median user's best link is "
            f"{-10 * np.log10(snr):.0f} dB below the noise. {cause}.",
        )


def _median_snr(options: Options, inputs: Inputs) -> float:
    """Of the users that have a link: their best, with its point's cap spread over the band."""
    ut_antennas, subcarriers = inputs.csi.shape[2], inputs.csi.shape[-1]
    snr = (inputs.gain * inputs.ports[:, None] * options.cap).max(axis=-1) / inputs.noise
    if not snr.any():
        return 0.0
    return float(np.median(snr[snr > 0])) * ut_antennas / subcarriers
