"""How far a trained best response falls short of the exact one.

Exploitability is often estimated by training an agent against the fixed rivals. That gives only a
lower bound. Here the rival copies our last price, and PPO takes the other seat.
"""

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import conf_gym

game = conf_gym.make_game("PriceWatch")


def copycat(observations):
    """The level of the other seller's last price, which is observed on a scale of -1 to 1."""
    last_price = game.split_observation(observations)["last_prices"][..., 0, 1]
    return np.rint((last_price + 1) / 2 * (game.price_levels - 1)).astype(int)


score = conf_gym.evaluate_game(game, copycat)
profit, best = score.profits[0], score.best_profits[0]
print(f"A copycat earns {profit:.4f} against another. The exact best response earns {best:.4f}.")

torch.set_num_threads(1)
env = conf_gym.seat(game, [None, copycat])
envs = make_vec_env(lambda: conf_gym.seat(game, [None, copycat]), 16, seed=0)
model = PPO("MlpPolicy", envs, 1e-3, n_steps=128, batch_size=512, gamma=game.discount, seed=0)
for _ in range(3):
    model.learn(20_480, reset_num_timesteps=False)
    found = conf_gym.evaluate(env, model, discount=game.discount).revenue
    print(
        f"After {model.num_timesteps:7,} rounds PPO earns {found:.4f}: {found / best:.1%} of that."
    )
