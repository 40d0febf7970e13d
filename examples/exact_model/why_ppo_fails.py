"""Why the PPO agents that ship for Segments and Curator stop short of the optimum.

`diagnose` says where they lose. Their true action values then show why no gradient leads them out.
"""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter1d

import baselines
import conf_gym

NOISE = 0.2  # the standard deviation of a learner's prices, as it explores


def diagnosed(name):
    env = gym.make(f"conf_gym/{name}-v0")
    found = conf_gym.diagnose(env, baselines.load_pretrained(name))
    print(f"{name}\n{found}\n")
    return env.unwrapped, found, found.to_frame()


def draw_advantage(axes, env, found, state, prices, window=None):
    """What each price gains over the agent's own, if it is asked once in this state."""
    action_values = found.action_values(env.price_to_action(prices, window))
    advantage = action_values[state.name] - state["value"]
    axes.plot(prices, advantage, color="#d55e00", label="true advantage")
    axes.axvline(state["price"], color="#0072b2", label="PPO's price")
    axes.axvline(state["best_price"], color="#222", ls="--", lw=1, label="the optimal price")
    axes.set(xlabel="price", ylabel="advantage")
    return advantage


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

# Each segment of customers makes a peak, just under the most that it pays. Noise blurs them.
env, segments, states = diagnosed("Segments")
two_good = states[segments.observations.sum(axis=1) == 2]
worst = two_good.loc[two_good["regret"].idxmax()]
prices, spacing = np.linspace(-0.25, 2.95, 641, retstep=True)
advantage = draw_advantage(left, env, segments, worst, prices)
blurred = gaussian_filter1d(advantage, NOISE / spacing, mode="nearest")
left.plot(prices, blurred, color="#999", label=f"mean advantage under noise of {NOISE}")
left.set_title(f"Segments: the widest peak, not the highest\n{worst['state']}")
best_price, best_noisy_price = prices[advantage.argmax()], prices[blurred.argmax()]
print(f"At {worst['state']}, PPO asks {worst['price']:.2f}. The best price is {best_price:.2f},")
print(f"but under noise of {NOISE} it is {best_noisy_price:.2f}.\n")

# Where nobody buys, all prices near the agent's are worth the same, so the gradient is zero.
env, curator, states = diagnosed("Curator")
unsold = states[states["sale"] == 0]
worst = unsold.loc[unsold["regret"].idxmax()]
prices = np.linspace(-0.075, 0.6, 136)
advantage = draw_advantage(right, env, curator, worst, prices, worst["window"])
right.set_title(f"Curator: no sale, so no slope\n{worst['state']}")
print(f"At {worst['state']}, PPO asks {worst['price']:.2f}, and nobody buys.")
print(f"A price of {prices[advantage.argmax()]:.3f} would gain {advantage.max():.2f} a visit.")

figure.legend(handles=left.lines, loc="outside lower center", ncols=4, frameon=False)
figure.savefig("why_ppo_fails.png", dpi=110)
