"""Stable-Baselines3's PPO plays both sellers of a game, through SuperSuit, and is scored exactly.

SuperSuit shows each seller to the model as an env of its own, so one network learns for both.
"""

import supersuit
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

import conf_gym

game = conf_gym.make_game("Duopoly")
sellers = supersuit.pettingzoo_env_to_vec_env_v1(game)
envs = supersuit.concat_vec_envs_v1(sellers, 32, base_class="stable_baselines3")

# SuperSuit's envs have no `seed` method, which PPO's own `seed` would call.
torch.set_num_threads(1)
set_random_seed(0)
envs.venv.reset(seed=0)

model = PPO(
    "MlpPolicy",
    envs,
    learning_rate=lambda left: 5e-3 * left,
    n_steps=64,
    batch_size=1024,
    n_epochs=4,
    gamma=game.discount,
    gae_lambda=0.8,
    policy_kwargs={"net_arch": [32, 32], "log_std_init": -1.5},
)
model.learn(120_000)  # steps of a seller, so half as many rounds

# The model would bring its SuperSuit wrappers along. They change nothing that its policy sees.
score = conf_gym.evaluate_game(game, model.policy)
print(score)
print(f"Exploitability: {score.exploitability:.1%}")
