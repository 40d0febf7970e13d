"""Stable-Baselines3's DQN on discrete prices, fed by the native vector env."""

import gymnasium as gym
import torch
from stable_baselines3 import DQN

import baselines
import conf_gym

ENV = "conf_gym/WeakPrior-v0"

torch.set_num_threads(1)
envs = baselines.MarketVecEnv(ENV, 32, price_levels=11)
model = DQN(
    "MlpPolicy",
    envs,
    learning_rate=lambda left: 2e-3 * left,
    batch_size=512,
    gamma=0.9,
    train_freq=1,
    target_update_interval=1000,
    exploration_final_eps=0.5,
    seed=0,
)
model.learn(64_000)

score = conf_gym.evaluate(gym.make(ENV, price_levels=11), model)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
