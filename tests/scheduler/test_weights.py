"""The caller's own weights, and prices between clusters, with full buffers."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian, on_grid

from benchmarks.oracles import FINE, best_on_off_rate, interference_network
from dps_rrm.scheduler import SCHEMES, Scheduler


def links_scheduler(links, **options):
    """Single-antenna links at unit power; the function takes their amplitudes."""
    scheduler = Scheduler(30, 0, 1, rate_table=FINE, raise_targets=True, **options)

    def rates(h, weight):
        h = h[None, :, None, :, None, None, None]
        decision = scheduler(h, 1, candidates=np.eye(links, dtype=bool), rate_weight=weight)
        return np.log2(1 + scheduler.sinr(h, decision, 1)).ravel(), decision

    return rates


@pytest.mark.parametrize("links", [4, 8, 14])
@pytest.mark.parametrize("kind", ["in a square", "Rayleigh"])
def test_the_weighted_sum_rate_is_that_of_the_best_on_off_pattern(kind, links):
    rng, shares = np.random.default_rng(0), []
    for _ in range(10):
        h = (
            3 * gaussian(rng, links, links)
            if kind == "Rayleigh"
            else interference_network(rng, links)
        )
        weight = rng.uniform(0.5, 1.5, links)
        shares.append(weight @ links_scheduler(links)(h, weight)[0] / best_on_off_rate(h, weight))
    assert np.mean(shares) > 0.98


def test_weights_decide_between_rivals_whatever_came_before():
    rates, h = links_scheduler(2), np.full((2, 2), 30.0)
    for weight in ([2, 1], [2, 1], [2, 1], [1e-9, 2e-9], [1, 0]):
        assert (rates(h, weight)[0] > 1).tolist() == [weight[0] > weight[1], weight[0] < weight[1]]


def test_weights_need_raised_targets():
    with pytest.raises(ValueError, match="rate_weight needs raise_targets"):
        Scheduler()(on_grid(np.ones((1, 1, 1))), 1e-3, rate_weight=1)


@pytest.mark.parametrize("delay", [1, 7])
def test_a_cluster_turns_down_once_it_has_heard_of_the_harm_that_it_does(delay):
    """Link 0 gains a bit for each doubling of its power, which costs link 1 three of its own."""
    h, options = np.sqrt([[1e3, 1e-6], [1e3, 1e5]]), {"clusters": [[0], [1]]}

    def power(**exchange):
        rates = links_scheduler(2, **options, **exchange)
        return np.array([rates(h, [1, 3])[1].bs_power[0, 0] for _ in range(60)])

    alone, priced = power(), power(exchange="prices", backhaul_ttis=delay)
    assert (alone > 0.9).all()
    assert (priced[:delay] == alone[:delay]).all()
    assert priced[delay + 3] < 0.99 * alone[delay + 3]
    assert priced[40:].max() < 0.2


def test_prices_raise_the_fair_rate_of_separate_clusters_on_less_power():
    h = cellular(0, sites=3, users=36, samples=12) * 10

    def run(**options):
        options |= {"rate_table": TABLE, "raise_targets": True}
        scheduler = Scheduler(46, 0, 6, clusters=by_site(3), **options)
        decisions = [scheduler(h, NOISE) for _ in range(80)][30:]
        sinr = np.array([scheduler.sinr(h, decision, NOISE) for decision in decisions])
        rate = np.minimum(np.log2(1 + sinr / 1.5), 5.5).mean(axis=(0, 1, 2, 3))
        return np.exp(np.log(rate).mean()), np.mean([d.bs_power.sum() for d in decisions])

    (rate, power), (priced_rate, priced_power) = run(), run(exchange="prices")
    assert priced_rate > 1.02 * rate
    assert priced_power < 0.8 * power


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("aim", ["fixed", "backlog", "throughput"])
@pytest.mark.parametrize("users", [6, 40])
def test_prices_keep_every_aim_within_the_caps_and_serving(scheme, aim, users):
    h = cellular(1, sites=2, users=users, samples=12, ut_antennas=2)
    options = {
        "rate_table": None if aim == "fixed" else TABLE,
        "raise_targets": aim == "throughput",
    }
    scheduler = Scheduler(40, 5, 6, scheme, by_site(2), exchange="prices", **options)
    distance = (abs(h) ** 2).mean(axis=(2, 4, 5, 6)) ** -0.3
    call = {"backlog": 12 if aim == "backlog" else None, "distance": distance}
    decisions = [scheduler(h, NOISE, **call) for _ in range(12)]
    assert max(decision.bs_power.max() for decision in decisions) <= 10 * (1 + 1e-12)
    plain = Scheduler(40, 5, 6, scheme, by_site(2), **options)
    without = [plain(h, NOISE, **call) for _ in range(12)]
    priced, apart = (sum(d.bits.sum() for d in run[6:]) for run in (decisions, without))
    assert priced > 0.9 * apart
