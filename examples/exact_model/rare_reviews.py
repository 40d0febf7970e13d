"""PPO's share of the optimum as reviews grow rare, and how much of its loss is the discount's.

When few buyers write a review, the optimum stays as it is, but the reward for replacing a bad
review comes later. Even a perfect learner then loses what its discount hides from it.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import conf_gym
from baselines.learners.ppo import Ppo  # what `conf-gym train` runs
from baselines.learners.ppo.recipe import Recipe

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="two rates, one seed and a small budget")
quick = parser.parse_args().quick

RATES = (1, 0.01) if quick else (1, 0.3, 0.1, 0.03, 0.01)
SEEDS, BUDGET = (1, 2000) if quick else (5, 1_000_000)
DISCOUNT = Recipe().gamma

print(f"PPO on WeakPrior, with a discount of {DISCOUNT} and {BUDGET:,} steps.")
print("review rate  optimum    PPO  lost to the discount  the rest")
optima, perfect, learned = [], [], []
for rate in RATES:
    env_id = f"rare/Rate{rate}-v0"
    conf_gym.register(env_id, conf_gym.SCENARIOS["conf_gym/WeakPrior-v0"] | {"review_rate": rate})

    # A perfect learner finds the policy that is best under its discount. We score the long run.
    score = conf_gym.evaluate(env_id, conf_gym.solve(env_id, discount=DISCOUNT).policy)
    optima.append(score.optimum)
    perfect.append(score.fraction_of_optimum)

    agents = [Ppo().learn(env_id, seed, BUDGET) for seed in range(SEEDS)]
    learned.append([conf_gym.evaluate(env_id, agent).fraction_of_optimum for agent in agents])
    mean = np.mean(learned[-1])
    print(
        f"{rate:11} {optima[-1]:8.4f} {mean:6.1%} {1 - perfect[-1]:21.1%} {perfect[-1] - mean:9.1%}"
    )

means = np.mean(learned, axis=1)
figure, axes = plt.subplots(figsize=(7, 3.8), layout="constrained")
axes.fill_between(RATES, perfect, 1, color="#ddd", label="lost to the discount")
axes.fill_between(RATES, means, perfect, color="#f6cfb0", label="the rest of the loss")
axes.plot(RATES, perfect, color="#222", label=f"the best policy for a discount of {DISCOUNT}")
axes.plot(RATES, means, color="#0072b2", label="PPO: the mean, and each seed")
axes.plot(RATES, learned, ".", color="#0072b2")
axes.set(xscale="log", xlabel="share of buyers who write a review", ylabel="share of the optimum")
axes.set_xticks(RATES, [f"{rate:.0%}" for rate in RATES])
axes.yaxis.set_major_formatter("{x:.0%}")
axes.invert_xaxis()
axes.legend(frameon=False)
figure.savefig("rare_reviews.png", dpi=120)
