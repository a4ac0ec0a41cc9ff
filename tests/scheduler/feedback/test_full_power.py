"""Point selection with blanking and non-coherent joint transmission, against enumeration."""

from dataclasses import fields
from itertools import product

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian

from dps_rrm.feedback.codebook import CQI_TABLES, least_sinr
from dps_rrm.scheduler import Scheduler
from dps_rrm.scheduler.inputs import Estimate

THRESHOLD = 10 ** (TABLE.sinr_db / 10)


def scheduler_of(scheme, subcarriers=1, **options):
    """Each point has 1 W for a subcarrier."""
    options = {"subband_size": 1, "rate_table": TABLE} | options
    return Scheduler(30 + 10 * np.log10(subcarriers), scheme=scheme, **options)


def csi_of(scheduler, h, no, reports):
    return scheduler.feedback(h, no, (abs(h) ** 2).mean(axis=(2, 4, 5, 6))) if reports else h


def most_bits(h, weight, blocks):
    """The best way to give each one-antenna point a user or none; ``h`` is [ut, ant, bs]."""
    best = 0
    for users in product(range(-1, len(h)), repeat=h.shape[2]):
        sending = [q for q, user in enumerate(users) if user >= 0]
        if max(map(users.count, range(len(h)))) <= blocks:
            total = 0
            for q in sending:
                own, others = h[users[q], :, q], h[users[q]][:, [p for p in sending if p != q]]
                sinr = (
                    own.conj() @ np.linalg.solve(np.eye(2) + others @ others.conj().T, own)
                ).real
                rate = TABLE.bits_per_re[sinr >= THRESHOLD].max(initial=0)
                total += weight[users[q]] * rate
            best = max(best, total)
    return best


@pytest.mark.parametrize(("scheme", "blocks"), [("su-dps", 1), ("ncjt", 2)])
def test_tiny_networks_get_nearly_the_best_of_all_assignments(scheme, blocks):
    rng = np.random.default_rng(0)
    h = gaussian(rng, 60, 3, 2, 3) * 10 ** rng.uniform(0.3, 1.2, (60, 3, 1, 3))
    weight = rng.uniform(0.3, 3, (60, 3))
    padded = (h[..., None] * [1, 0])[..., None, None]
    decision = scheduler_of(scheme, max_streams=2)(padded, 1.0, rate_weight=weight)
    best = [most_bits(*network, blocks) for network in zip(h, weight, strict=True)]
    share = (weight * decision.bits).sum(axis=1) / best
    assert share.mean() > 0.98
    assert np.median(share) == pytest.approx(1, rel=1e-9)
    assert (decision.bs_load == 0).any()


@pytest.mark.parametrize("reports", [False, True])
@pytest.mark.parametrize("scheme", ["su-dps", "ncjt"])
def test_with_one_candidate_a_scheme_is_single_user(scheme, reports):
    h = cellular(1, sites=2, users=12, samples=10, ut_antennas=2)
    options = {"rate_table": TABLE, "max_streams": 2, "max_candidates": 1}
    pair = [Scheduler(40, 5, 4, name, by_site(2), **options) for name in (scheme, "single-user")]
    for _ in range(5):
        ours, plain = (one(csi_of(one, h, NOISE, reports), NOISE) for one in pair)
        for field in fields(ours):
            np.testing.assert_allclose(getattr(ours, field.name), getattr(plain, field.name), 1e-9)


def two_rank_limited_points(subcarriers=1):
    """Each has two ports, which reach their own two of the terminal's four antennas."""
    h = 30 * np.eye(4).reshape(4, 2, 2) * np.array([1, 0.9])[:, None]
    return h[None, None, ..., None, None].repeat(subcarriers, axis=-1)


@pytest.mark.parametrize("reports", [False, True])
def test_two_rank_limited_points_double_a_lone_users_peak_rate(reports):
    h, bits = two_rank_limited_points(), {}
    for scheme in ("single-user", "su-dps", "ncjt"):
        scheduler = scheduler_of(scheme, max_streams=4)
        decision = scheduler(csi_of(scheduler, h, 1.0, reports), 1.0)
        bits[scheme] = decision.bits.item()
    assert bits == {"single-user": 11, "su-dps": 11, "ncjt": 22}
    assert decision.second_streams.ravel().tolist() == [False, False, True, True]
    assert (decision.serving.item(), decision.second_serving.item()) == (0, 1)
    np.testing.assert_allclose(scheduler.sinr(h, decision, 1.0).ravel(), [450, 450, 364.5, 364.5])


def test_each_block_has_the_mcs_of_its_own_sinr():
    h = gaussian(np.random.default_rng(0), 40, 1, 4, 2, 2, 1, 1) * np.reshape([9, 4], (2, 1, 1, 1))
    scheduler = scheduler_of("ncjt", max_streams=4)
    decision = scheduler(h, 1.0)
    sinr, second = scheduler.sinr(h, decision, 1.0)[:, 0, 0], decision.second_streams
    assert second.any(axis=-1).mean() > 0.8
    for streams, mcs in ((~second & (sinr > 0), decision.mcs), (second, decision.second_mcs)):
        sent = streams.any(axis=-1)
        mean = 1 / (1 / (1 + sinr[sent])).mean(axis=-1, where=streams[sent]) - 1
        assert mcs[sent].tolist() == TABLE.mcs[np.searchsorted(THRESHOLD, mean) - 1].tolist()


def test_each_block_is_repeated_by_itself():
    h, scheduler = two_rank_limited_points(4), scheduler_of("ncjt", 4, max_streams=4)
    scheduler(h, 1.0)
    first = {"retransmit_mcs": 9, "retransmit_size": 8}
    one = scheduler(h, 1.0, **first)
    assert (one.mcs, one.size, one.retransmission) == (9, 8, True)
    assert (one.second_mcs, one.second_size, one.second_retransmission) == (28, 8, False)
    two = scheduler(h, 1.0, backlog=0, second_retransmit_mcs=7, second_retransmit_size=8, **first)
    assert (two.mcs, two.second_mcs, two.second_retransmission, two.new_bits) == (9, 7, True, 0)
    assert scheduler(h, 1.0, backlog=0, **first).bs_load.tolist() == [[1, 0]]


@pytest.mark.parametrize("reports", [False, True])
def test_a_point_falls_silent_for_a_user_whom_it_drowns(reports):
    """Both users hear both points alike, on one antenna."""
    h = np.sqrt([[100, 90], [90, 100]]).reshape(1, 2, 1, 2, 1, 1, 1) * np.ones((2, 1, 1))
    rates = {}
    for scheme in ("single-user", "su-dps"):
        scheduler = scheduler_of(scheme)
        decisions = [scheduler(csi_of(scheduler, h, 1.0, reports), 1.0) for _ in range(16)][6:]
        rates[scheme] = np.mean([decision.bits[0] for decision in decisions], axis=0)
    assert all(decision.bs_load.sum() == 1 for decision in decisions)
    assert rates["su-dps"] == pytest.approx(5.5 / 2, rel=0.1)
    assert (rates["single-user"] < 1.5).all()


def test_an_idle_point_takes_a_user_from_a_busy_one():
    """The terminals can tell the two points apart."""
    h = (np.diag([20, 9])[..., None] * [1, 0]).reshape(1, 1, 2, 2, 2, 1, 1).repeat(2, axis=1)
    decision = scheduler_of("su-dps", 4)(h.repeat(4, axis=-1), 1.0)
    assert np.sort(decision.serving[0]).tolist() == [[0, 1]] * 4


def test_a_terminal_has_four_csi_processes_on_its_two_strongest_points():
    """With one antenna, a CQI follows from the powers that are received."""
    h = np.sqrt([40, 8, 1.5]).reshape(1, 1, 1, 3, 1, 1, 1) * np.ones((2, 1, 1))
    feedback = csi_of(scheduler_of("su-dps"), h, 1.0, reports=True)
    assert feedback.point.tolist() == [[[0, 1, 0, 1]]]
    sinr = 2 * np.array([40 / (1 + 8 + 1.5), 8 / (1 + 1.5), 40 / (1 + 1.5), 8 / (1 + 40 + 1.5)])
    assert (
        feedback.cqi.ravel().tolist()
        == (np.searchsorted(least_sinr(CQI_TABLES[64]), sinr) - 1).tolist()
    )
    assert scheduler_of("dps", raise_targets=True)(feedback, 1.0).serving.item() == 0


@pytest.mark.parametrize("reports", [False, True])
def test_the_same_csi_promises_less_as_it_ages(reports):
    h = gaussian(np.random.default_rng(0), 1, 1, 1, 1, 4, 1, 12)
    used, fresh = scheduler_of("single-user", 12), scheduler_of("single-user", 12)
    csi = csi_of(used, h, 0.1, reports) if reports else Estimate.of(h)
    first = used(csi, 0.1)
    aged, expected = (one(csi, 0.1, csi_correlation=0.3, csi_age=1) for one in (used, fresh))
    np.testing.assert_allclose(aged.sinr_target, expected.sinr_target, rtol=1e-9)
    assert aged.sinr_target.sum() < 0.7 * first.sinr_target.sum()


@pytest.mark.filterwarnings("ignore:Nobody is served")
@pytest.mark.parametrize("seed", range(24))
def test_any_decision_can_be_sent(seed):
    rng = np.random.default_rng(seed)
    receivers, reports = int(rng.choice([1, 2, 4])), bool(seed % 2)
    h = gaussian(rng, 2, 4, receivers, 4, 4, 1, 5) * 10 ** rng.uniform(-1, 2, (2, 4, 1, 4, 1, 1, 1))
    h[:, :, :, 0, 2:] = 0
    options = {"clusters": [[0, 1, 3], [2]], "max_streams": receivers, "subband_size": 2}
    options |= {"selection": rng.choice(["tti", "subband"]), "max_layers": int(rng.integers(1, 5))}
    scheduler = scheduler_of(["single-user", "su-dps", "ncjt"][seed % 3], 5, **options)
    csi, repeats = csi_of(scheduler, h, 1.0, reports), {}
    for _ in range(4):
        allowed, backlog = rng.random((2, 4, 4)) < 0.7, rng.choice([0, 3, 30, np.inf], (2, 4))
        decision = scheduler(csi, 1.0, backlog=backlog, candidates=allowed, **repeats)
        on = decision.serving >= 0
        points = np.stack([decision.serving, np.where(on, decision.second_serving[:, None], -1)])
        sends = (points[..., None] == np.arange(4)).sum(axis=0)
        assert sends.sum(axis=2).max() <= 1
        assert not (sends.any(axis=1) & ~allowed).any()
        watts = (abs(decision.stream_precoder) ** 2).sum(axis=-1)
        np.testing.assert_allclose(watts.sum(axis=-1), sends.sum(axis=-1))
        sizes = np.einsum("bsul,s->bu", 1 * (watts > 0), [2, 2, 1])
        np.testing.assert_array_equal(decision.size + decision.second_size, sizes)
        assert not decision.new_bits[backlog == 0].any()
        for name, asked in repeats.items():
            block = name.startswith("second_") * "second_"
            again = getattr(decision, block + "retransmission")
            assert (getattr(decision, name.replace("retransmit_", "")) == asked)[again].all()
        failed = rng.random((2, 4)) < 0.5
        for block in ("", "second_"):
            repeats[block + "retransmit_mcs"] = np.where(
                failed, getattr(decision, block + "mcs"), -1
            )
            repeats[block + "retransmit_size"] = getattr(decision, block + "size")
