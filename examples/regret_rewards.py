"""Stable-Baselines3's PPO, with each step's regret as its reward.

A regret already counts what a price does to later rounds, so PPO needs no discount and sees little
noise. It comes from the true market: this is for studying trainers, and no benchmark result.
"""

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import conf_gym

ENV = "conf_gym/WeakPrior-v0"


class RegretReward(gym.Wrapper):
    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        return observation, -info["regret"], terminated, truncated, info


torch.set_num_threads(1)
envs = make_vec_env(
    ENV, 8, seed=0, wrapper_class=lambda env: RegretReward(conf_gym.RecordRegret(env))
)
model = PPO(
    "MlpPolicy",
    envs,
    gamma=0,
    learning_rate=lambda left: 3e-3 * left,
    n_steps=32,
    batch_size=256,
    n_epochs=4,
    policy_kwargs={"log_std_init": -1},
    seed=0,
)
model.learn(10_000)

# With no discount and revenue as its reward, it would tend to myopic prices, which earn 79%.
score = conf_gym.evaluate(gym.make(ENV), model)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
