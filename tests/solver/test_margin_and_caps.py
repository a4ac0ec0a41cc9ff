"""The margin and the caps, against enumeration and the semidefinite relaxation."""

import numpy as np
import pytest
from solver_oracles import (
    covariance_of,
    covariance_sdp,
    enumerate_best,
    rayleigh,
    seven_cells,
    sinr_db,
    socp,
    wide_range,
)

from dps_rrm import Status, minimize_margin, minimize_power


@pytest.mark.parametrize("caps", [[1, 1], [39.8, 1], [1, 3, 2]])
def test_exact_margin_and_capped_power_match_enumeration(caps):
    caps = np.array(caps, float)
    h = rayleigh(np.random.default_rng(int(caps.sum())), 6 - len(caps), len(caps), 3)
    margin = enumerate_best(h, 5, 1.0, caps=caps, margin=True)
    exact = minimize_margin(h, 5, 1.0, caps, exact=True)
    assert exact.status == Status.OPTIMAL
    assert exact.objective == pytest.approx(margin, rel=2e-6)
    assert (exact.bs_power / caps).max() == pytest.approx(exact.objective, rel=1e-12)

    tight = 1.01 * margin * caps
    capped = minimize_power(h, 5, 1.0, max_power=tight)
    assert (minimize_power(h, 5, 1.0).bs_power > tight).any()
    assert capped.status == Status.OPTIMAL
    assert capped.objective == pytest.approx(enumerate_best(h, 5, 1.0, caps=tight), rel=2e-6)
    assert minimize_power(h, 5, 1.0, max_power=0.99 * margin * caps).status == Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(3))
def test_algorithm_2_gives_the_relaxation_and_the_optimum_of_its_rounding(seed):
    h, caps = rayleigh(np.random.default_rng(seed), 4, 3, 2), np.array([1, 2, 0.5])
    solution = minimize_margin(h, 2, 1.0, caps)
    relaxed = covariance_sdp(covariance_of(h[..., None, :]), 2, 1.0, caps)
    rounded = socp(h, 2, 1.0, solution.serving, caps=caps, margin=True)
    assert solution.lower_bound == pytest.approx(relaxed, rel=2e-6)
    assert solution.objective == pytest.approx(rounded, rel=2e-6)


def test_a_lone_user_is_split_by_the_relaxation_and_not_by_the_answer():
    h = np.sqrt([[[2.0], [1.0]]])
    rounded, exact = (minimize_margin(h, 0, 1.0, 1.0, exact=exact) for exact in (False, True))
    assert (rounded.status, rounded.tight) == (Status.FEASIBLE, False)
    assert (rounded.lower_bound, rounded.objective) == pytest.approx((1 / 3, 1 / 2), rel=1e-6)
    assert (exact.status, exact.serving[0]) == (Status.OPTIMAL, 0)


def test_idle_points_change_nothing():
    h = rayleigh(np.random.default_rng(5), 3, 2, 4)
    with_idle = np.concatenate([h, 0 * h, 1e-7 * h], axis=1)
    solution = minimize_margin(with_idle, 5, 1.0, 1.0, exact=True)
    expected = enumerate_best(h, 5, 1.0, caps=np.ones(2), margin=True)
    assert solution.objective == pytest.approx(expected, rel=2e-6)
    assert not solution.bs_power[2:].any()


def test_branch_and_bound_closes_seven_cell_drops_and_reports_its_limit():
    h = seven_cells(np.random.default_rng(6), 300)
    rounded = minimize_margin(h, 10, 0.01, 1.0)
    exact = minimize_margin(h, 10, 0.01, 1.0, exact=True)
    cut_short = minimize_margin(h, 10, 0.01, 1.0, exact=True, max_nodes=2)
    ok = exact.feasible
    assert set(exact.status) == {Status.OPTIMAL, Status.INFEASIBLE}
    assert np.abs(sinr_db(h, exact, 0.01) - 10)[ok].max() < 1e-7
    assert cut_short.nodes.max() == 2
    assert (cut_short.status == Status.FEASIBLE).any()
    for other in (rounded, cut_short):
        assert (other.lower_bound[ok] <= exact.objective[ok] * (1 + 1e-9)).all()
        assert (exact.objective[ok] <= other.objective[ok] * (1 + 2e-6)).all()
    assert rounded.tight.any()
    assert rounded.gap[rounded.tight].max() <= 1e-6


@pytest.mark.parametrize("covariance", [False, True])
def test_caps_just_above_the_margin_are_met_and_never_exceeded(covariance):
    rng = np.random.default_rng(7)
    h, caps = wide_range(rng, 100, 6, 4, 4), 10 ** rng.uniform(0, 1.6, (100, 4))
    if covariance:
        h = covariance_of(h[..., None, :] * (1 + 0.1 * rayleigh(rng, 100, 6, 4, 6, 4)))
    margin = minimize_margin(h, 3, 1e-15, caps, exact=True, covariance=covariance)
    caps *= np.where(margin.feasible, 1.001 * margin.objective, 1)[:, None]
    solution = minimize_power(h, 3, 1e-15, max_power=caps, covariance=covariance)
    assert solution.feasible.tolist() == margin.feasible.tolist()
    assert (solution.nodes > 0).sum() > 20
    beam_power = (np.abs(solution.precoder) ** 2).sum(-1, keepdims=True)
    assert ((beam_power * (solution.serving[..., None] == np.arange(4))).sum(1) <= caps).all()
    achieved = sinr_db(h, solution, 1e-15, covariance)
    assert np.abs(achieved - 3)[solution.feasible].max() < 1e-6


def test_a_point_without_a_cap_takes_the_user():
    h = np.sqrt([[[1.0], [1e-4]]])
    solution = minimize_power(h, 0, 1.0, max_power=[0.5, np.inf])
    assert (solution.status, solution.serving[0]) == (Status.OPTIMAL, 1)
    assert solution.objective == pytest.approx(1e4, rel=1e-9)


def test_the_exact_margin_closes_its_gap_in_every_drop():
    """At a low target idle points are nearly free, so some planes have huge loads."""
    h = seven_cells(np.random.default_rng(0), 8000)
    assert set(minimize_margin(h, 0, 0.01, 1, exact=True).status) == {Status.OPTIMAL}
