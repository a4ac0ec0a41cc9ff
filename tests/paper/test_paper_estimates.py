from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from dps_rrm.paper import estimates
from dps_rrm.paper.tables import conic_rows, exact_rows
from dps_rrm.solver.solution import Status, blank_solution


def mean(values):
    return estimates.ratio_of_means(values, np.ones(len(values)))


@pytest.mark.parametrize("count", [10, 37, 400])
def test_median_has_scipys_interval(count):
    values = np.random.default_rng(count).exponential(size=count)
    expected = np.median(values), *stats.quantile_test(values).confidence_interval()
    assert tuple(estimates.median(values)) == expected


def test_mean_has_the_normal_interval_on_light_tails():
    values = np.random.default_rng(0).normal(10, 1, 2000)
    _, low, high = mean(values)
    assert high - low == pytest.approx(2 * 1.96 * stats.sem(values), rel=0.1, abs=0)
    assert low < values.mean() < high


def test_ratio_of_means_keeps_the_drops_paired():
    values = np.random.default_rng(0).lognormal(0, 2, 100)
    assert estimates.ratio_of_means(3 * values, values) == pytest.approx([3] * 3, rel=1e-12, abs=0)


def test_a_share_of_all_drops_still_has_an_interval():
    low = 100 / (1 + 1.959964**2 / 100)
    assert estimates.percentage(np.ones(100, bool)) == pytest.approx([100, low, 100], rel=1e-6)


@pytest.mark.parametrize("estimate", [mean, estimates.median, estimates.percentage])
def test_too_few_drops_give_no_estimate(estimate):
    assert np.isnan(estimate(np.ones(9))).all()


def outcome(status, objective):
    objective = np.where(np.array(status) <= Status.FEASIBLE, objective, np.inf)
    blank, bound = blank_solution(len(status), 1, 1, 1), np.full(len(status), 0.5)
    return replace(blank, status=np.array(status), objective=objective, lower_bound=bound)


def test_comparisons_cover_only_drops_feasible_for_both():
    ours = outcome([0] * 15 + [2], [1.0] * 12 + [1e6] * 4)
    baseline = outcome([1] * 12 + [3, 3, 3, 2], [2.0] * 11 + [98.0] * 5)
    rows = conic_rows(lambda method, _: {"margin": ours, "relax_and_round": baseline}[method])
    rows = {row["name"]: row for row in rows}
    excess = rows["margin: relax-and-round over algorithm-2"]
    assert (excess["drops"], excess["averaged"]) == (16, 12)
    assert (excess["mean"], excess["median"]) == pytest.approx([10, 3.0103], rel=1e-5, abs=0)
    assert rows["relax-and-round finds no beams"]["mean"] == pytest.approx(20, rel=1e-12, abs=0)


def test_open_and_undecided_drops_count_against_branch_and_bound():
    exact = outcome([0] * 18 + [1, 3] + [2] * 5, 1.0)
    closed, _ = exact_rows(lambda *_: exact)
    assert (closed["mean"], closed["averaged"]) == (90, 20)
