"""Joint transmission, against conic programs, closed forms and its own proofs in 60 digits."""

from dataclasses import fields

import numpy as np
import pytest
from solver_oracles import (
    joint_dual_violation,
    joint_sdp,
    joint_sinr,
    joint_socp,
    rayleigh,
    seven_cells,
    stacked_covariance_of,
    wide_range,
)

from dps_rrm import Status, maximize_sinr, minimize_margin, minimize_power

TARGET_DB, TARGET = 3.0, 10**0.3
TENTH_DB = 10**0.01


def strongest(h, count):
    return np.argsort(np.argsort(-np.linalg.norm(h, axis=-1))) < count


def sent(solution):
    return (np.abs(solution.joint_precoder) ** 2).sum(axis=(-3, -1))


@pytest.mark.parametrize(
    ("shape", "num_candidates"), [((4, 3, 2), 3), ((5, 4, 2), 2), ((7, 3, 2), 3), ((3, 2, 4), 1)]
)
def test_margin_and_capped_power_match_the_conic_program(shape, num_candidates):
    rng = np.random.default_rng(sum(shape))
    h, (caps, weights) = rayleigh(rng, *shape), rng.uniform(0.5, 3, (2, shape[1]))
    given = {"candidates": strongest(h, num_candidates), "joint": True}
    least = joint_socp(h, TARGET, given["candidates"], caps)
    margin = minimize_margin(h, TARGET_DB, 1.0, caps, **given)
    assert margin.status == Status.OPTIMAL
    assert margin.objective == pytest.approx(least, rel=2e-6)

    for limit in (100 * least * caps, TENTH_DB * least * caps):
        solution = minimize_power(h, TARGET_DB, 1.0, weights=weights, max_power=limit, **given)
        expected = joint_socp(h, TARGET, given["candidates"], limit, weights)
        assert solution.status == Status.OPTIMAL
        assert solution.objective == pytest.approx(expected, rel=2e-6)
        assert solution.objective == pytest.approx(sent(solution) @ weights, rel=1e-12)
    assert (solution.bs_price > weights).any() or num_candidates == 1
    short = minimize_power(h, TARGET_DB, 1.0, max_power=least * caps / TENTH_DB, **given)
    assert (short.status, short.objective) == (Status.INFEASIBLE, np.inf)
    assert short.lower_bound > (least * caps / TENTH_DB)[given["candidates"].any(axis=0)].sum()
    assert (short.serving == -1).all()
    assert not short.joint_precoder.any()


@pytest.mark.parametrize("per_link", [False, True])
@pytest.mark.parametrize("stacked", [False, True])
def test_covariances_match_the_semidefinite_relaxation(per_link, stacked):
    """A stacked covariance of uncorrelated points has to find its way to the cutting planes."""
    rng = np.random.default_rng(3)
    h, (caps, weights) = rayleigh(rng, 3, 3, 2), rng.uniform(0.5, 3, (2, 3))
    full, candidates = stacked_covariance_of(h, rng, 0.3), strongest(h, 2 + stacked)
    if per_link:
        full = full * np.eye(3)[:, None, :, None]
    covariance = "stacked" if stacked or not per_link else True
    channel = full if covariance == "stacked" else np.einsum("iqaqb->iqab", full)
    given = {"candidates": candidates, "joint": True, "covariance": covariance}
    least = joint_sdp(full, TARGET, candidates, caps)
    margin = minimize_margin(channel, TARGET_DB, 1.0, caps, **given)
    limit = TENTH_DB * least * caps
    capped = minimize_power(channel, TARGET_DB, 1.0, weights=weights, max_power=limit, **given)
    best = joint_sdp(full, TARGET, candidates, limit, weights)
    for solution, expected in (margin, least), (capped, best):
        assert [solution.lower_bound, solution.objective] == pytest.approx([expected] * 2, rel=1e-5)
        assert joint_sinr(channel, solution, 1.0, covariance) == pytest.approx(TARGET, rel=1e-9)
    assert (sent(capped) <= limit).all()
    short = minimize_power(channel, TARGET_DB, 1.0, max_power=least * caps / TENTH_DB, **given)
    assert short.status == Status.INFEASIBLE


@pytest.mark.parametrize("covariance", [False, "stacked"])
@pytest.mark.parametrize("num_candidates", [2, 4])
def test_caps_near_the_least_are_decided_over_130_db(num_candidates, covariance):
    rng = np.random.default_rng(num_candidates)
    h, caps = wide_range(rng, 60, 6, 4, 3), 10 ** rng.uniform(0, 1.6, (60, 4))
    candidates = strongest(h, num_candidates)
    h = stacked_covariance_of(h, rng, 0.1) if covariance else h
    given = {"candidates": candidates, "joint": True, "covariance": covariance}
    margin = minimize_margin(h, TARGET_DB, 1e-15, caps, **given)
    least = caps * margin.objective[:, None]
    capped = minimize_power(h, TARGET_DB, 1e-15, max_power=least * 1.001, **given)
    short = minimize_power(h, TARGET_DB, 1e-15, max_power=least / 1.001, **given)
    assert (short.status == Status.INFEASIBLE).all()
    for solution in margin, capped:
        assert (solution.status == Status.OPTIMAL).all()
        assert joint_sinr(h, solution, 1e-15, covariance) == pytest.approx(TARGET, rel=1e-7)
        assert sent(solution) == pytest.approx(solution.bs_power, rel=1e-12, abs=0)
        assert not solution.joint_precoder[~candidates].any()
    assert (capped.bs_power <= least * 1.001).all()


def test_the_bounds_hold_in_60_digits():
    rng = np.random.default_rng(5)
    h, caps = wide_range(rng, 6, 5, 4, 2) / np.sqrt(1e-15), np.array([1.0, 40, 1, 5])
    candidates = strongest(h, 1) | (rng.random((6, 5, 4)) < 0.5)
    given = {"candidates": candidates, "joint": True}
    margin = minimize_margin(h, TARGET_DB, 1.0, caps, **given)
    limit = caps * margin.objective[:, None] * np.tile([TENTH_DB, 1 / TENTH_DB], 3)[:, None]
    capped = minimize_power(h, TARGET_DB, 1.0, max_power=limit, **given)
    assert capped.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE] * 3
    assert margin.bs_price @ caps == pytest.approx(1)
    assert margin.uplink_power.sum(axis=-1) == pytest.approx(margin.lower_bound, rel=1e-12, abs=0)
    refund = (np.maximum(capped.bs_price - 1, 0) * limit).sum(axis=-1)
    assert (capped.uplink_power.sum(axis=-1) - refund >= capped.lower_bound * (1 - 1e-12)).all()
    for solution in margin, capped:
        for n in range(6):
            dual = solution.uplink_power[n], solution.bs_price[n], candidates[n]
            assert joint_dual_violation(h[n], TARGET, *dual) < 1e-12


def test_a_lone_user_adds_the_amplitudes_of_its_points():
    h, caps = np.array([[[2.0], [1j], [0.0]]]), np.array([1.0, 9.0, 1.0])
    free = minimize_power(h, 0, 1.0, joint=True)
    assert free.objective == pytest.approx(1 / 5)
    assert (free.serving[0], abs(free.precoder[0, 0])) == pytest.approx((0, 2 / 5))
    assert minimize_margin(h, 0, 1.0, caps, joint=True).objective == pytest.approx(1 / 25)
    capped = minimize_power(h, 0, 1.0, max_power=[0.01, np.inf, np.inf], joint=True)
    assert capped.bs_power == pytest.approx([0.01, 0.64, 0], rel=1e-5)


def test_joint_transmission_is_never_worse_than_selection_and_equal_with_one_candidate():
    h = seven_cells(np.random.default_rng(1), 50)
    for count in 1, 3:
        single = minimize_power(h, 5, 0.01, candidates=strongest(h, count))
        joint = minimize_power(h, 5, 0.01, candidates=strongest(h, count), joint=True)
        assert (joint.objective <= single.objective * (1 + 1e-7)).all()
        assert (joint.objective == pytest.approx(single.objective, rel=1e-7)) == (count == 1)
    assert joint_sinr(h, single, 0.01)[single.feasible] == pytest.approx(10**0.5)


def test_users_that_cannot_be_served_are_named():
    h = np.array([[[1, 0], [1, 0], [0, 1]], [[1, 0], [0, 0], [0, 1]]])[..., None]
    for solution in minimize_power(h, 3, 1, joint=True), minimize_margin(h, 3, 1, 1, joint=True):
        assert (solution.status == Status.INFEASIBLE).all()
        assert solution.conflict.tolist() == [[True, True, False], [False, True, False]]


@pytest.mark.parametrize("joint", [False, True])
def test_gains_that_overflow_prove_nothing(joint):
    h = 1e200 * rayleigh(np.random.default_rng(0), 3, 3, 2)
    assert minimize_power(h, 0, 1, joint=joint).status == Status.UNDECIDED
    assert minimize_margin(h, 0, 1, 1, joint=joint).status == Status.UNDECIDED
    assert maximize_sinr(h, 1, 1, joint=joint).status == Status.UNDECIDED


def test_a_cell_free_network_takes_few_steps_to_match_the_conic_program():
    """Wrong second derivatives would change only the number of steps."""
    rng = np.random.default_rng(6)
    h = rayleigh(rng, 5, 13, 3) * 10 ** rng.uniform(-1, 0.5, (5, 13, 1))
    caps, sizes = np.ones(13), np.array([[1], [6], [6], [13], [13]])
    candidates = strongest(h, sizes)
    margin = minimize_margin(h, TARGET_DB, 1.0, caps, candidates=candidates, joint=True)
    assert margin.objective == pytest.approx(joint_socp(h, TARGET, candidates, caps), rel=2e-6)
    assert margin.iterations < 40


def test_answers_do_not_depend_on_the_batch_or_on_a_warm_start():
    h = seven_cells(np.random.default_rng(2), 12).reshape(3, 4, 10, 7, 4)
    given = {"max_power": 0.6 * minimize_power(h, 10, 0.01, joint=True).bs_power.max(-1)[..., None]}
    batch = minimize_power(h, 10, 0.01, joint=True, **given)
    alone = minimize_power(h[2, 1], 10, 0.01, joint=True, max_power=given["max_power"][2, 1])
    warm = minimize_power(h, 10, 0.01, joint=True, warm_start=batch, **given)
    assert batch.joint_precoder.shape == h.shape
    for field in fields(batch):
        assert np.array_equal(getattr(alone, field.name), getattr(batch, field.name)[2, 1])
    assert np.array_equal(alone.joint_precoder, batch.joint_precoder[2, 1])
    assert warm.objective == pytest.approx(batch.objective, rel=1e-6)
    assert minimize_power(h[:0], 10, 0.01, joint=True).joint_precoder.shape == (0, 4, 10, 7, 4)


def test_single_points_read_only_the_diagonal_blocks_of_a_stacked_covariance():
    rng = np.random.default_rng(4)
    full = stacked_covariance_of(rayleigh(rng, 3, 3, 2), rng, 0.3)
    links = minimize_power(np.einsum("iqaqb->iqab", full), 0, 1, covariance=True)
    assert minimize_power(full, 0, 1, covariance="stacked").objective == links.objective < np.inf


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 3, 2), {"method": "sdr"}, "joint=True needs method='newton'"),
        ((2, 3, 2), {"joint": "no"}, "joint is 'no'"),
        ((2, 3, 2), {"covariance": "full"}, "covariance is 'full'"),
        ((2, 3, 2, 3, 2), {"covariance": True}, "needs covariance='stacked'"),
        ((2, 3, 2, 2), {"covariance": "stacked"}, r"num_bs, num_bs_ant, num_bs, num_bs_ant\]"),
        ((2, 3, 2, 3, 2), {"covariance": "stacked"}, r"h\[0\] is not Hermitian"),
    ],
)
def test_bad_arguments_are_named(shape, options, message):
    h = rayleigh(np.random.default_rng(0), *shape)
    with pytest.raises(ValueError, match=message):
        minimize_power(h, 0, 1, **{"joint": True} | options)
