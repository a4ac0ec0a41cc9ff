"""A Gymnasium environment in which an agent selects each user's point."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.campaign.manifest import drop_seed
from dps_rrm.errors import InputError
from dps_rrm.scenario.file import ScenarioSource, load_scenario
from dps_rrm.scenario.sweep import expand
from dps_rrm.scheduler import Links, Scheme
from dps_rrm.simulation.drop import Drop
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.parameters import noise_per_prb_w
from dps_rrm.simulation.replay import file_shape
from dps_rrm.simulation.transmitters import scheduler_of

try:
    import gymnasium
    from gymnasium import spaces
except ModuleNotFoundError as error:
    error.add_note('dps_rrm.gym needs the extra "gym": pip install gymnasium')
    raise

__all__ = ["PointSelectionEnv"]

Arrays = dict[str, np.ndarray]
_SNR_RANGE_DB = (-100.0, 200.0)
_FULL_BUFFER_BITS = 1e9


class PointSelectionEnv(gymnasium.Env[Any, IntArray]):
    """The agent picks each user's point, and the library does the rest of a study's TTI.

    A step is one TTI. An episode is one drop: the warm-up and then the measured TTIs.
    ``reset(seed=s)`` starts the first drop of a study with ``seed = s``, and each ``reset()``
    after it starts the next.

    The action holds a number for each user: 0 is its strongest candidate in the long term, 1 the
    second strongest, and so on. A number beyond the user's candidates counts as 0.

    The observation holds only what the built-in schemes know:

    - ``point``: each candidate's index, or -1 where there is none, ``[num_ut, candidate]``.
    - ``long_term_snr_db`` and ``snr_db``: what one antenna of that point would give at full power,
      by the RSRP and by the newest CSI, ``[num_ut, candidate]``.
    - ``backlog``: bits that wait, up to 10⁹ for a full buffer, ``[num_ut]``.

    A step's ``info`` holds ``offered_bits``, ``delivered_bits`` and ``dropped_bits``, each
    ``[num_ut]``, and ``bs_power`` in W, ``[num_bs]``. The last step adds the drop's ``kpis``.

    Args:
        scenario: As for ``dps_rrm.run``, but without a sweep. Its ``schemes`` are not run.
        overrides: As for ``dps_rrm.run``.
        reward: Computes a step's reward from its ``info``. The default is the throughput in
            Mbit/s. For constant-rate traffic it is minus the transmit power in W, where each TTI's
            worth of a user's bits that is dropped costs that user's share of all power caps.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        overrides: Mapping[str, Any] | None = None,
        *,
        reward: Callable[[dict[str, Any]], float] | None = None,
    ) -> None:
        case, *others = expand(load_scenario(scenario, {**(overrides or {}), "schemes": ["dps"]}))
        if others:
            raise InputError('An environment cannot sweep. Pass overrides={"sweep": {}}.')
        if reward is not None and not callable(reward):
            raise InputError(f"reward is {reward!r}; expected a function of a step's info.")
        self._scenario = keys = case.scenario.model_copy(update={"schemes": ()})
        self._reward = reward or self._default_reward
        self._seed, self._episodes = keys.seed, 0
        self._drop: Drop | None = None

        num_ut, num_bs = keys.num_ut, keys.num_bs
        if keys.channel.file:
            _, num_ut, _, num_bs, *_ = file_shape(keys.channel)
        self._shape = shape = num_ut, min(keys.coordination.candidates, num_bs)
        self.action_space = spaces.MultiDiscrete(np.full(*shape))
        self.observation_space = spaces.Dict(
            point=spaces.Box(-1, num_bs - 1, shape, np.int64),
            long_term_snr_db=spaces.Box(*_SNR_RANGE_DB, shape),
            snr_db=spaces.Box(*_SNR_RANGE_DB, shape),
            backlog=spaces.Box(0, _FULL_BUFFER_BITS, (num_ut,)),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """Start a drop. There are no ``options``."""
        super().reset(seed=seed)
        if seed is not None:
            self._seed, self._episodes = seed, 0
        self._drop, seed = None, drop_seed(self._seed, self._episodes)
        drop = Drop(self._scenario, seed, {"agent": Scheme(lambda links: self._chosen(links))})
        # The agent must see its candidates before the TTI is scheduled, so a scheduler that
        # serves nobody is asked for them first.
        looking = Scheme(lambda links: self._note(links))
        self._preview = scheduler_of(self._scenario, drop.deployment, looking)
        self._preview.objective = "power"
        self._drop, self._max_power_w = drop, drop.deployment.max_power_w
        self._episodes += 1
        return self._begin_tti(drop), {}

    def step(self, action: IntArray) -> tuple[Arrays, float, bool, bool, dict[str, Any]]:
        """Schedule one TTI. An episode never terminates; it is truncated at the end of the drop."""
        if (drop := self._drop) is None:
            raise gymnasium.error.ResetNeeded("No drop is running. Call reset() first.")
        choice = np.asarray(action)
        if choice.shape != self._shape[:1] or not np.isin(choice, range(self._shape[1])).all():
            raise InputError(
                f"action is {action!r}; expected a whole number from 0 to {self._shape[1] - 1} "
                f"for each of the {self._shape[0]} users."
            )
        self._choice = choice.astype(np.int64)
        grants, flow = drop.finish_tti(self._known)
        info: dict[str, Any] = {f"{name}_bits": bits[0].copy() for name, bits in vars(flow).items()}
        info["bs_power"] = grants.bs_power[0]
        is_last = self._known.tti + 1 == self._scenario.warmup_ttis + self._scenario.ttis
        if is_last:
            info["kpis"] = drop_kpis(drop.tables()).drop(columns="scheme").iloc[0].to_dict()
            self._drop = None
        return self._begin_tti(drop), float(self._reward(info)), False, is_last, info

    def _begin_tti(self, drop: Drop) -> Arrays:
        self._known = known = drop.begin_tti()
        noise = noise_per_prb_w(self._scenario)
        self._preview(known.report.csi, noise, **known.keywords(0))
        point = _ranked(self._links)[:, : self._shape[1]]

        def snr_db(received_w: FloatArray) -> np.ndarray:
            snr = np.take_along_axis(received_w, point, 1) / (noise * self._scenario.carrier.prbs)
            decibels = 10 * np.log10(np.maximum(snr * (point >= 0), 1e-30))
            return decibels.clip(*_SNR_RANGE_DB).astype(np.float32)

        return {
            "point": point,
            "long_term_snr_db": snr_db(known.serving.rsrp),
            "snr_db": snr_db(self._links.gain[0] * self._max_power_w),
            "backlog": np.minimum(known.backlog[0], _FULL_BUFFER_BITS).astype(np.float32),
        }

    def _note(self, links: Links) -> BoolArray:
        self._links = links
        return np.zeros_like(links.allowed)

    def _chosen(self, links: Links) -> BoolArray:
        ranked = _ranked(links)
        point = ranked[np.arange(len(ranked)), self._choice]
        point = np.where(point >= 0, point, ranked[:, 0])
        return np.asarray(point[None, :, None] == np.arange(ranked.shape[1]))

    def _default_reward(self, info: dict[str, Any]) -> float:
        traffic, bits_of_1_mbps = self._scenario.traffic, 1e3 * self._scenario.carrier.tti_ms
        if traffic.model != "constant_rate":
            return float(info["delivered_bits"].sum() / bits_of_1_mbps)
        lost = info["dropped_bits"].mean() / (traffic.rate_mbps * bits_of_1_mbps)
        return -float(info["bs_power"].sum() + lost * self._max_power_w.sum())


def _ranked(links: Links) -> IntArray:
    """Each user's candidates from the strongest down, and then -1, ``[num_ut, num_bs]``."""
    allowed = links.allowed[0]
    order = np.argsort(np.where(allowed, -links.rsrp[0], np.inf), axis=1, kind="stable")
    return np.where(np.take_along_axis(allowed, order, axis=1), order, -1)
