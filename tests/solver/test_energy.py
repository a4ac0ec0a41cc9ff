"""``minimize_energy`` against enumeration, a conic solver and closed forms."""

import numpy as np
import pytest
from solver_oracles import (
    associations,
    covariance_of,
    rayleigh,
    seven_cells,
    sinr_db,
    socp,
    wide_range,
)

from dps_rrm import Status, minimize_energy, minimize_power


def scattered(rng, drops, num_ut, num_bs, num_ant):
    """Points and users uniform on a square with one point to each unit of area."""
    users, points = (
        np.sqrt(num_bs) * rng.random((drops, count, 2)).view(complex) for count in (num_ut, num_bs)
    )
    distance = 0.2 + np.abs(users - points.mT)
    return rayleigh(rng, drops, num_ut, num_bs, num_ant) / distance[..., None] ** 2


def consumed(solution, awake, weights):
    drawn = (weights * solution.bs_power + awake * (solution.bs_power > 0)).sum(-1)
    return np.where(solution.feasible, drawn, np.inf)


def best_of_all_sets(h, target_db, noise, awake, candidates=True, weights=1.0, **options):
    num_bs = h.shape[2]
    sets = np.arange(1, 2**num_bs)[:, None, None, None] >> np.arange(num_bs) & 1
    allowed = (sets == 1) & candidates
    each = minimize_power(h, target_db, noise, candidates=allowed, weights=weights, **options)
    return consumed(each, awake, weights).min(axis=0)


def assert_valid(h, solution, target_db, noise, awake, weights=1.0, caps=np.inf, covariance=False):
    served = solution.feasible
    assert (sinr_db(h, solution, noise, covariance) >= target_db - 1e-5)[served].all()
    at_point = solution.serving[..., None] == np.arange(h.shape[2])
    radiated = (np.abs(solution.precoder) ** 2).sum(-1, keepdims=True)
    np.testing.assert_allclose(solution.bs_power, (radiated * at_point).sum(-2), rtol=1e-9)
    assert (solution.bs_power <= caps).all()
    np.testing.assert_allclose(solution.objective, consumed(solution, awake, weights), rtol=1e-9)


@pytest.mark.parametrize(("awake", "serving", "objective"), [(2, [0, 1], 6), (4, [0, 0], 9)])
def test_a_point_wakes_only_if_it_saves_more_than_it_costs(awake, serving, objective):
    # The users' channels are orthogonal, so each needs 1 / gain.
    h = np.array([[[1, 0], [0.1, 0]], [[0, 0.5], [0, 1]]])
    solution = minimize_energy(h, 0, 1, awake)
    assert solution.status == Status.OPTIMAL
    assert solution.serving.tolist() == serving
    assert solution.objective == pytest.approx(objective, rel=1e-7)


def test_the_optimum_is_that_of_a_conic_solver_over_all_associations():
    h = rayleigh(np.random.default_rng(0), 3, 3, 3)
    awake, weights = np.array([3.0, 1.0, 2.0]), np.array([1.0, 4.0, 2.0])
    caps = np.full(3, 0.6 * minimize_energy(h, 3, 1, awake, weights=weights).bs_power.max())
    best = min(
        socp(h, 3, 1, serving, weights, caps) + awake[list(set(serving))].sum()
        for serving in associations(h)
    )
    solution = minimize_energy(h, 3, 1, awake, weights=weights, max_power=caps)
    assert best < np.inf
    assert solution.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize(
    ("drops", "num_ut", "num_bs", "num_ant", "target_db"),
    [(4, 14, 12, 4, 4), (60, 5, 7, 2, 0), (60, 4, 6, 1, -5), (30, 3, 5, 16, 12)],
)
def test_the_optimum_is_the_best_of_all_sets(drops, num_ut, num_bs, num_ant, target_db, capped):
    rng = np.random.default_rng(num_bs)
    h = scattered(rng, drops, num_ut, num_bs, num_ant)
    weights = rng.uniform(1, 5, (drops, num_bs))
    unit = minimize_power(h, target_db, 1).bs_power.max(-1, keepdims=True) + 1e-3
    awake = unit * 10 ** rng.uniform(-1, 2, (drops, 1)) * rng.choice([0, 1, 1, 2, 3], weights.shape)
    caps = unit * rng.uniform(0.7, 3, weights.shape) if capped else np.inf
    candidates = rng.random(h.shape[:3]) < 0.9
    options = {"weights": weights, "max_power": caps, "candidates": candidates}

    solution = minimize_energy(h, target_db, 1, awake, **options)
    best = best_of_all_sets(h, target_db, 1, awake, **options)

    assert np.isfinite(best).mean() >= 0.25
    assert (solution.status == np.where(best < np.inf, Status.OPTIMAL, Status.INFEASIBLE)).all()
    np.testing.assert_allclose(solution.objective, best, rtol=2e-6)
    assert (solution.lower_bound <= best * (1 + 1e-9)).all()
    assert np.take_along_axis(candidates, solution.serving[..., None], -1)[solution.feasible].all()
    assert_valid(h, solution, target_db, 1, awake, weights, caps)


@pytest.mark.parametrize("cap", [np.inf, 0.05])
def test_covariances_reach_the_best_of_all_sets(cap):
    rng = np.random.default_rng(1)
    h = seven_cells(rng, 12, num_ut=6)[..., None, :]
    h = covariance_of(h * (1 + 0.3 * rayleigh(rng, 12, 6, 7, 3, 4)))
    solution = minimize_energy(h, 2, 0.01, 0.1, max_power=cap, covariance=True)
    best = best_of_all_sets(h, 2, 0.01, 0.1, max_power=cap, covariance=True)
    assert solution.feasible.any()
    np.testing.assert_allclose(solution.objective, best, rtol=2e-6)
    assert (solution.lower_bound <= best * (1 + 1e-9)).all()
    assert_valid(h, solution, 2, 0.01, 0.1, caps=cap, covariance=True)


def test_links_that_span_130_db_reach_the_best_of_all_sets():
    h = wide_range(np.random.default_rng(2), 100, 6, 6, 4)
    solution = minimize_energy(h, 5, 1e-15, 220, max_power=40)
    best = best_of_all_sets(h, 5, 1e-15, 220, max_power=40)
    assert (solution.status == Status.OPTIMAL).mean() > 0.9
    np.testing.assert_allclose(solution.objective, best, rtol=2e-6)


@pytest.mark.parametrize("max_nodes", [1, 2, 5, 20])
def test_at_the_node_limit_the_bound_and_the_answer_enclose_the_optimum(max_nodes):
    h = scattered(np.random.default_rng(3), 20, 12, 12, 4)
    best = minimize_energy(h, 3, 1, 100, max_power=20).objective
    solution = minimize_energy(h, 3, 1, 100, max_power=20, max_nodes=max_nodes)
    assert (solution.status == Status.FEASIBLE).any()
    assert solution.nodes.max() == max_nodes
    assert (solution.lower_bound <= best * (1 + 1e-9)).all()
    assert (solution.objective >= best * (1 - 1e-6)).all()
    assert ((solution.gap <= 1e-6) == (solution.status == Status.OPTIMAL)).all()
    assert_valid(h, solution, 3, 1, 100, caps=20)


def test_57_points_end_at_the_limit_with_fewer_awake_and_a_bound_on_their_number():
    h = scattered(np.random.default_rng(4), 1, 60, 57, 4)
    solution = minimize_energy(h, 0, 1, 1000, max_nodes=10)
    assert solution.status == Status.FEASIBLE
    assert solution.objective < 0.7 * consumed(minimize_power(h, 0, 1), 1000, 1)
    assert 8000 < solution.lower_bound < solution.objective  # Each user takes half an antenna.
    assert_valid(h, solution, 0, 1, 1000)


def test_without_awake_power_it_is_the_least_power():
    h = seven_cells(np.random.default_rng(5), 50)
    energy, power = minimize_energy(h, 14, 0.01, 0), minimize_power(h, 14, 0.01)
    assert set(power.status) == {Status.OPTIMAL, Status.INFEASIBLE}
    assert np.array_equal(energy.status, power.status)
    assert np.array_equal(energy.conflict, power.conflict)
    np.testing.assert_allclose(energy.objective, power.objective, rtol=1e-6)


def test_awake_power_adds_batch_axes_and_no_answer_depends_on_its_batch():
    h, awake = seven_cells(np.random.default_rng(6), 5), np.array([0.01, 1, 100])
    batch = minimize_energy(h, 5, 0.01, awake[:, None, None], max_power=0.3)
    assert batch.status.shape == (3, 5)
    for level, drop in np.ndindex(3, 5):
        single = minimize_energy(h[drop], 5, 0.01, awake[level], max_power=0.3)
        assert np.array_equal(single.precoder, batch.precoder[level, drop])
    assert minimize_energy(h[:0], 5, 0.01, 1).serving.shape == (0, 10)


@pytest.mark.parametrize("awake", [-1, np.nan, np.inf, [1, 2], "1", None])
def test_a_bad_awake_power_is_named(awake):
    with pytest.raises(ValueError, match="awake_power"):
        minimize_energy(np.ones((1, 3, 2)), 0, 1, awake)
