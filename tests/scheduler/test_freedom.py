"""A scheme that may send all that a simpler one sends does no worse, on the scheduler's measure."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, cellular, gaussian

from benchmarks.freedom import ratios
from dps_rrm import minimize_margin
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scheduler import Scheduler

SMALL = {"network.sites": 1, "carrier.prbs": 6, "schemes": ["dps", "single-user"]}
FILES = {"traffic.model": "ftp", "users.per_sector": 6, "ttis": 750, "warmup_ttis": 0}


def kpis(keys):
    """Of a study, with HARQ and the outer loop."""
    from dps_rrm.simulation.drop import simulate_drop
    from dps_rrm.simulation.kpis import drop_kpis

    tables = simulate_drop(load_scenario("lte-comp-1", SMALL | keys), seed=1)
    return drop_kpis(tables).set_index("scheme")


def terminals(feedback, streams):
    antennas = max(streams, 2)
    return {"csi.feedback": feedback, "users.max_streams": streams, "users.antennas": antennas}


@pytest.mark.sionna
@pytest.mark.parametrize("streams", [1, 2, 4])
@pytest.mark.parametrize("feedback", ["explicit", "codebook", "type1", "type2"])
def test_full_buffers_get_at_least_the_geometric_mean_of_single_user(feedback, streams):
    keys = {"network.power_dbm": 36.8, "users.per_sector": 4, "warmup_ttis": 50, "ttis": 80}
    mean = kpis(keys | terminals(feedback, streams)).geometric_mean_mbps
    assert mean["dps"] > 0.97 * mean["single-user"]


@pytest.mark.sionna
@pytest.mark.parametrize(("feedback", "streams"), [("explicit", 2), ("codebook", 1), ("type1", 4)])
def test_short_files_in_a_nearly_empty_network_are_as_fast_and_fail_hardly_more(feedback, streams):
    keys = FILES | {"traffic.file_mb": 0.004, "traffic.files_per_s": 15}
    found = kpis(keys | terminals(feedback, streams))
    assert found.perceived_mbps["dps"] > 0.97 * found.perceived_mbps["single-user"]
    assert found.bler["dps"] < found.bler["single-user"] + 0.1


@pytest.mark.parametrize("reports", [False, True], ids=["explicit", "reports"])
def test_more_freedom_does_no_worse_in_weighted_bits(reports):
    for pair, ratio in ratios(range(25), reports).items():
        assert ratio.mean() >= 0.98, pair


@pytest.mark.parametrize("weaker_db", [1, 5])
def test_a_lone_user_takes_a_weaker_point_that_can_send_it_a_second_layer(weaker_db):
    """Either point can give it the top MCS on the whole band, but the stronger one has rank 1."""
    links = np.stack([np.ones((2, 2)) / np.sqrt(2), np.eye(2) * 10 ** (-weaker_db / 20)], axis=1)
    h = (1e-5 + 0j) * links[None, None, ..., None, None].repeat(54, axis=-1)
    decision = Scheduler(46, 0, 6, rate_table=TABLE, raise_targets=True, max_streams=2)(h, NOISE)
    assert (decision.serving == 1).all()
    assert decision.bits.item() == pytest.approx(2 * 54 * 5.5, rel=1e-9)


def test_effort_buys_weighted_bits():
    h = cellular(0, sites=1, users=12, samples=18, ut_antennas=2).repeat(40, axis=0)
    weight = np.random.default_rng(0).uniform(0.5, 1.5, (40, 12))

    def weighted_bits(effort):
        options = {"rate_table": TABLE, "raise_targets": True, "max_streams": 2, "effort": effort}
        return np.vdot(weight, Scheduler(46, 0, 6, **options)(h, NOISE, rate_weight=weight).bits)

    low, default, high = map(weighted_bits, (0.05, 1, 8))
    assert 1.005 * low < default < high / 1.005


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
