"""The scheduler's entry to joint transmission, against the fixed point in SciPy."""

import numpy as np
import pytest
from scipy.linalg import block_diag, eigh
from solver_oracles import rayleigh

from dps_rrm import Status
from dps_rrm.solver.joint.weighted import solve_weighted


def network(rank, num_candidates, users=7, points=3, antennas=4):
    rng = np.random.default_rng(rank)
    gain = 10 ** rng.uniform(0, 1, (2, users, 1, points, 1))
    gain[:, np.arange(users), :, np.arange(users) % points] *= 30
    rows = rayleigh(rng, 2, users, 1, points, antennas)
    rows = gain * (rows + 0.2 * rayleigh(rng, 2, users, rank, points, antennas))
    error = 0.03 * gain[:, :, 0, :, None] * rayleigh(rng, 2, users, points, antennas, antennas)
    harm = rayleigh(rng, 2, points, 2, antennas)
    target = rng.uniform(1, 4, (2, users))
    target[:, 1] = 0
    return {
        "rows": rows,
        "candidates": np.argsort(np.argsort(-gain[:, :, 0, :, 0])) < num_candidates,
        "target": target,
        "weights": rng.uniform(0.5, 2, (2, points)),
        "error": error.conj().mT @ error,
        "harm": harm.conj().mT @ harm,
    }


@pytest.mark.parametrize(("rank", "num_candidates"), [(1, 3), (5, 2), (24, 3), (3, 1)])
def test_the_beams_meet_the_targets_at_the_cost_of_the_fixed_point(rank, num_candidates):
    given = network(rank, num_candidates)
    answer = solve_weighted(**given, gap=1e-6)
    rows, candidates, target, weights, error, harm = (value[1] for value in given.values())
    rows, sends = rows.reshape(7, rank, 12), candidates.repeat(4, axis=-1)
    covariance = rows.conj().mT @ rows + [block_diag(*blocks) for blocks in error]
    cost = block_diag(*harm) + np.diag(weights.repeat(4))
    uplink = np.zeros(7)
    for _ in range(100):
        for user in np.flatnonzero(target):
            uplink[user], own = 0, np.ix_(sends[user], sends[user])
            others = cost + np.tensordot(uplink, covariance, 1)
            uplink[user] = target[user] / eigh(covariance[user][own], others[own])[0][-1]

    w = (answer.beam[1] * np.sqrt(answer.power[1])[:, None, None]).reshape(7, 12)
    heard = np.einsum("jm,imn,jn->ij", w.conj(), covariance, w).real
    assert (answer.status == Status.FEASIBLE).all()
    assert heard.diagonal() / (heard.sum(1) - heard.diagonal() + 1) == pytest.approx(target)
    assert np.einsum("jm,mn,jn", w.conj(), cost, w).real == pytest.approx(uplink.sum(), rel=1e-5)
    assert answer.uplink[1] == pytest.approx(uplink, rel=1e-4)
    assert answer.point_power[1] == pytest.approx((abs(w) ** 2).reshape(7, 3, 4).sum((0, 2)))
    assert not w[~sends].any()


def test_one_step_from_an_answer_stays_there():
    given = network(5, 2)
    first = solve_weighted(**given)
    again = solve_weighted(**given, uplink=first.uplink, beam=first.beam, max_steps=1)
    assert again.uplink == pytest.approx(first.uplink, rel=1e-2)


def test_users_that_cannot_be_served_are_named():
    rows = np.array([[[1, 0], [1, 0], [0, 1]], [[1, 0], [0, 0], [0, 1]]]).reshape(2, 3, 1, 1, 2)
    answer = solve_weighted(rows, np.ones((2, 3, 1), bool), np.full((2, 3), 2.0), np.ones((2, 1)))
    assert (answer.status == Status.INFEASIBLE).all()
    assert answer.conflict.tolist() == [[True, True, False], [False, True, False]]
    assert not answer.power.any()
