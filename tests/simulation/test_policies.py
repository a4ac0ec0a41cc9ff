"""Policies in a study: a replay of a built-in scheme, and the examples."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Assignment, Scheduler
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.transmitters import Transmitters
from examples.round_robin import round_robin
from examples.wmmse import Cluster, WeightedMmse

FULL_BUFFER = {"traffic": {"model": "full_buffer"}}


@pytest.fixture
def scenario_with(tmp_path):
    """Six users and three points in two clusters, on two subbands of which one is short."""
    rng = np.random.default_rng(0)
    h = rng.normal(size=(20, 6, 3, 2, 2)) @ [1, 1j]
    near = np.where(np.arange(6)[:, None] % 3 == np.arange(3), 1, 0.3)
    np.save(tmp_path / "h.npy", (h[0] + 0.2 * h) * near[..., None] * 1e-7)

    def scenario(**keys):
        return Scenario(
            **{"schemes": ["dps"], "ttis": 60, "warmup_ttis": 10, "csi": {"delay_ms": 2}} | keys,
            channel={"model": "file", "file": str(tmp_path / "h.npy")},
            carrier={"prbs": 10},
            coordination={"clusters": "list", "cluster_list": [[0, 1], [2]]},
        )

    return scenario


def kpis_of(scenario, **schemes):
    return drop_kpis(simulate_drop(scenario, 0, schemes=schemes)).set_index("scheme")


@pytest.mark.sionna
@pytest.mark.parametrize("keys", [{"traffic": {"rate_mbps": 0.3}}, FULL_BUFFER], ids=str)
@pytest.mark.parametrize("scheme", ["dps", "cscb-rsrp"])
def test_a_policy_that_replays_a_schemes_decisions_gets_its_kpis(scenario_with, scheme, keys):
    scenario, decisions, decide = scenario_with(schemes=[scheme], **keys), [], Transmitters._decide

    def record(*arguments):
        decisions.append(decide(*arguments))
        return decisions[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Transmitters, "_decide", record)
        simulate_drop(scenario, 0)
    assert any(decision.retransmission.any() for decision in decisions)

    def replay(seen):
        return Assignment(decisions[seen.tti].serving[0], decisions[seen.tti].precoder[0])

    kpis = kpis_of(scenario, replay=replay)
    pd.testing.assert_series_equal(
        kpis.loc["replay"], kpis.loc[scheme], check_names=False, rtol=1e-6, atol=0
    )


@pytest.mark.sionna
@pytest.mark.parametrize(
    ("keys", "rel"), [({"traffic": {"rate_mbps": 0.05}}, 1e-6), (FULL_BUFFER, 0.06)], ids=str
)
def test_the_built_in_weights_give_the_built_in_kpis(scenario_with, keys, rel):
    kpis = kpis_of(scenario_with(**keys), own=lambda seen: Assignment(weight=seen.weight))
    shown = kpis[["throughput_mbps", "geometric_mean_mbps"]]
    assert list(shown.loc["own"]) == pytest.approx(list(shown.loc["dps"]), rel=rel, abs=0)


@pytest.mark.sionna
def test_the_examples_serve_everybody_and_weighted_mmse_beats_taking_turns(scenario_with):
    kpis = kpis_of(scenario_with(**FULL_BUFFER), turns=round_robin, wmmse=WeightedMmse())
    assert 0 < kpis.loc["turns", "geometric_mean_mbps"] < kpis.loc["wmmse", "geometric_mean_mbps"]
    assert (kpis["bler"] < 0.3).all()


@pytest.mark.sionna
def test_a_forbidden_answer_names_the_scheme_the_tti_and_the_cause(scenario_with):
    def greedy(seen):
        serving = round_robin(seen).serving
        return Assignment(serving, np.full((*serving.shape, 2), 1e3 if seen.tti == 4 else 0.1))

    with pytest.raises(InputError, match=r'Scheme "mine".*TTI 4.*above its cap'):
        kpis_of(scenario_with(), mine=greedy)


def test_round_robin_gives_a_points_users_equal_turns():
    h = np.random.default_rng(0).normal(size=(1, 3, 1, 1, 2, 1, 12))
    scheduler = Scheduler(scheme=round_robin)
    served = [scheduler(h, 1e-3).serving[0, 0] >= 0 for _ in range(6)]
    assert np.array_equal(served, np.tile(np.eye(3), (2, 1)))


def cluster_of(h, point, sizes, caps):
    channel = h.conj()[..., None] * h[..., None, :]
    return Cluster(channel, np.eye(len(caps), dtype=bool)[point], np.array(sizes), np.array(caps))


def test_weighted_mmse_fills_water_over_orthogonal_users():
    gain, weight = np.array([4.0, 1.0, 0.5]), np.array([1.0, 2.0, 0.1])
    cluster = cluster_of(np.diag(gain**0.5)[None, :, None], [0, 0, 0], [2], [10.0])
    level = brentq(lambda level: 2 * (weight * level - 1 / gain).clip(0).sum() - 10, 0, 100)
    beams = WeightedMmse(iterations=100).beams(cluster, weight)
    expected = (weight * level - 1 / gain).clip(0)
    assert (abs(beams[0]) ** 2).sum(axis=-1) == pytest.approx(expected, rel=1e-3, abs=0)


def test_each_round_of_weighted_mmse_keeps_the_caps_and_raises_the_weighted_sum_rate():
    rng, point, sizes, caps = np.random.default_rng(1), [0, 0, 1, 1, 1], [3, 1], [20.0, 5.0]
    h, weight = rng.normal(size=(2, 5, 2, 3, 2)) @ [1, 1j], rng.uniform(0.5, 2, 5)
    cluster, rates = cluster_of(h, point, sizes, caps), []
    beams = cluster.matched_beams()
    for _ in range(15):
        heard = abs(np.einsum("sujA,sjA->suj", h[:, :, point], beams)) ** 2
        signal = np.einsum("suu->su", heard)
        rates.append(sizes @ np.log1p(signal / (1 + heard.sum(axis=-1) - signal)) @ weight)
        assert (np.bincount(point, sizes @ (abs(beams) ** 2).sum(axis=-1)) / caps < 1 + 1e-9).all()
        beams = cluster.improve(beams, weight)
    assert (np.diff(rates) > 0).all()
