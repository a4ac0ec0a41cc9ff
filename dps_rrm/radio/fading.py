"""The fading of rays that were weighed at one place."""

from collections.abc import Callable

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.interpolation import longest_window
from dps_rrm.radio.paths import Draw, Paths, weigh_rays
from dps_rrm.radio.rays import THINNING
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


class Fading:
    """Links whose rays keep their amplitudes and turn at their Doppler shifts.

    Args:
        draws: Is emptied, so that one part's rays are freed before the next is made.
        choose_faint: From a rough ``gain`` to ``faint``. Without it all links fade.

    Attributes:
        gain: The mean power gain of the rays, and 0 for other users, ``[num_ut, num_bs]``.
        faint: The links that keep their response at time 0, ``[num_ut, num_bs]``.
    """

    def __init__(
        self,
        draws: list[Draw],
        choose_faint: Callable[[FloatArray], BoolArray] | None,
        topology: Topology,
        radio: Radio,
    ) -> None:
        self.gain = np.zeros((topology.num_ut, topology.num_bs))
        self.faint, self._tti_s = np.zeros(self.gain.shape, bool), radio.tti_s
        self.still: list[Samples] = []
        self.links: list[FadingLinks] = []
        self._correlations: dict[int, FloatArray] = {}
        if choose_faint:
            rough = [part for draw in draws for part in weigh_rays(draw, topology, radio, THINNING)]
            for paths in rough:
                self.gain[paths.user, paths.point] = paths.gain()
            self.faint = choose_faint(self.gain)
            while rough:
                self._add_faint(rough.pop(), radio)
        while draws:
            masts, users, clusters = draws.pop()
            fades = np.asarray(~self.faint[users][:, masts.points].all(axis=-1)).T
            for paths in weigh_rays(Draw(masts, users, clusters.of(fades)), topology, radio):
                self._add_fading(paths, speeds_of(topology)[paths.user], radio)

    def _add_faint(self, paths: Paths, radio: Radio) -> None:
        if (is_faint := self.faint[paths.user, paths.point]).any():
            still = paths.select(is_faint)
            self.still.append(Samples.blank(still, 1, radio.num_prb))
            links, response = np.arange(len(still.user)), self.still[-1].response
            sum_paths(still, links, np.zeros(1), radio.frequencies_hz, response)

    def _add_fading(self, paths: Paths, speeds: FloatArray, radio: Radio) -> None:
        fades = ~self.faint[paths.user, paths.point]
        for speed in np.unique(speeds[fades]):
            alike = paths.select(fades & (speeds == speed))
            self.gain[alike.user, alike.point] = alike.gain()
            window = longest_window(speed / radio.wavelength_m * radio.tti_s)
            self.links.append(FadingLinks(alike, window, radio))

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
