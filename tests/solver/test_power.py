"""The sum-power optimum and its proofs, against enumeration, closed forms and high precision."""

import numpy as np
import pytest
from solver_oracles import (
    CVX_GAINS,
    covariance_of,
    covariance_sdp,
    dual_violation,
    enumerate_best,
    rayleigh,
    seven_cells,
    sinr_db,
    socp,
    wide_range,
)

from dps_rrm import Status, minimize_power


@pytest.mark.parametrize("seed", range(4))
def test_dps_matches_the_best_fixed_association(seed):
    rng = np.random.default_rng(seed)
    h = rayleigh(rng, 3, 3, 3 + seed)
    target, noise, weights = rng.uniform(0, 8, 3), rng.uniform(0.1, 1, 3), rng.uniform(0.5, 2, 3)
    candidates = rng.random((3, 3)) < 0.7
    candidates[range(3), range(3)] = True
    best = enumerate_best(h, target, noise, candidates, weights=weights)
    solution = minimize_power(h, target, noise, candidates=candidates, weights=weights)
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(best, rel=1e-6, abs=0)
    assert solution.bs_power @ weights == pytest.approx(best, rel=1e-6, abs=0)
    assert candidates[range(3), solution.serving].all()


def test_cscb_agrees_with_the_conic_solver_on_feasibility_and_power():
    h = seven_cells(np.random.default_rng(1), 10)
    strongest = np.linalg.norm(h, axis=-1).argmax(-1)
    solution = minimize_power(h, 14, 0.01, candidates=strongest[..., None] == np.arange(7))
    expected = [socp(one, 14, 0.01, serving) for one, serving in zip(h, strongest, strict=True)]
    assert set(solution.status) == {Status.OPTIMAL, Status.INFEASIBLE}
    assert solution.objective == pytest.approx(expected, rel=1e-5, abs=0)


def test_published_power_control_optimum():
    """The power-control example of CVX's geometric-programming tutorial."""
    h = np.sqrt(CVX_GAINS)[..., None]
    solution = minimize_power(h, 10 * np.log10(2), 0.5, max_power=5)
    assert solution.objective == pytest.approx(17.0014, rel=1e-5)
    assert solution.bs_power == pytest.approx([3.6601, 3.1623, 2.9867, 4.1647, 3.0276], rel=2e-5)


def test_ten_thousand_drops_all_end_with_a_proof():
    rng = np.random.default_rng(2)
    h, target = seven_cells(rng, 10_000), rng.uniform(0, 20, (10_000, 1))
    solution = minimize_power(h, target, 0.01)
    ok = solution.feasible
    assert set(solution.status) == {Status.OPTIMAL, Status.INFEASIBLE}
    assert solution.gap[ok].max() <= 1e-6
    assert np.abs(sinr_db(h, solution, 0.01) - target)[ok].max() < 1e-7
    assert (solution.serving[~ok] == -1).all()
    assert not solution.precoder[~ok].any()
    assert np.isinf(solution.objective[~ok]).all()
    assert solution.conflict.any(-1).tolist() == (~ok).tolist()


@pytest.mark.parametrize(("shape", "target"), [((6, 3, 2), 10), ((8, 4, 4), 40)])
def test_proofs_hold_in_high_precision_over_130_db(shape, target):
    h = wide_range(np.random.default_rng(3), 2000, *shape)
    solution = minimize_power(h, target, 1e-15)
    assert set(solution.status) == {Status.OPTIMAL, Status.INFEASIBLE}
    assert np.abs(sinr_db(h, solution, 1e-15) - target)[solution.feasible].max() < 1e-6
    assert solution.uplink_power.sum(-1) == pytest.approx(solution.lower_bound, rel=1e-9, abs=0)
    for status in (Status.OPTIMAL, Status.INFEASIBLE):
        for n in np.flatnonzero(solution.status == status)[:8]:
            dual = solution.uplink_power[n], solution.bs_price[n]
            assert dual_violation(h[n], target, 1e-15, *dual) < 1e-12


@pytest.mark.parametrize("distance", [1e-2, 1e-5, 1e-7])
def test_both_sides_of_the_feasibility_boundary(distance):
    """Two single-antenna links with cross gain g can each reach any SINR below 1 / g."""
    h = np.sqrt([[1, 0.25], [0.25, 1]])[..., None]
    target = 4 * np.array([[1 - distance], [1 + distance]])
    solution = minimize_power(h, 10 * np.log10(target), 1.0)
    assert solution.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE]
    assert solution.objective[0] == pytest.approx(2 * target[0, 0] / distance, rel=1e-6)


@pytest.mark.parametrize(("antennas", "samples"), [(4, 6), (4, 2), (3, 3)])
def test_covariance_design_matches_the_sdp(antennas, samples):
    rng = np.random.default_rng(samples)
    h = rayleigh(rng, 3, 2, 1, antennas) + 0.3 * rayleigh(rng, 3, 2, samples, antennas)
    covariance = covariance_of(h)
    solution = minimize_power(covariance, 3, 1.0, covariance=True)
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(covariance_sdp(covariance, 3, 1.0), rel=1e-6)
    assert sinr_db(covariance, solution, 1.0, covariance=True) == pytest.approx(3, rel=1e-9)


def test_a_rank_one_covariance_gives_the_flat_answer():
    h = seven_cells(np.random.default_rng(4), 50)
    solution = minimize_power(covariance_of(h[..., None, :]), 12, 0.01, covariance=True)
    assert solution.objective == pytest.approx(minimize_power(h, 12, 0.01).objective, rel=1e-6)


def test_white_covariances_leave_only_power_control():
    gain = np.array([[1, 0.1], [0.2, 2]])
    solution = minimize_power(gain[..., None, None] * np.eye(4), 0, 1.0, covariance=True)
    assert solution.status == Status.OPTIMAL
    assert solution.bs_power == pytest.approx(np.linalg.solve([[1, -0.1], [-0.2, 2]], [1, 1]))


def test_a_focused_link_beats_several_diffuse_ones_of_greater_power():
    """A beam collects only the top eigenvalue, so the greatest trace is not the best point."""
    covariance = np.array([*(np.eye(4) * gain for gain in np.linspace(1, 1.5, 6)), np.eye(4) * 0])
    covariance[-1, 2, 2] = 2
    solution = minimize_power(covariance[None], 0, 1.0, covariance=True)
    assert solution.serving.tolist() == [6]
    assert solution.objective == pytest.approx(0.5, rel=1e-9)
    assert solution.lower_bound == pytest.approx(0.5, rel=1e-6)


@pytest.mark.parametrize(("weight", "gain"), [(1e-160, 1), (1e-140, 1), (1e155, 1), (1, 1e80)])
def test_overflow_never_passes_for_an_answer(weight, gain):
    h = gain * seven_cells(np.random.default_rng(5), 100)
    solution = minimize_power(h, 0, 0.01, weights=weight)
    assert Status.INFEASIBLE not in solution.status
    miss = np.where(solution.feasible[:, None], sinr_db(h, solution, 0.01), 0)
    assert np.abs(miss).max() < 1e-6
