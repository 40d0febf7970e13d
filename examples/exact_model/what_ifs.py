"""Three changes that a platform might make to WeakPrior, and what seller and customers gain."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import baselines
import conf_gym
from conf_gym import theory

MARKET = conf_gym.SCENARIOS["conf_gym/WeakPrior-v0"]
QUALITY = 0.5
ESTIMATES = np.array([0.05, 1.05]) / 1.1  # a customer's, after a bad review and after a good one


def gains(changes, policy=baselines.Optimal):
    """What the seller earns a round, and what customers gain."""
    market = MARKET | changes
    score = conf_gym.evaluate(market, policy(market))
    return {"seller": score.revenue, "customers": score.customer_surplus}


def ranked(kind, window):
    return {"ordering": {"kind": kind, "window": window}, "observe": ["pool"]}


def with_cost(cost):
    """Lowering every taste by a unit cost turns the price into the margin."""
    return {"taste": {"kind": "uniform", "low": -0.5 - cost, "high": 0.5 - cost}}


def with_summary(weight):
    """The mean of all reviews settles at the quality, and customers give it this weight."""
    values = weight * QUALITY + (1 - weight) * ESTIMATES
    return {"estimator": {"kind": "table", "values": values.tolist()}}


def table(title, rows):
    frame = pd.DataFrame.from_dict(rows, orient="index")
    print(f"{title}\n{frame.round(3)}\n")
    return frame


def compared(changes):
    """Newest first beside random reviews, at the best price for each review and at one price."""
    cases = {
        "newest": gains(changes),
        "random": gains(changes | {"ordering": "random"}),
        "newest, one price": gains(changes, baselines.BestStatic),
    }
    return {(case, who): gain for case, pair in cases.items() for who, gain in pair.items()}


def costs_of_newest_first(market):
    return {
        "one price": theory.static_cost(market),
        "a price by review": theory.dynamic_cost(market),
    }


orderings = {
    "worst of 4": ranked("worst", 4),
    "worst of 2": ranked("worst", 2),
    "newest": {},
    "random": {"ordering": "random"},
    "best of 2": ranked("best", 2),
    "best of 4": ranked("best", 4),
}
costs, weights = np.arange(9) / 10, np.arange(11) / 10
by_ordering = table("The review shown", {name: gains(each) for name, each in orderings.items()})
by_cost = table("A unit cost", {cost: compared(with_cost(cost)) for cost in costs})
by_weight = table("A summary", {weight: compared(with_summary(weight)) for weight in weights})
ratios = table(
    "The Cost of Newest First, by the weight of a summary",
    {weight: costs_of_newest_first(MARKET | with_summary(weight)) for weight in weights},
)

COLOURS = {"seller": "#0072b2", "customers": "#d55e00"}
LINES = {"newest": "-", "random": "--", "newest, one price": ":"}
figure, panels = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
ordering_axes, cost_axes, summary_axes, ratio_axes = panels.flat
by_ordering.plot.bar(ax=ordering_axes, color=COLOURS, width=0.8, rot=20, title="The review shown")
for axes, frame in (cost_axes, by_cost), (summary_axes, by_weight):
    for case, who in frame:
        axes.plot(frame[case, who], LINES[case], color=COLOURS[who], label=f"{who}: {case}")
cost_axes.set(title="A unit cost", xlabel="cost of a sale")
summary_axes.set(title="A summary beside the review", xlabel="weight of the summary")
ratios.plot(ax=ratio_axes, color="#222", style=[":", "-"], title="The Cost of Newest First")
ratio_axes.set(xlabel="weight of the summary", ylabel="revenue of random over newest")
for axes in ordering_axes, cost_axes, summary_axes:
    axes.axhline(0, color="#222", lw=0.5)
    axes.set_ylabel("gain a round")
figure.legend(handles=cost_axes.lines[:-1], loc="outside lower center", ncols=3, frameon=False)
figure.savefig("what_ifs.png", dpi=110)
