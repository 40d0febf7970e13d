"""Draws the pictures of the storefront's page, through the public API.

python docs/tools/draw_storefront.py
"""

from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pictures import FIGURES, save_small
from PIL import Image

import baselines
import conf_gym  # noqa: F401  (registers the ids)

RUNS, ROUNDS = 64, 10_000
SEGMENTS = "keenest", "second", "third", "most doubtful"


def displays(envs: Any, policy: Any) -> np.ndarray:
    """The share of each segment (rows) that is shown a product with so many good reviews."""
    counts = np.zeros((len(envs.shares), envs.attention + 1))
    (observations, _), state = envs.reset(seed=0), None
    for _ in range(ROUNDS):
        products, state = policy.predict(observations, state)
        parts = envs.split_observation(observations)
        good = parts["ratings"][np.arange(RUNS), products].sum(axis=1).astype(int)
        np.add.at(counts, (parts["segment"].argmax(axis=1), good), 1)
        observations = envs.step(products)[0]
    return counts / counts.sum(axis=1, keepdims=True)


def draw_displays(panel: Axes, title: str, shares: np.ndarray) -> None:
    panel.imshow(shares, cmap=colormaps["Blues"].resampled(10), vmin=0, vmax=1, aspect="auto")
    for (segment, good), share in np.ndenumerate(shares):
        if share >= 0.005:
            colour = "white" if share > 0.55 else "black"
            panel.text(good, segment, f"{share:.0%}", ha="center", va="center", c=colour, size=8)
    panel.set_title(title, fontsize=11)
    panel.set_xticks(range(shares.shape[1]))
    panel.set_yticks(range(len(SEGMENTS)), SEGMENTS)
    panel.set_xlabel("good reviews of the product shown")


def draw_policies() -> None:
    envs = gym.make_vec("conf_gym/Catalogue-v0", RUNS)
    policies = {"Myopic": baselines.Myopic(envs), "Best index policy": baselines.Optimal(envs)}
    figure = Figure(figsize=(6.8, 2.7), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for panel, (title, policy) in zip(panels, policies.items(), strict=True):
        draw_displays(panel, title, displays(envs, policy))
    panels[0].set_ylabel("segment")
    save_small(figure, FIGURES / "storefront-displays.png")


def draw_frame() -> None:
    env = gym.make("conf_gym/Niches-v0", render_mode="rgb_array")
    policy, (observation, _) = baselines.ReviewOffsetting(env), env.reset(seed=0)
    for _ in range(100):
        observation = env.step(policy.predict(observation)[0])[0]
    frame = Image.fromarray(env.render()).quantize(64)
    frame.save(FIGURES / "storefront-frame.png", optimize=True)


if __name__ == "__main__":
    draw_frame()
    draw_policies()
