"""Draws the picture of confounded logs, through the public API.

python docs/tools/draw_insider.py
"""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from pictures import FIGURES, save_small

import conf_gym

PRICES = np.linspace(-0.2, 1, 13)
FEWEST_ROUNDS = 15


def sale_rates(logs: conf_gym.Logs, episodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positive prices and how often each sold, in rounds that showed only good reviews."""
    kept = logs.observations[episodes, :-1].all(axis=2)
    actions, sold = logs.actions[episodes][kept], logs.rewards[episodes][kept] > 0
    tries = np.bincount(actions, minlength=len(PRICES))
    shown = (tries >= FEWEST_ROUNDS) & (PRICES > 0.05)
    return PRICES[shown], np.bincount(actions, sold, len(PRICES))[shown] / tries[shown]


task = conf_gym.draw_task("insider", 1001)
any_price = conf_gym.StochasticPolicy(
    lambda seen: np.full((len(seen), len(PRICES)), 1 / len(PRICES))
)
blind = conf_gym.collect(task.options, any_price, episodes=2000)

figure = Figure(figsize=(8, 3.1), layout="constrained")
pooled, apart = figure.subplots(1, 2, sharex=True, sharey=True)
pooled.plot(*sale_rates(task.logs, np.arange(100)), "o-", c="#d55e00", label="in the logs")
pooled.plot(*sale_rates(blind, np.arange(2000)), "--", c="#222", label="if prices are set blind")
pooled.set(title="All episodes together", ylabel="customers who buy")

usual = task.logs.actions.mean(axis=1, where=task.logs.observations[:, :-1].all(axis=2))
thirds = np.array_split(usual.argsort(), 3)
for episodes, name, colour in zip(
    thirds, ("low", "middle", "high"), ("#56b4e9", "#0072b2", "#002a45"), strict=True
):
    apart.plot(*sale_rates(task.logs, episodes), "o-", c=colour, label=f"{name} usual price")
apart.set_title("By the episode's usual price")
for panel in (pooled, apart):
    panel.set(xlabel="price, after good reviews", ylim=(0, 1.04))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.spines[["top", "right"]].set_visible(False)
    panel.legend(frameon=False, loc="lower left")
save_small(figure, FIGURES / "insider.png")
