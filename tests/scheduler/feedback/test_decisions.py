"""Scheduling on reports, and the single-user baseline."""

from dataclasses import replace

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian, mean_power_sinr

from dps_rrm.errors import InputError
from dps_rrm.scheduler import SCHEMES, Scheduler, Scheme

AIMS = {
    "fixed": {},
    "margin": {"objective": "margin", "rate_table": TABLE},
    "backlog": {"rate_table": TABLE},
    "throughput": {"rate_table": TABLE, "raise_targets": True},
}


def network(seed, sites=2, users=14, samples=10):
    """Every third point has two ports."""
    h = cellular(seed, sites, users, samples, ut_antennas=2)
    gain = (abs(h) ** 2).mean(axis=(2, 4, 5, 6))
    h[:, :, :, ::3, 2:] = 0
    return h, gain


def ranks(decision):
    return decision.stream_precoder.any(axis=-1).sum(axis=-1)


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("scheme", ["dps", "cscb-channel", "uncoordinated", "single-user"])
@pytest.mark.parametrize("selection", ["tti", "subband"])
def test_users_get_only_points_ports_and_ranks_that_they_reported(aim, scheme, selection):
    options = {"max_streams": 2, "exchange": "prices", "selection": selection, **AIMS[aim]}
    scheduler = Scheduler(40, 5, 4, scheme, by_site(2), resource_elements=100, **options)
    h, gain = (np.concatenate(x) for x in zip(network(0), network(1), strict=True))
    feedback = scheduler.feedback(h, NOISE, gain, points=2)
    assert set(feedback.rank.flat) == {1, 2}
    for _ in range(4):
        backlog = 400 if aim in ("margin", "backlog") else None
        decision = scheduler(feedback, NOISE, backlog=backlog, csi_correlation=0.97)
        is_about = decision.serving[..., None] == feedback.point[:, None]
        assert (ranks(decision) <= (is_about * feedback.rank[:, None]).sum(axis=-1)).all()
        assert abs(decision.stream_precoder[decision.serving % 3 == 0][..., 2:]).max() < 1e-9
        assert (decision.bs_power <= 10 * (1 + 1e-12)).all()
        assert decision.size.any(axis=-1).all()


@pytest.mark.parametrize("scheme", ["dps", "uncoordinated", "single-user"])
@pytest.mark.parametrize("raise_targets", [False, True])
def test_a_repeat_keeps_its_rank_after_the_reported_one_has_fallen(scheme, raise_targets):
    options = {"rate_table": TABLE, "raise_targets": raise_targets, "max_streams": 2}
    scheduler = Scheduler(30, 10, 4, scheme, **options)
    h = gaussian(np.random.default_rng(0), 1, 1, 2, 1, 4, 1, 1).repeat(8, axis=-1)
    feedback = scheduler.feedback(h, 1e-3, 1.0)
    first = scheduler(feedback, 1e-3)
    fallen = replace(feedback, rank=np.ones_like(feedback.rank))
    again = scheduler(fallen, 1e-3, retransmit_mcs=first.mcs, retransmit_size=first.size)
    assert again.retransmission.all()
    assert first.size == again.size == 16
    assert scheduler(fallen, 1e-3).size == 8


@pytest.mark.parametrize("scheme", ["dps", "uncoordinated", "single-user"])
def test_the_true_sinr_is_near_the_expected_one_before_any_outer_loop(scheme):
    """With one antenna, since more would reject real beams better than the CQI assumes."""
    h = cellular(3, 3, 60, 12)
    scheduler = Scheduler(40, 5, 3, scheme, by_site(3), **AIMS["throughput"])
    feedback = scheduler.feedback(h, NOISE, (abs(h) ** 2).mean(axis=(2, 4, 5, 6)))
    shortfall = []
    for _ in range(20):
        decision = scheduler(feedback, NOISE)
        sinr = mean_power_sinr(h, decision, NOISE, 3)
        sent = decision.serving >= 0
        shortfall += list(decision.sinr_target[sent] / sinr[sent])
    # Covariances predict mean interference, so it is 1 / SINR whose mean must be right.
    assert abs(10 * np.log10(np.mean(shortfall))) < 1.5


def test_a_lone_cells_two_layers_get_the_sinr_of_their_cqi():
    h = gaussian(np.random.default_rng(0), 50, 1, 2, 1, 4, 1, 1)
    scheduler = Scheduler(30, scheme="single-user", rate_table=TABLE, max_streams=2)
    feedback = scheduler.feedback(h, 0.1, 1.0)
    decision = scheduler(feedback, 0.1)
    both = (ranks(decision).ravel() == 2) & (feedback.cqi.ravel() < 15)
    error = (1 / (1 + scheduler.sinr(h, decision, 0.1))).mean(axis=-1).ravel()
    assert both.sum() > 20
    assert abs(10 * np.log10((1 / error - 1) / decision.sinr_target.ravel())[both]).max() < 1.2


def test_prices_make_a_cluster_spare_the_others_users():
    h, gain = network(2, sites=3, users=18)
    power = {}
    for exchange in ("none", "prices"):
        scheduler = Scheduler(46, 5, 4, "dps", by_site(3), exchange=exchange, **AIMS["throughput"])
        feedback = scheduler.feedback(h, NOISE, gain)
        power[exchange] = np.mean([scheduler(feedback, NOISE).bs_power for _ in range(20)][10:])
    assert power["prices"] < 0.9 * power["none"]


def test_the_baseline_sends_one_user_its_reported_precoder_at_full_power():
    h, gain = network(4, users=30)
    scheduler = Scheduler(40, 5, 4, "single-user", rate_table=TABLE, max_streams=2)
    feedback = scheduler.feedback(h, NOISE, gain)
    seen = set()
    for _ in range(10):
        decision = scheduler(feedback, NOISE, csi_correlation=0.95)
        assert (decision.serving[..., None] == np.arange(6)).sum(axis=2).max() == 1
        for b, s, user in np.argwhere(decision.serving >= 0):
            rank = ranks(decision)[b, s, user]
            reported = feedback.precoder[b, user, 0, s, :rank]
            reported /= np.linalg.norm(reported)
            overlap = abs(np.vecdot(reported, decision.stream_precoder[b, s, user, :rank]))
            np.testing.assert_allclose(overlap, 1 / rank, rtol=1e-9)
            assert decision.serving[b, s, user] == gain[b, user].argmax()
            seen.add(rank)
    assert seen == {1, 2}


@pytest.mark.parametrize(("modes", "rank"), [((400, 100), 2), ((10, 0.1), 1)])
def test_with_explicit_csi_the_baseline_sends_eigenmodes(modes, rank):
    left, _, right = np.linalg.svd(gaussian(np.random.default_rng(0), 2, 4), full_matrices=False)
    h = (left * np.sqrt(modes) @ right).reshape(1, 1, 2, 1, 4, 1, 1)
    scheduler = Scheduler(30, scheme="single-user", rate_table=TABLE, max_streams=2)
    sinr = scheduler.sinr(h, scheduler(h, 1.0), 1.0).ravel()
    np.testing.assert_allclose(sinr, np.array(modes) / rank * (np.arange(2) < rank), rtol=1e-4)


def test_the_baseline_shares_time_evenly_between_steady_users():
    h = np.sqrt([3.0, 30, 300]).reshape(1, 3, 1, 1, 1, 1, 1) * np.eye(2, 4)[:, None, :, None, None]
    scheduler = Scheduler(30, scheme="single-user", rate_table=TABLE, max_streams=2)
    turns = np.mean([scheduler(h, 1.0).size[0] > 0 for _ in range(90)], axis=0)
    np.testing.assert_allclose(turns, 1 / 3, rtol=0.1)


@pytest.mark.parametrize(("kind", "single_user"), [("joint", True), ("non-coherent", False)])
def test_a_transmission_that_does_not_suit_the_scheme_is_refused(kind, single_user):
    with pytest.raises(InputError, match=f"needs single_user={not single_user}"):
        Scheme(SCHEMES["dps"].candidates, transmission=kind, single_user=single_user)
