"""The fading of rays that were weighed at one place, and the channel of users who stay there."""

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.interpolation import longest_window
from dps_rrm.radio.paths import Paths
from dps_rrm.radio.routes import speeds_of
from dps_rrm.radio.synthesis import FadingLinks, Samples, Target, sum_paths
from dps_rrm.radio.topology import Topology

# Faint links bring at most a share of the interference that is left if coordination removes that
# of a user's strongest points, and their gain lies far under the user's best.
_FAINT_SHARE, _STRONGEST_POINTS = 0.02, 3
_FAINT_GAIN = 10 ** (-20 / 10)
_WHOLE = np.ones(1, np.float32)


def faint_links(gain: FloatArray, power: FloatArray, nearest: IntArray) -> BoolArray:
    """The links that hardly interfere, and that no scheme would serve over, ``[users, num_bs]``.

    Args:
        gain: At some moments, ``[moments, users, num_bs]``.
        power: ``[num_bs]``.
        nearest: Each user's nearest point at some moments, ``[moments, users]``.
    """
    received = gain.mean(axis=0) * power
    rising = np.sort(received, axis=1)
    weakest = rising[:, :-_STRONGEST_POINTS].cumsum(axis=1)
    count = np.sum(weakest <= _FAINT_SHARE * weakest[:, -1:], axis=1, keepdims=True)
    faint = received < np.take_along_axis(rising, count, axis=1)
    faint &= np.all(gain < _FAINT_GAIN * gain.max(axis=-1, keepdims=True), axis=0)
    faint[np.arange(len(faint)), nearest] = False
    return faint


def mean_gain(drawn: list[Paths], topology: Topology) -> FloatArray:
    """The links' power gains in their places in ``[num_ut, num_bs]``, and 0 elsewhere."""
    gain = np.zeros((topology.num_ut, topology.num_bs))
    for paths in drawn:
        gain[paths.user, paths.point] = paths.gain()
    return gain


class Fading:
    """Links whose rays keep their amplitudes and turn at their Doppler shifts.

    Args:
        drawn: Is emptied, so that the rays of faint links are freed one part after another.
        faint: The links that keep their response at time 0, ``[num_ut, num_bs]``.
    """

    def __init__(
        self, drawn: list[Paths], faint: BoolArray, topology: Topology, radio: Radio
    ) -> None:
        self.faint, self._tti_s = faint, radio.tti_s
        self.still: list[Samples] = []
        self.links: list[FadingLinks] = []
        self._correlations: dict[int, FloatArray] = {}
        speeds = speeds_of(topology)
        while drawn:
            paths = drawn.pop()
            is_faint = faint[paths.user, paths.point]
            if is_faint.any():
                still = paths.select(is_faint)
                self.still.append(Samples.blank(still, 1, radio.num_prb))
                links, response = np.arange(len(still.user)), self.still[-1].response
                sum_paths(still, links, np.zeros(1), radio.frequencies_hz, response)
            for speed in np.unique(speeds[paths.user[~is_faint]]):
                window = longest_window(speed / radio.wavelength_m * radio.tti_s)
                alike = ~is_faint & (speeds[paths.user] == speed)
                self.links.append(FadingLinks(paths.select(alike), window, radio))

    def write(self, tti: int, target: Target) -> None:
        """Put the links that fade into a frame."""
        for links in self.links:
            links.write(tti, target)

    def write_faint(self, target: Target) -> None:
        """Put the faint links into a frame."""
        for samples in self.still:
            samples.blend(np.flatnonzero(target.users[samples.user]), _WHOLE, target)

    def correlation(self, age: int) -> FloatArray:
        """Over ``age`` TTIs, ``[num_ut, num_bs]``. Faint links get the mean of a user's others."""
        if age not in self._correlations:
            correlation = np.zeros(self.faint.shape)
            for paths in (links.paths for links in self.links):
                correlation[paths.user, paths.point] = paths.correlation(age * self._tti_s)
            mean = correlation.mean(axis=1, where=~self.faint, keepdims=True)
            self._correlations[age] = np.where(self.faint, mean, correlation)
        return self._correlations[age]


class StandingUsers:
    """All users of a drop, when they keep their places.

    Args:
        frame: Gets the faint links, which are not written again. Later frames are its copies.
    """

    users = slice(None)

    def __init__(
        self,
        drawn: list[Paths],
        topology: Topology,
        radio: Radio,
        power: FloatArray | None,
        frame: ComplexArray,
    ) -> None:
        self._gain = mean_gain(drawn, topology)
        self._scale = np.ones(self._gain.shape, np.float32)
        faint = np.zeros(self._gain.shape, bool)
        if power is not None:
            faint = faint_links(self._gain[None], power, topology.nearest_point())
        self.fading = Fading(drawn, faint, topology, radio)
        self.fading.write_faint(Target(frame, np.ones(topology.num_ut, bool), self._scale))
        self.fading.still.clear()

    def write(self, tti: int, frame: ComplexArray, users: BoolArray, held: object) -> object:
        self.fading.write(tti, Target(frame, users, self._scale))
        return held

    def gain(self, tti: int) -> FloatArray:
        return self._gain

    def faint(self, tti: int) -> BoolArray:
        return self.fading.faint

    def correlation(self, age: int, tti: int) -> FloatArray:
        return self.fading.correlation(age)
