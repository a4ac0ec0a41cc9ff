import subprocess
import sys

import numpy as np
import pytest
from reference_cases import (
    NETWORKS,
    achieved_sinr_db,
    best_association,
    covariances,
    least_dual_eigenvalue,
    mixed_batch,
    rayleigh,
)
from solver_oracles import CVX_GAINS

from dps_rrm import Status, minimize_power
from dps_rrm.solver.problem import CEILING
from dps_rrm.solver.reference import fixed_point

every_method = pytest.mark.parametrize("method", ["fixed_point", "distributed", "dual_sdp", "sdr"])


@pytest.fixture(scope="module")
def enumerated():
    h, weights = rayleigh(10, 3, 2, 2), np.array([1.0, 2.5])
    return h, weights, best_association(h, 2, weights=weights)


@every_method
def test_matches_the_best_fixed_association(method, enumerated):
    h, weights, best = enumerated
    solution = minimize_power(h, 2, 1.0, weights=weights, method=method)
    assert solution.objective == pytest.approx(best, rel=1e-6, abs=0)
    assert solution.lower_bound == pytest.approx(solution.uplink_power.sum(), rel=1e-12, abs=0)
    assert least_dual_eigenvalue(h, 2, 1.0, solution) > -1e-14


@every_method
def test_matches_the_published_power_control_optimum(method):
    """CVX's example gp_tutorial/power_control.m."""
    h = np.sqrt(CVX_GAINS)[..., None]
    solution = minimize_power(h, 10 * np.log10(2), 0.5, method=method)
    published = [3.6601, 3.1623, 2.9867, 4.1647, 3.0276]
    assert solution.bs_power == pytest.approx(published, rel=3e-5, abs=0)


@every_method
@pytest.mark.parametrize("name", NETWORKS)
def test_agrees_with_the_kernel(method, name):
    network = NETWORKS[name]
    solution = minimize_power(**network, method=method)
    assert (solution.status == Status.OPTIMAL).all()
    assert solution.objective == pytest.approx(minimize_power(**network).objective, rel=2e-6, abs=0)
    sinr_db = achieved_sinr_db(network["h"], network["noise_power"], solution)
    assert (sinr_db >= np.array(network["sinr_target_db"]) - 1e-7).all()


@every_method
def test_infeasible_instances_are_proved_and_leave_their_batch_alone(method):
    h = mixed_batch()
    solution = minimize_power(h, 3, 1.0, method=method)
    assert solution.status.tolist() == [0, Status.INFEASIBLE, Status.INFEASIBLE, 0]
    assert solution.objective[0] == pytest.approx(4 * solution.objective[3], rel=1e-6, abs=0)
    assert (solution.serving[1:3] == -1).all()
    assert not solution.precoder[1:3].any()
    assert solution.conflict[1, :2].all()
    assert solution.conflict[2].tolist() == [False, False, True]

    clash = minimize_power(h[1], 3, 1.0, method=method)
    assert clash.lower_bound > CEILING * 3 * 10**0.3
    assert least_dual_eigenvalue(h[1], 3, 1.0, clash) > -1e-14


@every_method
def test_caps_hold(method):
    h = np.array([[[2.0], [1.0]]])
    solution = minimize_power(h, 0, 1.0, max_power=[0.2, 5], method=method)
    assert solution.bs_power == pytest.approx([0, 1], rel=1e-6, abs=0)


@every_method
def test_an_empty_batch_gives_an_empty_solution(method):
    assert minimize_power(np.zeros((0, 3, 2, 2)), 0, 1.0, method=method).serving.shape == (0, 3)


@pytest.mark.parametrize("method", ["dual_sdp", "sdr"])
def test_conic_methods_reach_40_db(method):
    h = rayleigh(11, 3, 2, 4)
    solution = minimize_power(h, 40, 1.0, method=method)
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(minimize_power(h, 40, 1).objective, rel=2e-6, abs=0)


@pytest.mark.parametrize("method", ["dual_sdp", "sdr"])
def test_conic_methods_take_covariances(method):
    network = covariances(rayleigh(12, 3, 2, 2, 4) * 1e-7), -1, 1e-15
    solution = minimize_power(*network, covariance=True, method=method)
    kernel = minimize_power(*network, covariance=True)
    assert solution.status == Status.OPTIMAL
    assert solution.objective == pytest.approx(kernel.objective, rel=2e-6, abs=0)


@pytest.mark.parametrize("method", ["fixed_point", "distributed"])
def test_iterations_refuse_covariances(method):
    with pytest.raises(ValueError, match=f"'{method}' needs channel vectors"):
        minimize_power(covariances(rayleigh(12, 3, 2, 2, 4)), 0, 1, covariance=True, method=method)


def test_residuals_follow_equation_32():
    h, target = rayleigh(13, 3, 2, 3), 10**0.5
    price = target / (np.abs(h) ** 2).sum(axis=-1).max(axis=-1)
    expected = []
    for _ in range(10):
        sigma = np.eye(3) + np.einsum("j,jqa,jqb->qab", price, h.conj(), h)
        gain = np.einsum("iqa,qab,iqb->iq", h, np.linalg.inv(sigma), h.conj()).real
        before, price = price, (target / (1 + target) / gain).min(axis=1)
        expected.append(np.abs(1 - before / price).max())
    residuals = minimize_power(h, 5, 1.0, method="fixed_point").residuals
    assert residuals[:10] == pytest.approx(expected, rel=1e-9, abs=0)


def test_each_history_ends_at_its_own_last_step():
    solution = minimize_power(rayleigh(13, 3, 2, 3), [[0], [10]], 1.0, method="fixed_point")
    assert solution.iterations[0] < solution.iterations[1]
    assert np.isfinite(solution.residuals).sum(axis=1).tolist() == solution.iterations.tolist()
    assert (solution.residuals[[0, 1], solution.iterations - 1] <= 1e-8).all()


def test_a_run_cut_short_is_not_called_optimal(monkeypatch):
    h = rayleigh(13, 3, 2, 3)
    monkeypatch.setattr(fixed_point, "MAX_STEPS", 2)
    solution = minimize_power(h, 10, 1.0, method="fixed_point")
    assert solution.status == Status.FEASIBLE
    assert solution.lower_bound <= minimize_power(h, 10, 1.0).objective < solution.objective


def test_reference_methods_load_nothing_of_the_kernel():
    code = (
        "import sys; from dps_rrm.solver.reference import methods; "
        "import dps_rrm.solver.reference.conic.methods; "
        "sys.exit(any(name.startswith('dps_rrm.solver.kernel') for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
