"""Assignments and ``reset()`` act where they stand, eagerly and in a graph."""

import numpy as np
import pytest
from plugin_cases import NO, channel, compiled, framework, make_grid

from dps_rrm.errors import InputError
from dps_rrm.sionna import DPSScheduler
from dps_rrm.sionna.backend import TENSORFLOW, to_numpy, to_tensor

pytestmark = pytest.mark.sionna
both_ways = pytest.mark.parametrize("wrap", [lambda f: f, compiled], ids=["eager", "graph"])


def target_db(linear):
    return pytest.approx(10 * np.log10(to_numpy(linear).max()), rel=1e-5)


@both_ways
def test_reset_starts_every_drop_afresh(wrap):
    # Four users on one antenna take turns, so the history shows.
    block, h = DPSScheduler(make_grid(), 30.0, 10.0), to_tensor(channel()[:, :, :, :1, :1])

    @wrap
    def drop(h):
        block.reset()
        return block(h, NO).serving, block(h, NO).serving

    first, second = ([to_numpy(x).tolist() for x in drop(h)] for _ in range(2))
    assert first == second
    assert first[0] != first[1]


@both_ways
def test_an_assignment_takes_effect_after_the_first_call(wrap):
    block, h = DPSScheduler(make_grid(), sinr_target_db=1.0), to_tensor(channel())
    step = wrap(lambda h: block(h, NO).sinr_target)
    assert target_db(step(h)) == 1
    block.sinr_target_db = to_tensor(np.array(7.0))
    block.scheme = "cscb-rsrp"
    assert target_db(step(h)) == 7 == block.sinr_target_db


@both_ways
def test_an_assignment_between_two_calls_acts_there(wrap):
    block, h = DPSScheduler(make_grid()), to_tensor(channel())

    @wrap
    def sweep(h, target):
        block.sinr_target_db = 1.0
        first = block(h, NO).sinr_target
        block.sinr_target_db = target
        return first, block(h, NO).sinr_target

    for target in (3.0, 4.0):
        assert [target_db(x) for x in sweep(h, to_tensor(np.array(target)))] == [1, target]


def test_shapes_change_until_tensorflow_has_fixed_them():
    block, h = DPSScheduler(make_grid()), to_tensor(channel())
    block.subband_size = 4
    step = compiled(lambda h: block(h, NO).serving)
    assert step(h).shape[1] == 3
    if TENSORFLOW:
        for name, value in [("subband_size", 6), ("scheme", "jt")]:
            with pytest.raises(InputError, match=f"This {name} changes the shapes"):
                setattr(block, name, value)
        assert step(h).shape[1] == 3
    else:
        block.subband_size = 6
        assert step(h).shape[1] == 2


@pytest.mark.parametrize("name", ["sinr_target", "resource_grid", "precision"])
def test_what_cannot_be_retuned_refuses(name):
    with pytest.raises(AttributeError, match=name):
        setattr(DPSScheduler(make_grid()), name, 1)


@both_ways
def test_an_option_follows_its_variable_until_it_is_replaced(wrap):
    target = framework.Variable(1.0) if TENSORFLOW else framework.nn.Parameter(framework.ones(()))
    block, h = DPSScheduler(make_grid(), sinr_target_db=target), to_tensor(channel())
    step = wrap(lambda h: block(h, NO).sinr_target)
    assert target_db(step(h)) == 1
    if TENSORFLOW:
        block.sinr_target_db.assign(4.0)
        assert target_db(step(h)) == 4
    block.sinr_target_db = 2.0
    assert target_db(step(h)) == 2
