"""Too many users, too little power, missing links: the answer can always be sent."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from cellular import (
    NOISE,
    TABLE,
    by_site,
    cellular,
    gaussian,
    mean_power_sinr,
    on_grid,
    point_power,
)

from dps_rrm import minimize_power
from dps_rrm.scheduler import SCHEMES, Deferral, RateTable, Scheduler
from dps_rrm.scheduler.policies.fixed_sinr import FixedSinr


def shares(scheduler, h, no, ttis):
    return np.mean([scheduler(h, no).serving[0] >= 0 for _ in range(ttis)], axis=(0, 1))


def awkward_network(rng):
    """Gains over 130 dB, blocked links, padded arrays, twins, and any small shape."""
    users, points, antennas = rng.integers(1, [14, 5, 5])
    h = gaussian(rng, 2, users, 1, points, antennas, rng.integers(1, 3), rng.integers(1, 12))
    if rng.random() < 0.5:
        h = h[..., :1, :1] + h * rng.choice([0, 0.1])
    h *= 10 ** rng.uniform(-9, -2.5, (2, users, 1, points, 1, 1, 1))
    h *= rng.random((2, users, 1, points, 1, 1, 1)) > 0.2
    h[:, :, :, 0, antennas // 2 + 1 :] = 0
    h[:, -1] = h[:, 0]
    return h


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("mode", ["fixed", "constant rate", "full buffer"])
def test_every_decision_meets_its_targets_within_the_caps(scheme, mode):
    rng = np.random.default_rng(list(SCHEMES).index(scheme))
    scheduled = 0
    for _ in range(25):
        h = awkward_network(rng)
        users, points, size = h.shape[1], h.shape[3], int(rng.integers(1, 6))
        caps_dbm = rng.uniform(0, 46, points)
        options = {
            "objective": rng.choice(["power", "margin"], p=[0.8, 0.2]),
            "selection": rng.choice(["tti", "subband"]),
            "rate_table": None if mode == "fixed" else TABLE,
            "raise_targets": mode == "full buffer",
        }
        scheduler = Scheduler(caps_dbm, rng.uniform(-5, 30), size, scheme, **options)
        backlog = rng.uniform(-5, 20, (2, users)).clip(0) if mode == "constant rate" else None
        for _ in range(2):
            decision = scheduler(h, 1e-15, backlog=backlog, distance=rng.random((users, points)))
            on = decision.serving >= 0
            scheduled += on.sum()
            assert (point_power(h, decision, size) <= 10 ** (caps_dbm / 10 - 3) * (1 + 1e-12)).all()
            assert not decision.precoder[~on].any()
            assert not decision.sinr_target[~on].any()
            assert not decision.deferred[on].any()
            assert backlog is not None or decision.deferred[~on].all()
            if not (scheduler.options.full_power or scheduler.options.uncoordinated):
                achieved = mean_power_sinr(h, decision, 1e-15, size)
                assert achieved == pytest.approx(decision.sinr_target, rel=1e-3, abs=0)
            if options["selection"] == "tti" and scheme != "jt":
                assert (decision.serving == decision.serving.max(axis=1, keepdims=True))[on].all()
    assert scheduled > 100


def test_twins_take_turns_and_the_others_are_not_disturbed():
    h = np.array([[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]])[:, None]
    scheduler = Scheduler(46, 10)
    assert sorted(scheduler(on_grid(h), 1e-3).deferred[0, 0]) == [0, 0, 0, Deferral.CONFLICT]
    assert shares(scheduler, on_grid(h), 1e-3, 40) == pytest.approx([0.5, 0.5, 1, 1], rel=0.2)


def test_the_user_that_conflicts_most_is_deferred_first_but_gets_its_turn():
    """Users 1 and 2 fit together; user 0, the strongest, fits with neither."""
    h = on_grid(np.array([[2, 2], [1, 0.15], [0.15, 1]])[..., None])
    scheduler = Scheduler(46, 10)
    assert scheduler(h, 1e-3).serving[0, 0].tolist() == [-1, 0, 1]
    assert shares(scheduler, h, 1e-3, 60)[0] > 0.2


def test_an_overloaded_point_serves_as_many_as_it_has_antennas_and_shares_them_evenly():
    h = on_grid(gaussian(np.random.default_rng(0), 12, 1, 4), 24)
    served = shares(Scheduler(46, 10), h, 1e-6, 60)
    assert served.sum() == pytest.approx(4, rel=0.02)
    assert served.min() > 0.7 * served.max()


def test_in_overload_dps_serves_about_as_many_as_cscb():
    def served(scheme):
        channels = (cellular(seed, users=84, samples=6) for seed in range(3))
        return np.mean([shares(Scheduler(37, 5, 2, scheme), h, NOISE, 4) for h in channels])

    assert 0.98 * served("cscb-channel") < served("dps") < 0.9


def test_in_overload_by_power_no_point_stays_idle():
    """Each user takes a third or more of a cap on any subband, and hardly disturbs the others."""
    rng = np.random.default_rng(0)
    h = gaussian(rng, 32, 4, 1, 3, 4, 1, 1).repeat(12, axis=-1) * 1.4e-6
    decision = Scheduler(5, 8, 5)(h, 1e-15)
    assert decision.deferred.any(axis=(1, 2)).all()
    assert decision.bs_power.mean() > 0.6 * 10**-2.5


def test_a_large_overloaded_cluster_leaves_out_few_users_that_would_fit():
    h = cellular(0, users=63, samples=6)
    served = Scheduler(46, 5, 6)(h, NOISE).serving[0, 0] >= 0
    rows = h[0, :, 0, :, :, 0]
    covariance = np.einsum("uqmf,uqnf->uqmn", rows.conj(), rows) / 6
    members = np.flatnonzero(served).tolist()
    for user in np.flatnonzero(~served):
        power = minimize_power(covariance[[*members, user]], 5, NOISE, covariance=True).bs_power
        if power.any() and 6 * power.max() < 39.8:
            members.append(user)
    assert len(members) < 63
    assert served.sum() > 0.8 * len(members)


def overloaded_blocks(channels, turns):
    """Which blocks are served in each TTI, where a user tries its moves once in ``turns`` TTIs."""
    scheduler = Scheduler(46, 5, 6)
    policy = FixedSinr(overload=replace(FixedSinr().overload, turns=turns))
    with mock.patch("dps_rrm.scheduler.scheduler.policy_of", return_value=policy):
        return np.array([scheduler(h, NOISE).serving >= 0 for h in channels])


def test_in_a_steady_overload_going_on_from_the_last_tti_serves_more_and_nobody_waits_long():
    channels = [cellular(0, users=105, samples=12)] * 144
    resumed, afresh = (overloaded_blocks(channels, turns) for turns in (4, 1))
    assert resumed.sum() > afresh.sum()
    assert resumed.reshape(2, -1, 105).any(axis=1).all()  # Everyone, in each half of the run.


def test_after_a_new_channel_the_search_in_overload_starts_afresh():
    h, rng = cellular(0, users=105, samples=12), np.random.default_rng(0)
    channels = [h * np.exp(2j * np.pi * rng.random((*h.shape[:5], 1, 1))) for _ in range(15)]
    assert (overloaded_blocks(channels, 4) == overloaded_blocks(channels, 1)).all()


@pytest.mark.parametrize("scheme", ["dps", "cscb-rsrp", "jt"])
def test_nobody_who_can_be_reached_starves(scheme):
    h = cellular(1, sites=1, users=40, samples=18)
    h[:, :5] *= 0.03
    scheduler = Scheduler(20, 8, 6, scheme)
    rows = h[0, :, 0, :, :, 0].reshape(40, 3, 4, 3, 6).transpose(0, 1, 3, 2, 4)
    gain = np.linalg.norm(rows, 2, axis=(-2, -1)) ** 2 / 6
    needed = 6 * 10**0.8 * NOISE / gain.max(axis=(1, 2))
    served = shares(scheduler, h, NOISE, 60)
    assert (needed > 0.1).any()
    assert (served[needed < 0.09] > 0).all()


def test_each_deferral_names_its_cause():
    gains = [1, 0.9, 0, 1e-3]
    decision = Scheduler(30, 0, 1)(on_grid(np.diag(gains)[:, None], 1), 0.6)
    assert sorted(decision.deferred[0, 0, :2]) == [Deferral.NONE, Deferral.POWER]
    assert decision.deferred[0, 0, 2:].tolist() == [Deferral.NO_LINK, Deferral.UNREACHABLE]


@pytest.mark.parametrize("scheme", ["dps", "uncoordinated", "jt"])
@pytest.mark.parametrize("case", ["no users", "no data", "no links", "no batch"])
def test_a_tti_with_nobody_to_serve_is_silent(scheme, case):
    h = cellular(0, sites=2, users=4, samples=12)
    h = {"no users": h[:, :0], "no links": 0 * h, "no batch": h[:0]}.get(case, h)
    scheduler = Scheduler(scheme=scheme, clusters=by_site(2))
    decision = scheduler(h, NOISE, backlog=0 if case == "no data" else None)
    assert decision.serving.shape == (len(h), 1, h.shape[1])
    assert not decision.bs_power.any()
    assert (decision.deferred == (Deferral.NO_LINK if case == "no links" else 0)).all()
    sinr = scheduler.sinr(h, decision, NOISE)
    assert sinr.shape == (len(h), 1, 12, h.shape[1], 1)
    assert not sinr.any()


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_options_gives_blocks_that_can_be_sent(seed):
    rng = np.random.default_rng(seed)
    h = awkward_network(rng)[..., :1, :1]
    h = np.concatenate([h * gaussian(rng, *h.shape) for _ in range(rng.choice([1, 2, 4]))], axis=2)
    h, size = h.repeat(rng.integers(1, 14), axis=-1), int(rng.integers(1, 5))
    users, points, aim = h.shape[1], h.shape[3], rng.integers(3)
    caps_dbm, scheme = rng.uniform(0, 46, points), rng.choice(["dps", "cscb-rsrp", "jt"])
    options = {
        "objective": rng.choice(["power", "margin"], p=[0.9, 0.1]),
        "selection": rng.choice(["tti", "subband"]),
        "rate_table": TABLE if aim else None,
        "raise_targets": aim == 2,
        "max_streams": int(rng.integers(1, h.shape[2] + 1)),
        "switching_penalty_db": rng.choice([0, 3]),
        "exchange": "prices",
    }
    apart = rng.random() < 0.4
    clusters = np.arange(points)[:, None] if apart else None
    scheduler = Scheduler(caps_dbm, rng.uniform(-5, 30), size, scheme, clusters, **options)
    repeats = {}
    for _ in range(5):
        call = {
            "backlog": rng.uniform(-5, 40, (2, users)).clip(0),
            "offset_db": rng.uniform(-3, 3, users),
            "rate_weight": rng.random(users).round(1) if aim == 2 and seed % 2 else None,
        }
        decision = scheduler(h, 1e-15, **call, **repeats)
        assert (decision.bs_power <= 10 ** (caps_dbm / 10 - 3) * (1 + 1e-12)).all()
        rank = decision.stream_precoder.any(axis=-1).sum(axis=-1)
        assert (rank == rank.max(axis=1, keepdims=True))[decision.serving >= 0].all()
        sinr = scheduler.sinr(h, decision, 1e-15)[:, 0, ::size]
        assert ((sinr > 0).sum(axis=-1) == rank).all()
        assert apart or (sinr >= 0.99 * decision.sinr_target[..., None])[sinr > 0].all()
        if repeats:
            again = decision.retransmission
            assert (decision.size == repeats["retransmit_size"])[again].all()
            assert (decision.mcs == repeats["retransmit_mcs"])[again].all()
        if aim:
            failed = np.where(rng.random((2, users)) < 0.3, decision.mcs, -1)
            repeats = {"retransmit_mcs": failed, "retransmit_size": decision.size}


def test_with_unequal_caps_users_move_off_overloaded_points_until_all_fit():
    channels = []
    for seed in (102, 108):
        rng = np.random.default_rng(seed)
        gain = 10 ** rng.uniform(-14.5, -11, (1, 8, 1, 6, 1, 1, 1))
        channels.append(np.sqrt(gain / 2) * (rng.normal(size=(1, 8, 1, 6, 4, 1, 6, 2)) @ [1, 1j]))
    h = np.concatenate(channels)
    decision = Scheduler([5, 20] * 3, 5, 1)(h, 1e-15)
    assert mean_power_sinr(h, decision, 1e-15, 1) == pytest.approx(10**0.5, rel=1e-4)
    assert (point_power(h, decision, 1) <= np.array([10**-2.5, 0.1] * 3) * (1 + 1e-9)).all()


@pytest.mark.parametrize("error", [0, 1, 12])
@pytest.mark.parametrize("scheme", ["dps", "single-user"])
def test_a_user_whose_best_beam_is_2_db_under_the_lowest_mcs_is_tried(scheme, error):
    table = RateTable(sinr_db=[-2, 4, 10, 16], bits_per_re=[0.6, 1.5, 2.7, 4.5])
    scheduler = Scheduler(30, 5, 6, scheme, rate_table=table, raise_targets=True)
    phase = np.random.default_rng(0).random((5, 1, 1, 1, 1, 4, 1, 2)).repeat(6, axis=-1)
    no = 1e-12 * (4 + error) / (1 + error) / 12 / 10**-0.4
    for h in 1e-6 * np.sqrt(1 + error) * np.exp(2j * np.pi * phase):
        assert scheduler(h, no, csi_error=error).size.all()
