"""Stable-Baselines3's `SubprocVecEnv`, with processes that are spawned rather than forked."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import conf_gym

# The prefix makes each new process import conf_gym, which registers the id.
ENV = "conf_gym:conf_gym/WeakPrior-v0"

if __name__ == "__main__":
    torch.set_num_threads(1)
    envs = make_vec_env(
        ENV, n_envs=2, seed=0, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "spawn"}
    )
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda left: 3e-3 * left,
        n_steps=256,
        batch_size=256,
        gae_lambda=0.8,
        policy_kwargs={"log_std_init": -1},
        seed=0,
    )
    model.learn(20_000)
    envs.close()

    score = conf_gym.evaluate(gym.make(ENV), model)
    print(f"{score.fraction_of_optimum:.1%} of the optimum")
