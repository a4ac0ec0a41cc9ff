"""The greatest common SINR, against closed forms, enumeration and a conic program."""

import numpy as np
import pytest
from solver_oracles import (
    CVX_GAINS,
    enumerate_best,
    joint_sinr,
    joint_socp,
    rayleigh,
    seven_cells,
    stacked_covariance_of,
    wide_range,
)

from dps_rrm import Status, maximize_sinr, minimize_power


@pytest.mark.parametrize("joint", [False, True])
def test_the_oracles_margin_is_1_at_the_greatest_sinr(joint):
    h, caps = rayleigh(np.random.default_rng(0), 3, 3, 2), np.array([1.0, 4.0, 2.0])
    candidates = ~np.eye(3, dtype=bool)
    solution = maximize_sinr(h, 1.0, caps, candidates=candidates, joint=joint)
    sinr = float(solution.objective)
    if joint:
        margin = joint_socp(h, sinr, candidates, caps)
    else:
        margin = enumerate_best(h, 10 * np.log10(sinr), 1.0, candidates, caps=caps, margin=True)
    assert solution.status == Status.OPTIMAL
    assert margin == pytest.approx(1, rel=5e-6)
    assert not solution.joint_precoder[~candidates].any()


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("noise", [1e3, 1.0, 1e-9])
def test_single_antennas_reach_the_perron_root(noise, joint):
    gain = np.array(CVX_GAINS)
    own = gain.diagonal()[:, None]
    matrices = (gain / own - np.eye(5)) + noise / own * np.eye(5)[:, None, :] / 3
    expected = 1 / np.abs(np.linalg.eigvals(matrices)).max()
    h, candidates = np.sqrt(gain)[..., None], np.eye(5, dtype=bool)
    solution = maximize_sinr(h, noise, 3.0, candidates=candidates, joint=joint)
    assert solution.status == Status.OPTIMAL
    assert solution.objective * (1 - 1e-12) <= expected <= solution.upper_bound * (1 + 1e-12)


@pytest.mark.parametrize(
    ("joint", "covariance"), [(False, False), (True, False), (True, "stacked")]
)
def test_the_beams_give_all_users_that_sinr_within_the_caps_over_130_db(joint, covariance):
    rng = np.random.default_rng(1)
    h, caps = wide_range(rng, 20, 5, 3, 2), 10 ** rng.uniform(0, 1.6, (20, 3))
    h = stacked_covariance_of(h, rng, 0.1) if covariance else h
    given = {"joint": joint, "covariance": covariance}
    solution = maximize_sinr(h, 1e-15, caps, **given)
    assert (solution.status == Status.OPTIMAL).all()
    assert solution.gap.max() <= 1e-6
    achieved = joint_sinr(h, solution, 1e-15, covariance) / solution.objective[:, None]
    assert achieved == pytest.approx(1, rel=1e-7)
    assert ((np.abs(solution.joint_precoder) ** 2).sum(axis=(1, 3)) <= caps).all()
    above = 10 * np.log10(solution.upper_bound[:, None] * 1.001)
    beyond = minimize_power(h, above, 1e-15, max_power=caps, **given)
    assert (beyond.status == Status.INFEASIBLE).all()


def test_the_node_limit_leaves_valid_beams_and_a_valid_bound():
    h = seven_cells(np.random.default_rng(2), 12)
    exact, rounded = (maximize_sinr(h, 0.01, 1.0, max_nodes=nodes) for nodes in (1000, 1))
    assert (exact.status == Status.OPTIMAL).all()
    assert (rounded.status == Status.FEASIBLE).any()
    assert (joint_sinr(h, rounded, 0.01).min(axis=-1) >= rounded.objective * (1 - 1e-9)).all()
    assert (rounded.objective <= exact.upper_bound).all()
    assert (rounded.upper_bound >= exact.objective).all()


@pytest.mark.parametrize("joint", [False, True])
def test_only_a_user_without_a_link_makes_an_instance_infeasible(joint):
    h = np.array([[[[2.0], [1.0]]], [[[0.0], [0.0]]]])
    solution = maximize_sinr(h, 1.0, [1.0, 9.0], joint=joint)
    assert solution.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE]
    assert solution.objective == pytest.approx([25 if joint else 9, 0])
    assert solution.conflict.tolist() == [[False], [True]]
    assert solution.serving.tolist() == [[1], [-1]]
    with pytest.raises(ValueError, match="max_power is inf"):
        maximize_sinr(h, 1.0, np.inf, joint=joint)
