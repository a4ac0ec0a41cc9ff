"""A scheme that may send all that a simpler one sends does no worse, on the scheduler's measure."""

import numpy as np
import pytest
from cellular import TABLE, gaussian

from benchmarks.freedom import ratios
from dps_rrm import minimize_margin
from dps_rrm.scheduler import Scheduler


@pytest.mark.parametrize("reports", [False, True], ids=["explicit", "reports"])
def test_more_freedom_does_no_worse_in_weighted_bits(reports):
    for pair, ratio in ratios(range(40), reports).items():
        assert ratio.mean() >= 0.995, pair


@pytest.mark.parametrize("objective", ["power", "margin"])
@pytest.mark.parametrize("scheme", ["dps", "jt", "cscb-channel", "cscb-rsrp", "cscb-location"])
def test_nobody_is_left_out_where_the_caps_are_a_tenth_of_a_db_above_the_least(scheme, objective):
    rng = np.random.default_rng(0)
    for _ in range(8):
        users, points = rng.integers(2, 9), rng.integers(2, 5)
        gain = 10 ** rng.uniform(-2, 1, (users, points))
        h, target_db = gaussian(rng, users, points, 4) * gain[..., None] ** 0.5, rng.uniform(-3, 3)
        key = (abs(h) ** 2).sum(axis=-1) if scheme == "cscb-channel" else gain
        own = key == key.max(axis=1, keepdims=True) if "cscb" in scheme else None
        least = minimize_margin(h, target_db, 1, 1, candidates=own, joint=scheme == "jt")
        cap_dbm = 30.1 + 10 * np.log10(least.bs_power.max())
        scheduler = Scheduler(cap_dbm, target_db, 1, scheme, objective=objective)
        decision = scheduler(
            h[None, :, None, :, :, None, None], 1, rsrp=gain[None], distance=1 / gain[None]
        )
        assert (decision.serving >= 0).all()


@pytest.mark.parametrize("aim", [{}, {"raise_targets": True}], ids=["fixed", "throughput"])
def test_joint_transmission_keeps_to_the_candidates(aim):
    rng = np.random.default_rng(0)
    h = gaussian(rng, 1, 4, 1, 5, 2, 1, 1)
    rsrp = rng.random((1, 4, 5))
    allowed = np.argsort(rng.random(rsrp.shape)) > 0
    best_two = allowed & (rsrp >= np.sort(rsrp * allowed)[..., -2:-1])
    table = {"rate_table": TABLE} if aim else {}
    scheduler = Scheduler(46, 0, 1, "jt", max_candidates=2, **aim, **table)
    decision = scheduler(h, 1e-2, candidates=allowed, rsrp=rsrp)
    sending = decision.joint_precoder[:, 0].any(axis=-1)
    assert sending.sum(axis=-1).max() == 2
    assert not (sending & ~best_two).any()


def test_dps_is_level_with_cscb_in_the_sparse_clusters_of_a_large_network():
    """Twenty clusters of five points do not hear each other. Few of their points have a user."""
    rng, users = np.random.default_rng(0), 60
    snr_db = rng.uniform(0, 22, (users, 1)) - rng.uniform(0, 12, (users, 100))
    gain = 10 ** (snr_db / 10) * (np.arange(users)[:, None] // 3 == np.arange(100) // 5)
    h = gaussian(rng, 1, users, 2, 100, 2, 1, 9) * gain[:, None, :, None, None, None] ** 0.5
    weight, clusters = 1 / np.log2(1 + gain.max(axis=1)), np.arange(100).reshape(20, 5).tolist()

    def weighted_bits(scheme):
        options = {"rate_table": TABLE, "raise_targets": True, "max_streams": 2}
        scheduler = Scheduler(39.5, 0, 1, scheme, clusters, **options)
        return sum(weight @ scheduler(h, 1, rate_weight=weight).bits[0] for _ in range(4))

    assert weighted_bits("dps") >= 0.995 * weighted_bits("cscb-channel")


def test_a_user_just_out_of_reach_is_tried_at_best_effort_as_without_coordination():
    """Its two subcarriers are orthogonal. Their gains sum to enough, but no beam reaches both."""
    lowest = 10 ** (TABLE.sinr_db[0] / 10)
    h = np.diag(np.sqrt(2 * lowest * np.array([0.8, 0.5]))).reshape(1, 1, 1, 1, 2, 1, 2)
    for scheme in ("dps", "single-user"):
        scheduler = Scheduler(33.0103, 0, 2, scheme, rate_table=TABLE, raise_targets=True)
        decision = scheduler(h, 1)
        assert decision.size.item() == 2, scheme
        assert 0.5 * lowest < decision.sinr_target.item() <= 0.81 * lowest
