"""The channel of moving users: long-term gains along their routes, times fading of unit power.

Each waypoint has its own fading, from the rays as they lie there. Halfway between two waypoints,
one fading is blended into the next with weights whose squares add up to 1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.radio.carrier import Radio
from dps_rrm.radio.fading import Fading, faint_links
from dps_rrm.radio.paths import masts_of
from dps_rrm.radio.recent import Recent
from dps_rrm.radio.routes import Routes, speeds_of
from dps_rrm.radio.surroundings import WAYPOINT_M, Surroundings
from dps_rrm.radio.synthesis import Target

# Gains are computed every 0.5 m, which resolves the finest shadowing, and interpolated in dB.
_STEPS_PER_WAYPOINT = 20
# Long enough to widen the Doppler spectrum little, and short because it computes two fadings.
_BLEND_M = 1.0
_SLOWEST_M_PER_TTI = 1e-14


class _Waypoint(NamedTuple):
    """The fading around a waypoint, and the factors ``[users, num_bs]`` that give it power 1."""

    fading: Fading
    unit: FloatArray


class MovingUsers:
    """Users of one speed. Arrays have a row for each of ``users``; the rest is as in ``Channel``.

    Args:
        seeds: Sionna's, for each draw.
    """

    def __init__(
        self,
        routes: Routes,
        users: IntArray,
        radio: Radio,
        seed: int,
        seeds: Iterator[int],
        power: FloatArray | None,
    ) -> None:
        self.users, self._routes, self._radio, self._power = users, routes, radio, power
        step_m = max(speeds_of(routes.start)[users[0]] * radio.tti_s, _SLOWEST_M_PER_TTI)
        self._period = round(WAYPOINT_M / step_m)
        self._surroundings = [
            Surroundings(routes, self._period, users, radio, kind, seed, seeds)
            for kind in range(len(masts_of(routes.start, radio)))
        ]
        self._scale = np.zeros((routes.start.num_ut, routes.start.num_bs), np.float32)
        # Enough for the present TTI, and for the one that the network's reports describe.
        self._waypoints: Recent[_Waypoint] = Recent(2)
        self._steps: Recent[FloatArray] = Recent(6)
        self._gains: Recent[FloatArray] = Recent(4)

    def write(self, tti: int, frame: ComplexArray, users: BoolArray) -> None:
        """Put the links of those among ``users``, ``[num_ut]``, into a frame."""
        for index, (waypoint, weight) in enumerate(self._weights(tti).items()):
            fading, unit = self._waypoints.get(waypoint, self._weigh)
            self._scale[self.users] = np.sqrt(self.gain(tti)) * (weight * unit)
            target = Target(frame, users, self._scale, add=index > 0)
            fading.write_faint(target)
            fading.write(tti - waypoint * self._period, target)

    def gain(self, tti: int) -> FloatArray:
        return self._gains.get(tti, self._between_steps)

    def correlation(self, age: int, tti: int) -> FloatArray:
        """Different waypoints fade independently, so only those that weigh in both TTIs count."""
        then = self._weights(tti - age)
        parts = (
            weight * then.get(waypoint, 0) * self._fading(waypoint).correlation(age)[self.users]
            for waypoint, weight in self._weights(tti).items()
        )
        return np.minimum(sum(parts), 1.0)

    def _weights(self, tti: int) -> dict[int, float]:
        """The one or two waypoints that make a TTI's fading, and their amplitudes."""
        before, since = divmod(tti, self._period)
        progress = 0.5 + (since / self._period - 0.5) * WAYPOINT_M / _BLEND_M
        if not 0 < progress < 1:
            return {before + (progress >= 1): 1.0}
        angle = progress * math.pi / 2
        return {before: math.cos(angle), before + 1: math.sin(angle)}

    def _fading(self, waypoint: int) -> Fading:
        return self._waypoints.get(waypoint, self._weigh).fading

    def _weigh(self, waypoint: int) -> _Waypoint:
        def choose_faint(_rough: FloatArray) -> BoolArray:
            moments = waypoint + np.linspace(-0.5, 0.5, round(WAYPOINT_M) + 1)
            gain = 10 ** (np.array([self._gain_db(moment) for moment in moments]) / 10)
            places = (self._routes.at(moment * self._period) for moment in moments[::5])
            nearest = np.array([topology.nearest_point()[self.users] for topology in places])
            faint = np.zeros(self._scale.shape, bool)
            faint[self.users] = faint_links(gain, np.asarray(self._power), nearest)
            return faint

        draws = [links.draw(waypoint) for links in self._surroundings]
        there = self._routes.at(waypoint * self._period)
        fading = Fading(draws, None if self._power is None else choose_faint, there, self._radio)
        return _Waypoint(fading, fading.gain[self.users] ** -0.5)

    def _between_steps(self, tti: int) -> FloatArray:
        step, rest = divmod(tti * _STEPS_PER_WAYPOINT, self._period)
        before, after = (
            self._steps.get(index, lambda index: self._gain_db(index / _STEPS_PER_WAYPOINT))
            for index in (step, step + (rest > 0))
        )
        return np.exp(math.log(10) / 10 * (before + rest / self._period * (after - before)))

    def _gain_db(self, moment: float) -> FloatArray:
        gain_db = np.empty((len(self.users), self._routes.start.num_bs))
        for links in self._surroundings:
            gain_db[:, links.points] = links.gain_db(moment)
        return gain_db
