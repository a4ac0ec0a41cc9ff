"""The environment under a real library for reinforcement learning."""

import subprocess
import sys

import numpy as np
import pytest
from campaign_cases import write_replay

import dps_rrm
from dps_rrm.campaign.digest import policy_digest
from dps_rrm.campaign.policies import Policy
from dps_rrm.gym import PointSelectionEnv

pytestmark = pytest.mark.learning

KEYS = {"traffic.model": "full_buffer", "ttis": 64, "drops": 1, "schemes": ["cscb-rsrp"]}
KEYS |= {"channel.gain_window_ms": 1000}
DIGEST = """
import sys, torch
from stable_baselines3 import PPO
from dps_rrm.campaign.digest import policy_digest
torch.nn.Linear(1, 1).register_forward_hook(print)
print(policy_digest([PPO.load(sys.argv[1])]))
"""


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A lone user, whose two points take turns at being 30 dB stronger."""
    from stable_baselines3 import PPO

    scenario = write_replay(tmp_path_factory.mktemp("input"))
    first = np.random.default_rng(0).random(64) < 0.5
    h = np.where(first[:, None], [1, 0.03], [0.03, 1]) * 1e-7
    np.save(scenario.with_name("h.npy"), h[:, None, :, None].astype(complex))
    env = PointSelectionEnv(scenario, KEYS)
    agent = PPO("MultiInputPolicy", env, n_steps=128, gamma=0, learning_rate=3e-3, seed=0)
    return scenario, env, agent.learn(768)


def test_a_stock_agent_learns_to_follow_the_channel_and_runs_in_a_study(
    trained, tmp_path, monkeypatch
):
    monkeypatch.setattr("dps_rrm.report.write_report", lambda results: None)
    scenario, env, agent = trained
    best = env.as_policy(lambda seen: seen["snr_db"].argmax(axis=1))
    schemes = {"ppo": env.as_policy(agent), "best": best}
    rates = dps_rrm.run(scenario, tmp_path, overrides=KEYS, schemes=schemes).drops
    rates = rates.set_index("scheme")["throughput_mbps"]
    assert rates["ppo"] > 0.9 * rates["best"] > 1.3 * rates["cscb-rsrp"]


class Holder:
    def __init__(self, agent):
        self.agent = agent

    def __call__(self, seen):
        return self.agent.predict(seen, deterministic=True)[0]


def test_a_freshly_trained_agent_is_copied_and_has_one_digest_in_every_process(trained, tmp_path):
    _, env, agent = trained
    seen, _ = env.reset(seed=0)
    agent.learn(128)
    copy = Policy.of("own", Holder(agent)).for_a_drop()
    assert copy.agent is not agent
    assert copy(seen) == Holder(agent)(seen)

    agent.save(tmp_path / "agent.zip")
    printed = subprocess.check_output(
        [sys.executable, "-c", DIGEST, tmp_path / "agent.zip"], text=True
    )
    before = policy_digest([agent]), policy_digest(env.as_policy(agent))
    assert printed.strip() == before[0]
    agent.predict(seen)
    assert policy_digest(env.as_policy(agent)) == before[1]
    agent.learn(128)
    assert not {policy_digest([agent]), policy_digest(env.as_policy(agent))} & set(before)
