"""Hand-made policies, and real play to hold a score against.

Torch is imported late, so that tests which need none also run on the oldest libraries.
"""

import gymnasium as gym
import numpy as np
import pytest
from support import mean_and_stderr

import conf_gym

ID = "conf_gym/ReviewPricing-v0"
OPTIMUM = 9 / 16


def offsetting(ratings):
    """The optimal prices, 7/12 and 11/12, on a range from 1/3 to 5/3."""
    return ratings / 2 - 5 / 8


def revenue_at(after_bad, after_good):
    """E[price] / E[1 / probability of a sale], where a display is worth 1/3 or 2/3."""
    sales = np.clip([4 / 3 - after_bad, 5 / 3 - after_good], 0, 1)
    return (after_bad + after_good) * sales.prod() / (sales.sum() or 1)


def linear_model(env, weights, bias):
    import torch
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []}, n_steps=64, seed=0)
    with torch.no_grad():
        model.policy.action_net.weight.copy_(torch.tensor([weights]))
        model.policy.action_net.bias.fill_(bias)
    return model


def standardised(envs):
    """Shows a bad review as −1 and a good one as 1."""
    from stable_baselines3.common.vec_env import VecNormalize

    envs = VecNormalize(envs)
    envs.obs_rms.mean[:], envs.obs_rms.var[:] = 0.5, 0.25
    return envs


def model_for_signs(envs):
    """Optimal, if it sees the newest review as −1 or 1."""
    older = [0.0] * (envs.observation_space.shape[0] - 1)
    return linear_model(envs, [*older, 1 / 4], -3 / 8)


def to_signs(env):
    return gym.wrappers.RescaleObservation(env, np.float32(-1), np.float32(1))


class Till(gym.Wrapper):
    """Goes next to the market, and counts what is really paid."""

    paid = rounds = 0

    def step(self, action):
        outcome = self.env.step(action)
        self.paid, self.rounds = self.paid + outcome[1], self.rounds + 1
        return outcome


def real_play(env, act, episodes):
    """The mean revenue of a round and its standard error, for an env with a `Till`."""
    totals = []
    for seed in range(episodes):
        observation, ended = env.reset(seed=seed)[0], False
        before = [env.get_wrapper_attr(name) for name in ("paid", "rounds")]
        while not ended:
            observation, _, terminated, truncated, _ = env.step(act(observation))
            ended = terminated or truncated
        totals.append(
            np.subtract([env.get_wrapper_attr(name) for name in ("paid", "rounds")], before)
        )
    paid, rounds = np.transpose(totals)
    mean = paid.sum() / rounds.sum()
    return mean, mean_and_stderr(paid - mean * rounds)[1] / rounds.mean()


def play_policy(envs, policy, rounds, skip=0):
    """The same in a native vector env, for anything with `predict`."""
    observations, state, total = envs.reset(seed=0)[0], None, 0
    for played in range(rounds):
        actions, state = policy.predict(observations, state)
        observations, rewards, *_ = envs.step(actions)
        total += rewards * (played >= skip)
    return mean_and_stderr(total / (rounds - skip))


def assert_refused_with_the_contract(env, policy):
    with pytest.raises((ValueError, TypeError, RuntimeError, IndexError)) as refused:
        conf_gym.evaluate(env, policy)
    message = " ".join([str(refused.value), *getattr(refused.value, "__notes__", [])])
    assert "a batch of observations, each of shape (1,)" in message and "RecordRegret" in message
