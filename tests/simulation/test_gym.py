import copy

import gymnasium
import numpy as np
import pytest
from campaign_cases import write_replay
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

import dps_rrm
from dps_rrm.campaign.manifest import drop_seed
from dps_rrm.errors import InputError
from dps_rrm.gym import PointSelectionEnv
from dps_rrm.scenario.file import load_scenario
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.kpis import drop_kpis

pytestmark = pytest.mark.sionna

SHORT = {"ttis": 12, "warmup_ttis": 3, "csi.delay_ms": 2}


@pytest.fixture
def scenario(tmp_path):
    return write_replay(tmp_path)


def episode(env, action, seed=None):
    env.reset(seed=seed)
    steps = [env.step(action)]
    while not steps[-1][3]:
        steps.append(env.step(action))
    return steps


@pytest.mark.parametrize("action", ["point", "weight"])
def test_gymnasium_makes_it_and_passes_it(scenario, action):
    keys = SHORT | {"traffic.model": "full_buffer"}
    env = gymnasium.make(
        "dps_rrm/PointSelection-v0", scenario=scenario, overrides=keys, action=action
    )
    check_env(env.unwrapped, skip_render_check=True)
    assert max(abs(values).max() for values in env.reset()[0].values()) <= 80


def test_a_deep_copy_obeys_its_own_action(scenario):
    def started():
        env = PointSelectionEnv(scenario, SHORT)
        env.reset(seed=1)
        env.step([0, 0, 0])
        return env

    actions, env = ([0, 0, 0], [1, 1, 1]), started()
    expected = [started().step(action)[1] for action in actions]
    assert [copy.deepcopy(env).step(action)[1] for action in actions] == expected
    assert env.step(actions[0])[1] == expected[0] != expected[1]


def test_environments_without_a_seed_play_different_drops(scenario):
    envs = [PointSelectionEnv(scenario, SHORT) for _ in range(2)]
    assert not np.array_equal(*(env.reset()[0]["snr_db"] for env in envs))


def test_a_greater_weight_gets_a_user_more_bits(scenario):
    env = PointSelectionEnv(scenario, SHORT | {"traffic.model": "full_buffer"}, action="weight")
    first, last = (
        sum(step[4]["delivered_bits"] for step in episode(env, action, seed=1))
        for action in ([1, -1, -1], [-1, -1, 1])
    )
    assert first[0] > last[0]
    assert first[2] < last[2]


@pytest.mark.parametrize(
    ("action", "keys", "agent"),
    [
        ("point", {"coordination.objective": "energy"}, lambda seen: seen["snr_db"].argmin(axis=1)),
        ("weight", {"traffic.model": "full_buffer"}, lambda seen: np.sin(seen["snr_db"][:, 0])),
    ],
)
def test_an_agent_gets_the_same_kpis_as_a_policy_in_a_study(
    scenario, tmp_path, monkeypatch, action, keys, agent
):
    monkeypatch.setattr("dps_rrm.report.write_report", lambda results: None)
    env = PointSelectionEnv(scenario, SHORT | keys, action=action)
    (seen, info), truncated = env.reset(seed=1), False
    while not truncated:
        seen, _, _, truncated, info = env.step(agent(seen))
    options = {"overrides": SHORT | keys | {"drops": 1}, "schemes": {"own": env.as_policy(agent)}}
    row = dps_rrm.run(scenario, tmp_path / "out", **options).drops.iloc[-1]
    assert info["kpis"] == pytest.approx(row[list(info["kpis"])].to_dict(), rel=1e-9, nan_ok=True)


@pytest.mark.parametrize(
    "keys", [{}, {"traffic.model": "full_buffer"}, {"coordination.objective": "energy"}], ids=str
)
def test_the_strongest_point_gives_cscb_rsrps_kpis_in_each_of_a_studys_drops(scenario, keys):
    env = PointSelectionEnv(scenario, SHORT | keys)
    study = load_scenario(scenario, SHORT | keys | {"schemes": ["cscb-rsrp"]})
    for given, seed in (5, drop_seed(5, 0)), (None, drop_seed(5, 1)):
        steps = episode(env, np.zeros(3, int), given)
        expected = drop_kpis(simulate_drop(study, seed)).drop(columns="scheme").iloc[0].to_dict()
        assert len(steps) == 15
        assert steps[-1][4]["kpis"] == pytest.approx(expected, rel=1e-12, abs=0, nan_ok=True)


def test_an_action_means_the_point_that_the_observation_lists_there(scenario, tmp_path):
    np.save(tmp_path / "h.npy", 1e-6 * np.array([1, 2, 1e-3]).reshape(1, 1, 3, 1))
    env = PointSelectionEnv(scenario, SHORT, reward=lambda info: info["bs_power"].argmax())
    seen, _ = env.reset()
    assert seen["point"].tolist() == [[1, 0, -1]]
    assert seen["mask"].tolist() == [env.action_masks().tolist()] == [[1, 1, 0]]
    assert env.observation.candidates.tolist() == [[True, True, False]]
    noise_dbm = -174 + 9 + 10 * np.log10(6 * 180e3)
    assert seen["long_term_snr_db"][0, 1] == pytest.approx(46 - 120 - noise_dbm, abs=1e-3)
    assert [env.step([action])[1] for action in (0, 1, 2)] == [1, 0, 1]


def test_a_wrong_action_or_a_step_out_of_turn_is_refused(scenario):
    env = PointSelectionEnv(scenario, SHORT)
    episode(env, [0, 1, 0])
    with pytest.raises(ResetNeeded):
        env.step([0, 0, 0])
    env.reset()
    for action in ([0, 0], [0, 2, 0], [0, -1, 0], [0, 0.5, 0]):
        with pytest.raises(InputError, match="from 0 to 1 for each of the 3 users"):
            env.step(action)
