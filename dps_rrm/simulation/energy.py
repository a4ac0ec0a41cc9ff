"""A scenario's power models, and the meter that applies them."""

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.power_model import (
    EARTH,
    FAR_FROM_RATED_DB,
    Hardware,
    PowerModel,
    distances_db,
    fitting_row,
)
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.network import Network, Nodes

PARTS = ("sleep_part_w", "fixed_part_w", "radiated_part_w")
TRACKED_TTIS = 300


def power_model(section: Network | Nodes, chains: int) -> PowerModel:
    """The model of the sectors or of the nodes."""
    row = section.power_model or fitting_row(_cap_w(section), chains)
    keys, model = section.energy, PowerModel.earth(row, chains)
    if keys.model == "tr38864":
        full_load_w = keys.full_load_w or model.drawn_w([_cap_w(section)])[0]
        model = PowerModel.tr38864(
            keys.category,
            keys.reference_set,
            max_power_dbm=section.power_dbm,
            full_load_w=full_load_w,
        )
    own = keys.model_dump(include=set(vars(model)), exclude_none=True)
    try:
        return PowerModel(**vars(model) | own)
    except InputError as error:
        raise InputError(f"In [{_name(section)}.energy], {error}.") from None


def point_models(scenario: Scenario, is_node: np.ndarray, chains: IntArray) -> list[PowerModel]:
    """Each point's model. It has a transceiver chain for each antenna."""
    return [
        power_model(scenario.nodes if node else scenario.network, count)
        for node, count in zip(is_node, chains, strict=True)
    ]


class Meter:
    """What the points draw in the measured TTIs.

    Attributes:
        states: In the first TTIs, ``[scheme, num_bs, tti]``: 0 is sending, 1 micro sleep, and the
            deeper states follow.
    """

    def __init__(self, scenario: Scenario, models: list[PowerModel]) -> None:
        self._hardware = Hardware.of(models, scenario.carrier.tti_ms)
        self._ttis, self._warmup = scenario.ttis, scenario.warmup_ttis
        self._depth: IntArray = np.zeros((len(scenario.schemes), len(models)), np.int64)
        self._fell_asleep = np.zeros_like(self._depth)
        self._sums = np.zeros((len(PARTS) + 1, *self._depth.shape))
        self.states = np.zeros((*self._depth.shape, min(self._ttis, TRACKED_TTIS)), np.int8)

    def add(self, tti: int, bs_power: FloatArray, bs_sleep: IntArray) -> None:
        """Count one TTI; those of the warm-up are negative."""
        changes = bs_sleep != self._depth
        if tti >= 0:
            parts = self._hardware.parts(self._warmup + tti, bs_power, bs_sleep)
            self._sums += (*parts, bs_power > 0)
            if changes.any():
                self._sums[0] += changes * self._transitions(end=tti)
        if 0 <= tti < self.states.shape[-1]:
            self.states[..., tti] = np.where(bs_power > 0, 0, 1 + bs_sleep)
        self._depth, self._fell_asleep = bs_sleep, np.where(changes, tti, self._fell_asleep)

    def close(self, ready_in: FloatArray | float) -> None:
        """End the window. A point that still sleeps could send ``ready_in`` TTIs later."""
        self._sums[0] += self._transitions(end=self._ttis + ready_in)

    def _transitions(self, end: FloatArray | float) -> FloatArray:
        """What the present sleeps' transitions take within the window, if they end at ``end``."""
        return self._hardware.transition_between(self._depth, self._fell_asleep, end, 0, self._ttis)

    def columns(self) -> dict[str, FloatArray]:
        """Means, ``[scheme, num_bs]``; ``awake`` is the share of TTIs in which a point sends."""
        *parts, awake = self._sums / self._ttis
        named = dict(zip(PARTS, parts, strict=True))
        return {"consumed_power_w": np.sum(parts, axis=0), **named, "awake": awake}


def model_misfit(section: Network | Nodes, chains: int) -> str | None:
    """A warning, if the scenario names a row for hardware of quite another output."""
    key, model, keys = f"{_name(section)}.power_model", section.power_model, section.energy
    if model is None or keys.full_load_w is not None or keys.awake_w is not None:
        return None
    output_w, distance_db = _cap_w(section) / chains, distances_db(_cap_w(section), chains)
    if distance_db[model] <= FAR_FROM_RATED_DB:
        return None
    nearest = min(distance_db, key=distance_db.__getitem__)
    advice = (
        f'The nearest row is "{nearest}" ({EARTH[nearest].rated_w:g} W).'
        if distance_db[nearest] < distance_db[model]
        else "No row is nearer."
    )
    return (
        f'{key} = "{model}" is rated for {EARTH[model].rated_w:g} W an antenna, and these points '
        f"send at most {output_w:.2g} W, so consumed_power_w and bits_per_joule describe other "
        f"hardware. {advice}"
    )


def _name(section: Network | Nodes) -> str:
    return "network" if isinstance(section, Network) else "nodes"


def _cap_w(section: Network | Nodes) -> float:
    return 10 ** (section.power_dbm / 10 - 3)
