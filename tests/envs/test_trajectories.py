"""Each id's dynamics are fixed for good. A failure here calls for a new -vN, not a new fixture.

The fixture is a record of the release that introduced each id; other tests show that it is right.
`PYTHONPATH=tests python tests/envs/test_trajectories.py` adds the ids that it lacks.
"""

import json

import gymnasium as gym
import numpy as np
import pytest
from support import FIXTURES, read_json

import conf_gym

PINNED = FIXTURES / "trajectories.json"


def trajectory(env_id):
    env = gym.make(env_id)
    rounds = [[*env.reset(seed=7)[0], 0.0]]
    for played in range(24):
        action = np.float32([0.4 * np.sin(played) - 0.2, np.cos(2 * played)])
        observation, reward, *_ = env.step(action[: env.action_space.shape[0]])
        rounds.append([*observation, reward])
    return np.array(rounds, float).round(6)


@pytest.mark.parametrize("env_id", {**conf_gym.SCENARIOS, **read_json(PINNED)})
def test_the_dynamics_are_unchanged(env_id):
    assert trajectory(env_id) == pytest.approx(np.array(read_json(PINNED)[env_id]), abs=2e-6)


if __name__ == "__main__":
    pinned = {each: trajectory(each).tolist() for each in conf_gym.SCENARIOS} | read_json(PINNED)
    lines = (f"{json.dumps(env_id)}: {json.dumps(rounds)}" for env_id, rounds in pinned.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
