"""Stable-Baselines3's PPO, on envs from its own `make_vec_env`."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import conf_gym

ENV = "conf_gym/WeakPrior-v0"

torch.set_num_threads(1)
envs = make_vec_env(ENV, n_envs=32, seed=0)
model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=lambda left: 3e-3 * left,
    n_steps=64,
    batch_size=512,
    n_epochs=4,
    gae_lambda=0.8,
    policy_kwargs={"log_std_init": -1},
    seed=0,
)
model.learn(100_000)

score = conf_gym.evaluate(gym.make(ENV), model)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
