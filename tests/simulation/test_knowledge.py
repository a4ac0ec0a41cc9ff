"""A scheme knows only what a real network could know at that time."""

import numpy as np
import pytest

from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Scheme
from dps_rrm.simulation.drop import Drop, simulate_drop

pytestmark = pytest.mark.sionna

CHANGE, DELAY = 12, 5


def fading():
    return np.random.default_rng(0).normal(0, 1e-6, (4, 3, 2, 2)) @ [1, 1j]


def replay(folder, h, **keys):
    np.save(folder / "h.npy", h)
    return Scenario(
        **{"ttis": len(h), "warmup_ttis": 0, "coordination": {"clusters": "network"}} | keys,
        channel={"model": "file", "file": str(folder / "h.npy")},
        carrier={"prbs": 6},
    )


@pytest.mark.parametrize("traffic", ["constant_rate", "ftp"])
def test_nothing_reacts_to_a_change_of_the_channel_before_a_report_of_it_is_back(tmp_path, traffic):
    def powers(loss):
        # The last samples come round again before the first, so they stay as they were.
        h = np.stack([fading()] * 60)
        h[CHANGE:30] *= loss
        scenario = replay(
            tmp_path,
            h,
            schemes=["dps", "cscb-rsrp", "single-user"],
            csi={"delay_ms": DELAY},
            link={"round_trip_ms": DELAY, "max_transmissions": 1},
            traffic={"model": traffic, "file_mb": 0.001, "files_per_s": 200, "rate_mbps": 0.2},
            coordination={"clusters": "list", "cluster_list": [[0, 1], [2]]},
        )
        drop = Drop(scenario, 0, {})
        return np.array([drop.finish_tti(drop.begin_tti())[0].bs_power for _ in range(25)])

    steady, changed = powers(1), powers(np.array([1e-3, 0.1, 1e-2])[:, None])
    known = CHANGE + DELAY
    np.testing.assert_allclose(changed[:known], steady[:known], rtol=1e-4)
    assert not np.allclose(changed[known:], steady[known:], rtol=0.1, atol=0)


def test_a_cluster_learns_what_another_sends_only_with_its_own_users_reports(tmp_path):
    def powers(loss):
        h = np.tile(1e-6 * np.array([[1, 0.5], [0, 1]])[..., None], (60, 1, 1, 1))
        h[CHANGE:40, 1, 1] *= loss
        scenario = replay(
            tmp_path,
            h,
            schemes=["dps"],
            csi={"delay_ms": DELAY},
            link={"round_trip_ms": 32},
            traffic={"rate_mbps": 0.2},
            coordination={"clusters": "list", "cluster_list": [[0], [1]]},
        )
        drop = Drop(scenario, 0, {})
        return np.array([drop.finish_tti(drop.begin_tti())[0].bs_power[0] for _ in range(25)])

    # Point 1 answers its own user's report with more power, which point 0's user then reports.
    reacts = ~np.isclose(powers(0.5), powers(1), rtol=1e-3, atol=0)
    assert reacts.argmax(axis=0).tolist() == [CHANGE + 2 * DELAY + 1, CHANGE + DELAY]


@pytest.mark.parametrize(("jt_points", "points"), [("cluster", 3), ("candidates", 2)])
def test_joint_transmission_has_the_whole_cluster_unless_the_key_says_otherwise(
    tmp_path, jt_points, points
):
    offered = []

    def any_point(links):
        offered.append(links.allowed.sum(axis=-1))
        return links.allowed

    coordination = {"clusters": "network", "candidates": 2, "jt_points": jt_points}
    scenario = replay(tmp_path, np.stack([fading()] * 3), schemes=["jt"], coordination=coordination)
    tables = simulate_drop(scenario, 0, schemes={"own": Scheme(any_point, transmission="joint")})
    assert (np.array(offered) == points).all()
    jt, own = tables["points"]["tx_power_w"].to_numpy().reshape(2, -1)
    assert jt.tolist() == own.tolist()


def test_joint_transmission_on_one_candidate_leaves_the_other_points_silent(tmp_path):
    def sends(jt_points):
        coordination = {"clusters": "network", "candidates": 1, "jt_points": jt_points}
        h = 1e-6 * np.array([1, 2, 1]).reshape(1, 1, 3, 1)
        scenario = replay(tmp_path, h, schemes=["jt"], coordination=coordination)
        return (simulate_drop(scenario, 0)["points"]["tx_power_w"] > 0).tolist()

    assert (sends("cluster"), sends("candidates")) == ([True] * 3, [False, True, False])


@pytest.mark.parametrize("scheme", ["dps", "uncoordinated"])
def test_a_point_sends_no_more_layers_than_the_key_allows(tmp_path, scheme):
    def most_layers(limit):
        keys = {"link": {"max_layers": limit}, "traffic": {"model": "full_buffer"}}
        h = 1e-6 * np.eye(4).reshape(1, 4, 1, 4)
        drop = Drop(replay(tmp_path, h, schemes=[scheme], **keys), 0, {})
        return (drop.finish_tti(drop.begin_tti())[0].serving >= 0).sum(axis=-1).max()

    assert most_layers(2) == 2 < most_layers(None)
