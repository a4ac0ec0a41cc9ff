"""Answers do not depend on the batch, on the unit of the weights, or on the written-out steps."""

from dataclasses import fields

import numpy as np
import pytest
from solver_oracles import dual_violation, rayleigh, seven_cells, sinr_db, wide_range

from dps_rrm import Status, minimize_power


@pytest.mark.parametrize("shape", [(3, 4, 1), (6, 5, 3), (10, 7, 4)])
def test_an_antenna_that_nobody_hears_changes_nothing(shape):
    rng = np.random.default_rng(sum(shape))
    users, points, _ = shape
    h = rayleigh(rng, 400, *shape) * 10 ** rng.uniform(-1, 1, (400, users, points, 1))
    arguments = h, rng.uniform(-8, 4, (400, users)), rng.uniform(0.1, 1, (400, users))
    options = {
        "candidates": rng.random((400, users, points)) < 0.7,
        "weights": rng.uniform(0.5, 2, (400, points)),
        "max_power": 10 ** rng.uniform(-1, 3, (400, 1)),
    }
    ours = minimize_power(*arguments, **options)
    padded = minimize_power(np.pad(h, [(0, 0)] * 3 + [(0, 1)]), *arguments[1:], **options)
    assert {Status.OPTIMAL, Status.INFEASIBLE} <= set(ours.status)
    assert ours.status.tolist() == padded.status.tolist()
    assert ours.conflict.tolist() == padded.conflict.tolist()
    assert ours.objective == pytest.approx(padded.objective, rel=1e-6, abs=0)
    free = padded.feasible & (padded.nodes == 0)
    assert ours.serving[free].tolist() == padded.serving[free].tolist()
    assert ours.bs_price[free].tolist() == padded.bs_price[free].tolist()
    assert ours.uplink_power[free] == pytest.approx(padded.uplink_power[free], rel=2e-6, abs=0)


def test_an_answer_does_not_depend_on_the_rest_of_its_batch():
    rng = np.random.default_rng(0)
    h = seven_cells(rng, 61)
    h[5], h[6] = 0, 1e160 * h[6]
    batch, order = minimize_power(h, 14, 0.01), rng.permutation(61)
    shuffled = minimize_power(h[order], 14, 0.01)
    alone = [minimize_power(one, 14, 0.01) for one in h]
    for name in (field.name for field in fields(batch)):
        np.testing.assert_array_equal(getattr(shuffled, name), getattr(batch, name)[order])
        np.testing.assert_array_equal([getattr(one, name) for one in alone], getattr(batch, name))


def test_proofs_hold_in_high_precision_at_the_worst_conditioning():
    rng = np.random.default_rng(1)
    h = wide_range(rng, 4000, 3, 2, 4)
    candidates = rng.integers(2, size=(4000, 3, 1)) == np.arange(2)
    solution = minimize_power(h, 10, 1e-15, candidates=candidates)
    solved = solution.feasible
    assert solved.mean() > 0.9
    assert np.abs(sinr_db(h, solution, 1e-15) - 10)[solved].max() < 1e-7
    spread = np.einsum("bu,buqa->b", solution.uplink_power, np.abs(h) ** 2 / 1e-15)
    assert spread.max() > 1e7
    for n in np.argsort(spread)[-20:]:
        dual = solution.uplink_power[n], np.ones(2)
        assert dual_violation(h[n], 10, 1e-15, *dual, candidates[n]) < 1e-14


@pytest.mark.parametrize("weight", [1e-100, 1e100])
def test_the_unit_of_the_weights_does_not_matter(weight):
    h = seven_cells(np.random.default_rng(2), 50)
    scaled, plain = minimize_power(h, 8, 0.01, weights=weight), minimize_power(h, 8, 0.01)
    assert scaled.status.tolist() == plain.status.tolist()
    assert scaled.bs_power == pytest.approx(plain.bs_power, rel=1e-6, abs=0)
