"""A caller's policy and the limit on layers act through the block, also in a graph."""

import numpy as np
import pytest
from plugin_cases import NO, USERS, channel, compiled, make_grid

from dps_rrm.scheduler import Assignment
from dps_rrm.sionna import DPSScheduler
from dps_rrm.sionna.backend import to_numpy, to_tensor

pytestmark = pytest.mark.sionna
eager_and_graph = pytest.mark.parametrize("wrap", [lambda f: f, compiled], ids=["eager", "graph"])


def one_user_in_turn(seen):
    serving = np.full((seen.num_subbands, seen.num_ut), -1)
    serving[:, seen.tti % seen.num_ut] = 2
    return Assignment(serving)


def serving_of(block, wrap):
    step, h = wrap(lambda h: block(h, NO).serving), to_tensor(channel())
    return lambda: to_numpy(step(h))[:, 0]


@eager_and_graph
def test_a_policy_decides_each_tti_until_it_is_replaced(wrap):
    block = DPSScheduler(make_grid(), 46, 0, scheme=one_user_in_turn)
    serving = serving_of(block, wrap)
    assert block.scheme is one_user_in_turn
    for tti in range(3):
        assert (serving() == np.where(np.arange(USERS) == tti, 2, -1)).all()
    block.scheme = "dps"
    assert (serving() >= 0).all()
    block.scheme = one_user_in_turn
    assert (serving() == [2, -1, -1, -1]).all()


@eager_and_graph
def test_max_layers_limits_the_users_of_a_point(wrap):
    block = DPSScheduler(make_grid(), 46, 0, max_layers=1)
    serving = serving_of(block, wrap)
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() == 3 for row in serving())
    block.max_layers = None
    assert (serving() >= 0).all()
