"""Power drawn by the points: the EARTH model (Auer et al., 2011)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.scenario.schema import Scenario

# Half the widest step between two rows is 8.4 dB, so most outputs have a row within this.
FAR_FROM_RATED_DB = 7.0


class PowerModel(NamedTuple):
    """One transceiver chain draws ``idle_w + slope * output`` when sending, else ``sleep_w``.

    The figures describe hardware built for an output of ``rated_w``.
    """

    idle_w: float
    slope: float
    sleep_w: float
    rated_w: float


EARTH = {
    "macro": PowerModel(130.0, 4.7, 75.0, 20.0),
    "rrh": PowerModel(84.0, 2.8, 56.0, 20.0),
    "micro": PowerModel(56.0, 2.6, 39.0, 6.3),
    "pico": PowerModel(6.8, 4.0, 4.3, 0.13),
    "femto": PowerModel(4.8, 8.0, 2.9, 0.05),
}


def point_models(scenario: Scenario, is_node: BoolArray) -> list[str]:
    """Each point's row of ``EARTH``."""
    return np.where(is_node, scenario.nodes.power_model, scenario.network.power_model).tolist()


def consumed_power(
    models: Sequence[str], chains: IntArray, tx_power_w: FloatArray, awake: FloatArray
) -> FloatArray:
    """Mean power that each point draws, W, ``[..., num_bs]``.

    Args:
        models: Each point's row of ``EARTH``.
        chains: Transceivers, one for each antenna, ``[num_bs]``.
        tx_power_w: Mean output of all chains together, ``[..., num_bs]``.
        awake: Share of TTIs in which the point sends, ``[..., num_bs]``.
    """
    idle_w, slope, sleep_w, _ = np.array([EARTH[model] for model in models]).T
    return chains * (awake * idle_w + (1 - awake) * sleep_w) + slope * tx_power_w


def model_misfit(key: str, model: str, power_dbm: float, chains: int) -> str | None:
    """A warning, if the row that ``key`` names is for hardware of quite another output."""
    output_w = 10 ** ((power_dbm - 30) / 10) / chains
    distance_db = {name: abs(10 * np.log10(row.rated_w / output_w)) for name, row in EARTH.items()}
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
