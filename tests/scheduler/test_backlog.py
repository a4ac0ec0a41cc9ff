"""The least power for a backlog: points, subbands and MCSs chosen together."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian, on_grid

from benchmarks.oracles import COARSE, bounded_least_power, least_power, small_tti
from dps_rrm import minimize_power
from dps_rrm.scheduler import RateTable, Scheduler

RIVALS = ("cscb-channel", "cscb-rsrp", "cscb-location")


def backlog_scheduler(scheme="dps", cap_dbm=46, **options):
    return Scheduler(cap_dbm, 30, 6, scheme, rate_table=TABLE, resource_elements=120, **options)


@pytest.mark.parametrize("shape", [(3, 2, 2, 3), (4, 2, 2, 2), (2, 3, 1, 4), (3, 3, 4, 3)], ids=str)
def test_with_restarts_a_small_tti_costs_little_more_than_the_best_choice(shape):
    rng, ratios = np.random.default_rng(0), []
    for _ in range(15):
        h, backlog = small_tti(rng, *shape)
        scheduler = Scheduler(70, 30, 1, rate_table=COARSE, effort=16)
        decision = scheduler(h[None, :, None, :, :, None], 1, backlog=backlog)
        assert (decision.bits >= backlog).all()
        ratios.append(decision.bs_power.sum() / least_power(h, backlog))
    assert min(ratios) > 1 - 1e-6
    assert np.median(ratios) < 1.001
    assert np.mean(ratios) < 1.1


def test_branch_and_bound_finds_what_enumeration_does():
    rng = np.random.default_rng(0)
    for _ in range(5):
        h, backlog = small_tti(rng, 3, 2, 2, 3)
        assert bounded_least_power(h, backlog) == pytest.approx(least_power(h, backlog), rel=1e-6)


def test_the_beams_of_the_chosen_blocks_are_the_solvers_optimum():
    h = cellular(0, sites=3, users=30, samples=24)
    decision = backlog_scheduler()(h, NOISE, backlog=900)
    assert (decision.bits >= 900).all()
    best = 0
    for s, serving in enumerate(decision.serving[0]):
        on = serving >= 0
        rows = h[0, on, 0, :, :, 0, 6 * s : 6 * s + 6]
        target_db = 10 * np.log10(decision.sinr_target[0, s, on])
        at_point = serving[on, None] == np.arange(9)
        covariance = rows.conj() @ rows.mT / 6
        best += minimize_power(
            covariance, target_db, NOISE, candidates=at_point, covariance=True
        ).objective
    assert decision.bs_power.sum() == pytest.approx(6 * best, rel=1e-4, abs=0)


def dps_over_the_best_cscb(seed):
    rng = np.random.default_rng(seed)
    users, antennas = rng.integers(4, 16), rng.choice([1, 2])
    h = cellular(seed, sites=2, users=users, samples=rng.integers(18, 45), ut_antennas=antennas)
    options = {
        "objective": rng.choice(["power", "margin"], p=[0.8, 0.2]),
        "selection": rng.choice(["tti", "subband"]),
        "max_streams": int(rng.integers(1, antennas + 1)),
    }
    schedulers = [backlog_scheduler(scheme, 60, **options) for scheme in ("dps", *RIVALS)]
    gain = (abs(h) ** 2).mean(axis=(2, 4, 5, 6))
    call = {
        "rsrp": gain * rng.lognormal(size=gain.shape),
        "distance": rng.lognormal(size=gain.shape) / gain,
        "csi_error": rng.choice([0, 0.01]),
        "offset_db": rng.uniform(-2, 2, users),
    }
    # A combiner allows for what its own scheme sent before, so later TTIs would differ in that.
    for _ in range(4 if antennas == 1 else 1):
        h = h + 0.2 * abs(h) * gaussian(rng, *h.shape)
        backlog = rng.uniform(-200, 1000, users).clip(0)
        decisions = [scheduler(h, NOISE, backlog=backlog, **call) for scheduler in schedulers]
        assert all((decision.bits >= backlog).all() for decision in decisions)
        total = np.max if options["objective"] == "margin" else np.sum
        dps, *others = (total(decision.bs_power) for decision in decisions)
        yield dps / min(others)


def test_dps_costs_no_more_than_cscb_for_the_same_queues():
    ratios = np.concatenate([list(dps_over_the_best_cscb(seed)) for seed in range(12)])
    assert ratios.mean() < 1
    assert ratios.max() < 1.1


def test_the_target_limits_the_mcs():
    h = on_grid(np.ones((1, 1, 1)), 12)
    scheduler = Scheduler(46, 4, 6, rate_table=TABLE, resource_elements=100)
    decision = scheduler(h, 1e-3, backlog=5000)
    assert decision.mcs.item() == TABLE.mcs[TABLE.sinr_db <= 4][-1]
    assert decision.size.item() == 12


def test_a_user_changes_point_only_for_a_real_saving():
    """Over the band point 0 is stronger, but point 1 has the better subband."""
    scheduler = backlog_scheduler()

    def point(lead_db):
        h = on_grid(np.array([[[1.0], [0.1]]]), 24)
        h[0, 0, 0, 1, 0, 0, :6] = 10 ** (lead_db / 20)
        return scheduler(h, 1e-3, backlog=300).serving.max()

    assert [point(db) for db in (-1, 0.3, 2)] == [0, 0, 1]


def test_in_overload_the_dearest_bits_wait_but_nobody_starves():
    """Orthogonal users of one point, whose cap cannot carry them all."""
    gains = np.array([1000, 500, 8, 6])
    h = on_grid(np.diag(np.sqrt(gains))[:, None], 24)
    scheduler = backlog_scheduler(cap_dbm=36)
    carried = np.minimum([scheduler(h, 1.0, backlog=4000).bits[0] for _ in range(30)], 4000)
    assert (carried[0, :2] == 4000).all()
    assert carried[:, :2].mean() > 3600
    assert (carried[:, 2:].sum(axis=1) < 8000).all()
    assert (carried[:, 2:].mean(axis=0) > 500).all()


def test_users_that_exclude_each_other_take_turns():
    h = on_grid(np.array([[[30.0]], [[1.0]]]), 6)
    scheduler = Scheduler(60, 30, 6, rate_table=RateTable([10], [3]), resource_elements=100)
    served = np.mean([scheduler(h, 1.0, backlog=1800).size[0] > 0 for _ in range(20)], axis=0)
    assert served == pytest.approx([0.5, 0.5], rel=0.25)


def test_prices_between_clusters_save_power_for_the_same_bits():
    h = cellular(0, sites=3, users=45, samples=24)

    def power(**options):
        scheduler = backlog_scheduler(**options)
        decisions = [scheduler(h, NOISE, backlog=900) for _ in range(50)]
        assert all((decision.bits >= 900).all() for decision in decisions)
        return np.array([decision.bs_power.sum() for decision in decisions[30:]])

    apart, priced = power(clusters=by_site(3)), power(clusters=by_site(3), exchange="prices")
    assert priced.mean() < apart.mean()
    assert priced.max() < 1.2 * priced.min()


def test_a_deadline_spreads_a_burst_for_less_power_and_is_kept():
    h = on_grid(np.ones((1, 1, 1)), 12)

    def run(budget):
        scheduler, queue, power, queues = backlog_scheduler(), 0.0, 0.0, []
        for tti in range(40):
            queue += 6000 if tti == 10 else 1000
            deadline = None if budget is None else budget - max(tti - 10, 0)
            decision = scheduler(h, 1e-3, backlog=queue, deadline=deadline)
            queue, power = max(queue - decision.bits.item(), 0), power + decision.bs_power.item()
            queues.append(queue)
        return power, np.array(queues)

    (at_once, none), (spread, queues) = run(None), run(12)
    assert not none.any()
    assert spread < 0.9 * at_once
    assert np.flatnonzero(queues).min() == 10
    assert np.flatnonzero(queues).max() < 22
