"""The kernel that solves several small instances at once, and what it hands on."""

from dataclasses import fields

import numpy as np
import pytest
from solver_oracles import dual_violation, rayleigh, seven_cells, sinr_db, wide_range

from dps_rrm import Status, minimize_power
from dps_rrm.solver import compiled


def in_the_general_kernel(h, *arguments, **options):
    """A fifth antenna that nobody hears changes nothing but the kernel."""
    padding = [(0, 0)] * (h.ndim - 1) + [(0, 5 - h.shape[-1])]
    return minimize_power(np.pad(h, padding), *arguments, **options)


@pytest.fixture
def in_lockstep_alone(monkeypatch):
    def solve(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(compiled, "_general_slice", lambda *_: None)
            return minimize_power(*arguments, **options)

    return solve


@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 4, 1), (5, 3, 2), (6, 5, 3), (10, 7, 4)])
def test_both_kernels_give_the_same_answers(shape, in_lockstep_alone):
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
    general = in_the_general_kernel(*arguments, **options)
    assert in_lockstep_alone(*arguments, **options).feasible.sum() > 0.8 * general.feasible.sum()
    assert {Status.OPTIMAL, Status.INFEASIBLE} <= set(ours.status)
    assert ours.status.tolist() == general.status.tolist()
    assert ours.conflict.tolist() == general.conflict.tolist()
    assert ours.objective == pytest.approx(general.objective, rel=1e-6, abs=0)
    free = general.feasible & (general.nodes == 0)
    assert ours.serving[free].tolist() == general.serving[free].tolist()
    assert ours.bs_price[free].tolist() == general.bs_price[free].tolist()
    assert ours.uplink_power[free] == pytest.approx(general.uplink_power[free], rel=2e-6, abs=0)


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


def test_proofs_hold_in_high_precision_at_the_worst_conditioning_it_accepts(in_lockstep_alone):
    rng = np.random.default_rng(1)
    h = wide_range(rng, 4000, 3, 2, 4)
    candidates = rng.integers(2, size=(4000, 3, 1)) == np.arange(2)
    solution = in_lockstep_alone(h, 10, 1e-15, candidates=candidates)
    solved = solution.feasible
    assert 0.1 < solved.mean() < 0.9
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
