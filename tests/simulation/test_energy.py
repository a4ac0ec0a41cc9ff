from typing import get_args

import numpy as np
import pytest

from dps_rrm.scenario.schema import EarthRow
from dps_rrm.simulation.energy import EARTH, consumed_power, model_misfit


def test_scenarios_offer_exactly_the_rows():
    assert get_args(get_args(EarthRow)[0]) == tuple(EARTH)


@pytest.mark.parametrize(
    ("row", "output_w", "full_w", "asleep_w"),
    [("micro", 12.6, 144.76, 78), ("pico", 0.26, 14.64, 8.6), ("femto", 0.1, 10.4, 5.8)],
)
def test_a_two_chain_node_at_its_rated_output_and_asleep(row, output_w, full_w, asleep_w):
    drawn = consumed_power([row] * 2, np.full(2, 2), np.array([output_w, 0]), np.array([1, 0]))
    assert drawn == pytest.approx([full_w, asleep_w], rel=1e-12, abs=0)


@pytest.mark.parametrize(("row", "power_dbm", "chains"), [("macro", 46, 4), ("pico", 30, 2)])
def test_a_row_near_the_points_output_passes(row, power_dbm, chains):
    assert model_misfit("key", row, power_dbm, chains) is None


@pytest.mark.parametrize(
    ("row", "power_dbm", "advice"),
    [("micro", 30, '"pico"'), ("femto", 40, '"micro"'), ("rrh", 60, "No row is nearer")],
)
def test_a_row_far_from_the_points_output_names_the_nearest(row, power_dbm, advice):
    assert advice in model_misfit("key", row, power_dbm, 2)
