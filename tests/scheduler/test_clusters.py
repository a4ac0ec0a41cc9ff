"""Clusters, candidates and schemes: who may serve whom, and what clusters know of each other."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian, mean_power_sinr, on_grid

from dps_rrm import minimize_power
from dps_rrm.scheduler import Deferral, Scheduler, Scheme


def serving_point(amplitudes, *, call=None, **options):
    h = on_grid(np.array(amplitudes, float)[None, :, None])
    return Scheduler(**options)(h, 1e-3, **(call or {})).serving.item()


def test_clusters_are_solved_apart_and_may_be_idle_or_unequal():
    h = gaussian(np.random.default_rng(0), 4, 4, 2)
    h[:2, [0, 2]] *= 10
    h[2:, 3] *= 10
    decision = Scheduler(46, 3, clusters=[[2, 0], [1], [3]])(on_grid(h), 1e-3)
    first, second = minimize_power(h[:2, [0, 2]], 3, 1e-3), minimize_power(h[2:, [3]], 3, 1e-3)
    expected = [first.bs_power[0], 0, first.bs_power[1], second.bs_power[0]]
    assert decision.bs_power[0] / 12 == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize("scheme", ["dps", "jt"])
def test_clusters_learn_each_others_interference_within_ten_ttis(scheme):
    h = cellular(2, sites=3, users=9, samples=18)
    scheduler = Scheduler(46, 0, 6, scheme, by_site(3))
    decisions = [scheduler(h, NOISE) for _ in range(60)]
    miss_db = [abs(10 * np.log10(mean_power_sinr(h, d, NOISE, 6))).max() for d in decisions]
    assert miss_db[0] > 0.5
    assert miss_db[10] < 0.1
    # The estimate adds the powers of outside points, which joint beams do not quite do.
    assert miss_db[-1] < (0.1 if scheme == "jt" else 0.01)


def test_separate_clusters_at_a_constant_rate_do_not_race():
    h = cellular(0, sites=3, users=45, samples=24)
    scheduler = Scheduler(46, 10, 6, clusters=by_site(3), rate_table=TABLE, resource_elements=132)
    decisions = [scheduler(h, NOISE, backlog=500) for _ in range(60)]
    power = np.array([decision.bs_power.sum() for decision in decisions])
    assert all((decision.bits >= 500).all() for decision in decisions)
    assert power[40:].mean() == pytest.approx(power[10:30].mean(), rel=0.2)
    assert power.max() < 0.05 * 9 * 40


def test_reset_forgets_earlier_ttis():
    h, scheduler = cellular(2, sites=3, users=9, samples=6), Scheduler(clusters=by_site(3))
    first, second = scheduler(h, NOISE), scheduler(h, NOISE)
    scheduler.reset()
    assert (scheduler(h, NOISE).precoder == first.precoder).all()
    assert second.bs_power.sum() > first.bs_power.sum()
    assert scheduler(h[:, :4], NOISE).serving.shape == (1, 1, 4)


def test_each_baseline_follows_its_own_rule():
    call = {"distance": [5, 1, 9], "rsrp": [1, 2, 3]}
    for scheme, point in {"cscb-channel": 0, "cscb-location": 1, "CSCB-RSRP": 2}.items():
        assert serving_point([3, 2, 1], scheme=scheme, call=call) == point


def test_long_term_power_counts_the_cap_and_the_bias():
    for scheme in ("cscb-rsrp", "uncoordinated"):
        options = {"scheme": scheme, "bs_max_power_dbm": [46, 30]}
        assert serving_point([1, 4], **options) == 0
        assert serving_point([1, 4], bias_db=[0, 6], **options) == 1


def test_long_term_power_does_not_follow_a_fade():
    usual, faded = (on_grid(np.array([[[a], [1.0]]])) for a in (2.0, 0.5))
    for scheme, point in {"cscb-rsrp": 0, "dps": 1}.items():
        scheduler = Scheduler(scheme=scheme)
        decisions = [scheduler(h, 1e-3) for h in (usual, usual, usual, faded)]
        assert decisions[-1].serving.item() == point


def test_candidates_are_the_strongest_within_a_window_inside_the_cluster():
    call = {"rsrp": [1, 0.5, 0.1, 0.01]}
    amplitudes = [1, 2, 3, 4]
    assert serving_point(amplitudes, call=call) == 3
    assert serving_point(amplitudes, call=call, max_candidates=3) == 2
    assert serving_point(amplitudes, call=call, max_candidates=3, candidate_window_db=6) == 1
    assert serving_point(amplitudes, call=call, clusters=[[0, 2], [1, 3]]) == 2
    assert serving_point(amplitudes, call={"candidates": [True, True, False, False]}) == 1


def test_a_users_own_scheme_decides_the_candidates():
    weakest = Scheme(lambda links: links.best(-links.gain))
    assert serving_point([3, 0, 1, 2], scheme=weakest) == 2
    nobody = Scheduler(scheme=Scheme(lambda links: ~links.allowed))
    assert nobody(on_grid(np.ones((1, 2, 1))), 1e-3).deferred.item() == Deferral.NO_LINK


@pytest.mark.parametrize(
    ("clusters", "backlog", "scheme", "point"),
    [
        ([[0, 1], [2]], 1e6, "dps", 1),
        ([[0, 1], [2]], np.inf, "dps", 0),
        ([[0, 1, 2]], 1e6, "dps", 0),
        ([[0, 1], [2]], 1e6, "cscb-channel", 0),
    ],
)
def test_a_file_stays_at_its_pico_cell_where_the_macro_would_harm_other_clusters(
    clusters, backlog, scheme, point
):
    options = {"rate_table": TABLE, "raise_targets": True, "bs_max_power_dbm": [46, 30, 46]}
    options |= {"clusters": clusters, "scheme": scheme}
    call = {"backlog": backlog, "serving_cell": 1}
    assert serving_point([0.31, 0.3, 1e-6], call=call, **options) == point
    assert serving_point([0.31, 1e-4, 1e-6], call=call, **options) == 0
