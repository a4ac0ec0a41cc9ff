"""Corrections to Sionna 1's TR 38.901 classes. Sionna 2 has them all, and never loads this."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from dps_rrm.sionna.backend import Tensor, phy

_tr38901 = phy.channel.tr38901


class _Scenario(_tr38901.SystemLevelScenario):  # type: ignore[name-defined]
    """Takes each user's depth indoors, and lets a building have a line of sight."""

    def set_topology(self, *, distance_2d_in: Tensor, **places: Tensor) -> bool:
        self._distance_2d_in = distance_2d_in[:, None]
        return super().set_topology(**places)

    @property
    def distance_3d(self) -> Tensor:
        """Sionna's returns the distance on the ground."""
        return self._distance_3d

    @property
    def los_zoa(self) -> Tensor:
        """Sionna's is mirrored, which turns the direct ray's Doppler shift round."""
        return 180 - self.los_zod

    def _sample_indoor_distance(self) -> None:
        self._distance_2d_out = self.distance_2d - self._distance_2d_in

    def _sample_los(self) -> None:
        probability = self.los_probability
        if self._requested_los is not None:
            probability = tf.fill(probability.shape, float(self._requested_los))
        self.outdoor_los = phy.config.tf_rng.uniform(probability.shape) < probability
        self._los = self.outdoor_los & ~self.indoor[:, None]

    def _compute_pathloss_basic(self) -> None:
        self._from_outside(super()._compute_pathloss_basic)

    def _from_outside(self, compute: Callable[[], None]) -> None:
        inside, self._los = self._los, self.outdoor_los
        compute()
        self._los = inside


class _UrbanScenario(_Scenario):
    def _compute_lsp_log_mean_std(self) -> None:
        """Zeniths of departure follow the line of sight to the building (tables 7.5-7, 7.5-8)."""
        self._from_outside(super()._compute_lsp_log_mean_std)


class UMaScenario(_UrbanScenario, _tr38901.UMaScenario):  # type: ignore[name-defined]
    """Urban macro cells."""


class UMiScenario(_UrbanScenario, _tr38901.UMiScenario):  # type: ignore[name-defined]
    """Urban micro cells."""


class RMaScenario(_Scenario, _tr38901.RMaScenario):  # type: ignore[name-defined]
    """Rural macro cells."""

    @property
    def zod_offset(self) -> Tensor:
        """Sionna's is in radians, and is added to degrees."""
        return self._zod_offset * (180 / np.pi)


class RaysGenerator(_tr38901.RaysGenerator):  # type: ignore[name-defined]
    """Draws the clusters' signs for each link.

    Sionna's draws one set of signs for all users of a point, so their clusters lie to the same
    side and their beams are too much alike.
    """

    def _azimuth_angles(self, *arguments: Any) -> Tensor:
        return self._link_by_link(super()._azimuth_angles, *arguments)

    def _zenith_angles(self, *arguments: Any) -> Tensor:
        return self._link_by_link(super()._zenith_angles, *arguments)

    def _link_by_link(self, draw: Callable[..., Tensor], *arguments: Any) -> Tensor:
        scenario = self._scenario  # type: ignore[has-type]
        self._scenario = _LinksAsBatch(scenario)
        angles = draw(*map(_links_as_batch, arguments))
        self._scenario = scenario
        return tf.reshape(angles, [*scenario.los.shape, *angles.shape[3:]])


class _LinksAsBatch:
    """A scenario seen as a batch of networks that each have one point and one user."""

    num_bs = num_ut = 1

    def __init__(self, scenario: Any) -> None:
        self._scenario = scenario
        self.indoor = tf.reshape(tf.tile(scenario.indoor, [1, scenario.num_bs]), [-1, 1])
        self.batch_size = len(self.indoor)

    def __getattr__(self, name: str) -> Any:
        return _links_as_batch(getattr(self._scenario, name))

    def get_param(self, name: str) -> Tensor:
        return _links_as_batch(self._scenario.get_param(name))


def _links_as_batch(value: Any) -> Any:
    if tf.is_tensor(value) and value.ndim >= 3:
        return tf.reshape(value, [-1, 1, 1, *value.shape[3:]])
    return value
