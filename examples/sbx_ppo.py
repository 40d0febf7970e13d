"""SBX's PPO, which has Stable-Baselines3's interface and learns in JAX."""

import gymnasium as gym
from sbx import PPO

import baselines
import conf_gym

ENV = "conf_gym/WeakPrior-v0"

envs = baselines.MarketVecEnv(ENV, 256)
model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=lambda left: 3e-3 * left,
    n_steps=16,
    batch_size=1024,
    n_epochs=4,
    gamma=0.95,
    gae_lambda=0.8,
    policy_kwargs={"net_arch": [32, 32], "log_std_init": -1},
    seed=0,
)
model.learn(200_000)

score = conf_gym.evaluate(gym.make(ENV), model)
print(f"{score.fraction_of_optimum:.1%} of the optimum")
