"""Each id's dynamics are fixed for good. A failure here calls for a new -vN, not a new fixture.

The fixture is a record of the release that introduced each id; other tests show that it is right.
`PYTHONPATH=tests python tests/project/test_trajectories.py` adds the ids that it lacks.
"""

import json
import zlib
from functools import partial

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


def storefront_trajectory(env_id, size):
    """Each round's checksum of the observations, and mean reward, over the end of an episode."""
    if size is None:
        env = gym.make(env_id, max_episode_steps=16)
    else:
        env = gym.make_vec(env_id, size, max_episode_steps=16)
    products = len(conf_gym.STOREFRONTS[env_id]["prices"])
    rounds = [[zlib.crc32(env.reset(seed=7)[0].astype(np.uint8)), 0.0]]
    for played in range(24):
        actions = (played**2 + np.arange(size or 1)) % products
        observation, reward, _, truncated, _ = env.step(actions if size else actions[0])
        rounds.append([zlib.crc32(observation.astype(np.uint8)), np.mean(reward)])
        if size is None and truncated:
            env.reset()
    return np.array(rounds, float).round(6)


def game_trajectory(game_id, copies):
    """Each round's checksum of the state, and the sellers' mean rewards, over an episode's end."""
    game, rounds = conf_gym.make_game(game_id, copies, max_cycles=16), []
    game.reset(seed=7)
    low, high = game.price_range
    for played in range(24):
        actions = {}
        for seller, agent in enumerate(game.agents):
            price = low + (high - low) * (0.5 + 0.4 * np.sin(played + seller))
            actions[agent] = game.price_to_action(np.full(copies, price) if copies else price)
        rewards = game.step(actions)[1].values()
        checksum = zlib.crc32(np.rint(7 * game.state()).astype(np.int8))
        rounds.append([checksum, *map(np.mean, rewards)])
        if not game.agents:
            game.reset()
    return np.array(rounds, float).round(6)


# From 2,048 envs up, a batch draws its random numbers in another way.
PLAYS = {each: partial(trajectory, each) for each in conf_gym.SCENARIOS} | {
    f"{each} x{size}" if size else each: partial(storefront_trajectory, each, size)
    for each in conf_gym.STOREFRONTS
    for size in (None, 3, 2048)
}
PLAYS |= {
    f"{each} x{copies}" if copies else each: partial(game_trajectory, each, copies)
    for each in conf_gym.GAMES
    for copies in (None, 2048)
}


@pytest.mark.parametrize("name", {**PLAYS, **read_json(PINNED)})
def test_the_dynamics_are_unchanged(name):
    assert PLAYS[name]() == pytest.approx(np.array(read_json(PINNED)[name]), abs=2e-6)


if __name__ == "__main__":
    pinned = {name: play().tolist() for name, play in PLAYS.items()} | read_json(PINNED)
    lines = (f"{json.dumps(env_id)}: {json.dumps(rounds)}" for env_id, rounds in pinned.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
