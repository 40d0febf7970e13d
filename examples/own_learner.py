"""A learner of one's own. It fits any scenario, and any market of one's own. Run here:

conf-gym benchmark --suite frugal --agent own_learner:learn --out runs/mine
conf-gym benchmark --config boutique.toml --agent own_learner:learn --out runs/boutique
"""

from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np

import conf_gym

MOST_ENVS = 1024
STATES = 11
PRICES = 21
DISCOUNT = 0.99


def state_of(observations: np.ndarray) -> np.ndarray:
    """All that this learner notices is how good the observation is on average."""
    return np.rint((STATES - 1) * observations.mean(axis=1).clip(0, 1)).astype(int)


def actions_to_try(space: gym.Space) -> np.ndarray:
    """One action for each price to try, always with the last window."""
    if isinstance(space, gym.spaces.Discrete):
        return np.arange(space.n)
    if isinstance(space, gym.spaces.MultiDiscrete):
        return np.array([[price, space.nvec[1] - 1] for price in range(space.nvec[0])])
    return np.array([[price, *space.high[1:]] for price in np.linspace(-1, 1, PRICES)], np.float32)


def learn(env_id: str, seed: int, budget: int) -> Callable[[np.ndarray], np.ndarray]:
    """Try prices at random, tabulate what follows, and plan on the table."""
    envs = gym.make_vec(env_id, min(budget // 1000 + 1, MOST_ENVS), max_episode_steps=-1)
    actions = actions_to_try(envs.single_action_space)

    rng = np.random.default_rng(seed)
    moves, earnings = np.zeros((STATES, len(actions), STATES)), np.zeros((STATES, len(actions)))
    state = state_of(envs.reset(seed=seed)[0])
    for _ in range(budget // envs.num_envs):  # a step plays a round in each env
        choice = rng.integers(len(actions), size=envs.num_envs)
        observations, rewards, *_ = envs.step(actions[choice])
        np.add.at(earnings, (state, choice), rewards)
        np.add.at(moves, (state, choice, state_of(observations)), 1)
        state = state_of(observations)

    tries, values = np.maximum(moves.sum(axis=2), 1), np.zeros((STATES, len(actions)))
    for _ in range(2000):
        values = (earnings + DISCOUNT * moves @ values.max(axis=1)) / tries
    return lambda observations: actions[values.argmax(axis=1)[state_of(observations)]]


if __name__ == "__main__":
    options = conf_gym.read_market(Path(__file__).with_name("boutique.toml"))
    conf_gym.register("Boutique-v0", options)
    score = conf_gym.evaluate(gym.make("Boutique-v0"), learn("Boutique-v0", 0, 1_000_000))
    print(f"{score.fraction_of_optimum:.1%} of the optimum")
