"""A learner of one's own, on a market of one's own. To enter it in the benchmark, run here:

conf-gym benchmark --config boutique.toml --agent own_learner:learn --out runs/boutique
"""

import tomllib
from collections.abc import Callable
from pathlib import Path

import gymnasium as gym
import numpy as np

import conf_gym

ENVS = 1024
DISCOUNT = 0.99


def learn(env_id: str, seed: int, budget: int) -> Callable[[np.ndarray], np.ndarray]:
    """Try discrete prices at random, tabulate what follows, and plan on the table."""
    envs = gym.make_vec(env_id, ENVS, max_episode_steps=-1)
    digits = 2 ** np.arange(envs.single_observation_space.shape[0])
    states, prices = 2 * digits[-1], envs.single_action_space.n

    def state_of(observations: np.ndarray) -> np.ndarray:
        return observations.astype(int) @ digits

    rng = np.random.default_rng(seed)
    moves, earnings = np.zeros((states, prices, states)), np.zeros((states, prices))
    state = state_of(envs.reset(seed=seed)[0])
    for _ in range(budget // ENVS):
        action = rng.integers(prices, size=ENVS)
        observations, rewards, *_ = envs.step(action)
        np.add.at(earnings, (state, action), rewards)
        np.add.at(moves, (state, action, state_of(observations)), 1)
        state = state_of(observations)

    tries, values = np.maximum(moves.sum(axis=2), 1), np.zeros((states, prices))
    for _ in range(2000):
        values = (earnings + DISCOUNT * moves @ values.max(axis=1)) / tries
    return lambda observations: values.argmax(axis=1)[state_of(observations)]


if __name__ == "__main__":
    options = tomllib.loads(Path(__file__).with_name("boutique.toml").read_text())
    base = gym.spec("conf_gym/ReviewPricing-v0")
    gym.register(
        "Boutique-v0",
        base.entry_point,
        vector_entry_point=base.vector_entry_point,
        max_episode_steps=1000,
        kwargs=options,
    )
    score = conf_gym.evaluate(gym.make("Boutique-v0"), learn("Boutique-v0", 0, 1_000_000))
    print(f"{score.fraction_of_optimum:.1%} of the optimum")
