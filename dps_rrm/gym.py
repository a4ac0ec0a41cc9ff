"""A Gymnasium environment in which an agent selects each user's point, or sets its weight."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.campaign.manifest import drop_seed
from dps_rrm.checks import choice
from dps_rrm.errors import InputError
from dps_rrm.scenario.file import ScenarioSource, load_scenario
from dps_rrm.scenario.sweep import expand
from dps_rrm.scheduler import Assignment, Observation
from dps_rrm.scheduler.policies.custom import BeforeSleep
from dps_rrm.simulation.drop import Drop
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.parameters import noise_per_prb_w
from dps_rrm.simulation.replay import file_shape

try:
    import gymnasium
    from gymnasium import spaces
except ModuleNotFoundError as error:
    error.add_note('dps_rrm.gym needs the extra "gym": pip install gymnasium')
    raise

__all__ = ["PointSelectionEnv"]

Arrays = dict[str, np.ndarray]
_WEIGHT_FACTOR = 100.0
_RANGES = {
    "long_term_snr_db": (-30, 80),
    "snr_db": (-30, 80),
    "log_backlog": (0, 7),
    "log_age": (0, 4),
    "log_deadline": (0, 4),
    "log_weight": (-4, 0),
}
# The scheduler copies its policy, and so does a copy of the environment. The action therefore
# reaches the policy through the calling context, and not through a reference.
_ASSIGNMENT: ContextVar[Assignment] = ContextVar("assignment")


class _Relay(BeforeSleep):
    def __call__(self, seen: Observation) -> Assignment:
        return _ASSIGNMENT.get()


@dataclass(frozen=True)
class _Interface:
    """Turns an ``Observation`` into an agent's arrays, and its action into an ``Assignment``."""

    action: str
    shape: tuple[int, int]  # Users and candidates.
    noise_w: float  # Over the band.

    def arrays(self, seen: Observation) -> Arrays:
        point = self._ranked(seen)
        mask, weight = point >= 0, seen.weight

        def snr_db(received_w: FloatArray) -> FloatArray:
            snr = np.take_along_axis(received_w, point, 1) * mask / self.noise_w
            return 10 * np.log10(snr + 1e-30)

        numbers = {
            "long_term_snr_db": snr_db(seen.rsrp / 10 ** (seen.bias_db / 10)),
            "snr_db": snr_db(seen.received_power),
            "log_backlog": np.log10(1 + seen.backlog),
            "log_age": np.log10(1 + seen.age),
            "log_deadline": np.log10(1 + seen.deadline.clip(0)),
            "log_weight": np.log10(weight / (weight.max() or 1) + 1e-30),
        }
        return {
            "point": point,
            "mask": mask.astype(np.int8),
            **{name: x.clip(*_RANGES[name]).astype(np.float32) for name, x in numbers.items()},
            "last_served": (mask & (seen.last_serving[..., None] == point).any(0)).astype(np.int8),
            "failed": seen.failed.astype(np.int8),
            "traffic_class": seen.traffic_class.astype(np.int64),
        }

    def assignment(self, action: Any, seen: Observation) -> Assignment:
        values, (users, candidates) = np.asarray(action), self.shape
        fits = values.shape == (users,) and values.dtype.kind in "biuf"
        if self.action == "weight":
            if fits and (abs(values) <= 1).all():
                return Assignment(weight=seen.weight * _WEIGHT_FACTOR ** values.astype(float))
            expected = "a number from -1 to 1"
        elif fits and np.isin(values, range(candidates)).all():
            ranked = self._ranked(seen)
            point = ranked[np.arange(users), values.astype(np.int64)]
            point = np.where(point >= 0, point, ranked[:, 0])
            return Assignment(candidates=point[:, None] == np.arange(seen.num_bs))
        else:
            expected = f"a whole number from 0 to {candidates - 1}"
        raise InputError(
            f"action is {action!r}; expected {expected} for each of the {users} users."
        )

    def _ranked(self, seen: Observation) -> IntArray:
        """Each user's serving cell, its other candidates from the strongest down, and then -1."""
        if seen.num_ut != self.shape[0] or seen.num_bs < self.shape[1]:
            raise InputError(
                f"the agent knows {self.shape[0]} users with {self.shape[1]} candidates, but this "
                f"network has {seen.num_ut} users and {seen.num_bs} points."
            )
        allowed = seen.candidates
        score = np.where(seen.serving_cell[:, None] == np.arange(seen.num_bs), np.inf, seen.rsrp)
        order = np.argsort(np.where(allowed, -score, np.inf), axis=1, kind="stable")
        return np.where(np.take_along_axis(allowed, order, axis=1), order, -1)[:, : self.shape[1]]


@dataclass
class _AgentPolicy(BeforeSleep):
    agent: Any
    interface: _Interface

    def __call__(self, seen: Observation) -> Assignment:
        arrays = self.interface.arrays(seen)
        if hasattr(self.agent, "predict"):
            action, _ = self.agent.predict(arrays, deterministic=True)
        else:
            action = self.agent(arrays)
        return self.interface.assignment(action, seen)


class PointSelectionEnv(gymnasium.Env[Any, Any]):
    """The agent picks each user's point or weight, and the library does the rest of a study's TTI.

    A step is one TTI, and an episode is one drop with its warm-up. ``reset(seed=s)`` starts the
    first drop of a study with ``seed = s``, and each ``reset()`` after it starts the next. Without
    any seed the drops are random. The manual's page on policies lists the observation's arrays.

    A step's ``info`` holds ``offered_bits``, ``delivered_bits``, ``late_bits`` and
    ``dropped_bits``, each ``[num_ut]``, and ``bs_power``, the power of the data in W, ``[num_bs]``.
    The last step adds the drop's ``kpis``.

    Args:
        scenario: As for ``dps_rrm.run``, but without a sweep. Its ``schemes`` are not run.
        overrides: As for ``dps_rrm.run``.
        reward: Computes a step's reward from its ``info``. The default is the throughput in
            Mbit/s, without late bits. For constant-rate traffic it is minus the data's power in W,
            where each TTI's worth of a user's bits that is lost costs its share of all power caps.
        action: With ``"point"``, a user's action 0 is its serving cell, 1 its strongest other
            candidate in the long term, and so on. A number beyond its candidates counts as 0. With
            ``"weight"``, an action ``a`` from -1 to 1 multiplies its built-in weight by ``100ᵃ``.

    Attributes:
        observation: The ``Observation`` from which the latest arrays were taken.
    """

    observation: Observation

    def __init__(
        self,
        scenario: ScenarioSource = "quickstart",
        overrides: Mapping[str, Any] | None = None,
        *,
        reward: Callable[[dict[str, Any]], float] | None = None,
        action: Literal["point", "weight"] = "point",
    ) -> None:
        case, *others = expand(load_scenario(scenario, {**(overrides or {}), "schemes": ["dps"]}))
        if others:
            raise InputError('An environment cannot sweep. Pass overrides={"sweep": {}}.')
        if case.scenario.traffic.target_utilisation:
            raise InputError(
                "An environment cannot search for traffic.target_utilisation. Set it to None, and "
                "traffic.files_per_s to the load that a study has found."
            )
        if reward is not None and not callable(reward):
            raise InputError(f"reward is {reward!r}; expected a function of a step's info.")
        choice("action", action, ("point", "weight"))
        self._scenario = keys = case.scenario.model_copy(update={"schemes": ()})
        self._reward = reward
        self._seed: int | None = None
        self._episodes = 0
        self._drop: Drop | None = None

        num_ut, num_bs = keys.num_ut, keys.num_bs
        if keys.channel.file:
            _, num_ut, _, num_bs, *_ = file_shape(keys.channel)
        shape = num_ut, min(keys.coordination.candidates, num_bs)
        self._interface = _Interface(action, shape, noise_per_prb_w(keys) * keys.carrier.prbs)
        self.action_space = (
            spaces.MultiDiscrete(np.full(*shape))
            if action == "point"
            else spaces.Box(-1, 1, shape[:1])
        )
        boxes: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(*limits, shape if name.endswith("snr_db") else shape[:1])
            for name, limits in _RANGES.items()
        }
        self.observation_space = spaces.Dict(
            boxes,
            point=spaces.Box(-1, num_bs - 1, shape, np.int64),
            mask=spaces.Box(0, 1, shape, np.int8),
            last_served=spaces.Box(0, 1, shape, np.int8),
            failed=spaces.Box(0, 1, shape[:1], np.int8),
            traffic_class=spaces.Box(0, len(keys.traffic.groups), shape[:1], np.int64),
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Arrays, dict[str, Any]]:
        """Start a drop. There are no ``options``."""
        super().reset(seed=seed)
        if seed is not None or self._seed is None:
            self._seed = int(self.np_random.integers(2**63)) if seed is None else seed
            self._episodes = 0
        self._drop = None  # The next drop takes its memory.
        drop = Drop(self._scenario, drop_seed(self._seed, self._episodes), {"agent": _Relay()})
        self._drop, self._episodes = drop, self._episodes + 1
        return self._begin_tti(drop), {}

    def step(self, action: Any) -> tuple[Arrays, float, bool, bool, dict[str, Any]]:
        """Schedule one TTI. An episode never terminates; it is truncated at the end of the drop."""
        if (drop := self._drop) is None:
            raise gymnasium.error.ResetNeeded("No drop is running. Call reset() first.")
        _ASSIGNMENT.set(self._interface.assignment(action, self.observation))
        grants, sent = drop.finish_tti(self._known)
        bits = zip(
            ("offered", "delivered", "late", "dropped"), (sent.offered, *sent.left[:3]), strict=True
        )
        info: dict[str, Any] = {f"{name}_bits": values[0].copy() for name, values in bits}
        info["bs_power"] = grants.bs_power[0]
        if is_last := drop.finished:
            info["kpis"] = drop_kpis(drop.tables()).drop(columns="scheme").iloc[0].to_dict()
            self._drop = None
        reward = (self._reward or self._default_reward)(info)
        return self._begin_tti(drop), float(reward), False, is_last, info

    def action_masks(self) -> np.ndarray:
        """Which actions name a candidate, ``[num_ut × candidate]``, as maskable agents take it."""
        mask = self._interface.arrays(self.observation)["mask"].astype(bool)
        mask[:, 0] = True  # A user without candidates still needs an action.
        return mask.ravel()

    def as_policy(self, agent: Any) -> Callable[[Observation], Assignment]:
        """A policy for ``dps_rrm.run`` that shows the agent what this environment would show it.

        Args:
            agent: A function from the observation's arrays to an action, or an object with the
                ``predict`` method of Stable-Baselines3, which is asked for its best action.
        """
        if not callable(agent) and not hasattr(agent, "predict"):
            raise InputError(f"agent is {agent!r}; expected a function or an object with predict.")
        # An algorithm's network predicts too, and holds neither buffers nor an environment.
        network = getattr(agent, "policy", None)
        return _AgentPolicy(network if hasattr(network, "predict") else agent, self._interface)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        copy = memo[id(self)] = object.__new__(type(self))
        vars(copy).update(deepcopy(vars(self), memo))
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the running drop, so that an agent that holds this can be sent."""
        return vars(self) | {"_drop": None, "_known": None, "observation": None}

    def _begin_tti(self, drop: Drop) -> Arrays:
        self._known = drop.begin_tti()
        self.observation = drop.observe(self._known)
        return self._interface.arrays(self.observation)

    def _default_reward(self, info: dict[str, Any]) -> float:
        traffic, bits_of_1_mbps = self._scenario.traffic, 1e3 * self._scenario.carrier.tti_ms
        if traffic.models != {"constant_rate"}:
            return float((info["delivered_bits"] - info["late_bits"]).sum() / bits_of_1_mbps)
        rates = np.array([group.rate_mbps for group in traffic.groups])
        arriving = rates[self.observation.traffic_class] * bits_of_1_mbps
        lost = np.mean((info["dropped_bits"] + info["late_bits"]) / arriving)
        return -float(info["bs_power"].sum() + lost * self.observation.max_power.sum())


gymnasium.register("dps_rrm/PointSelection-v0", "dps_rrm.gym:PointSelectionEnv")
