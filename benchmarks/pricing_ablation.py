"""What each of the pricing learner's tricks buys, on paired seeds.

python benchmarks/pricing_ablation.py [--first-seed N] [--only NAME ...]

A drawn market is scored by what the run earned, and a scenario by its final policy.
"""

import argparse
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from tables import print_table

import conf_gym
from baselines.learners.pricing import Pricing
from baselines.learners.pricing.recipe import Recipe
from conf_gym import meter
from conf_gym.families import EPISODE_ROUNDS, FAMILIES

MARKETS = 40  # of each family
SEEDS = 4  # on each scenario
SIMULATED_RUNS = 128
ONLINE = "online"  # all five families


class Ablation(NamedTuple):
    changes: dict[str, object]
    markets: tuple[str, ...]  # the families and scenarios that the trick is meant for


ABLATIONS = {
    "one-ramp": Ablation({"ramps": 1}, ("groups",)),
    "no-bends": Ablation({"bends": False}, ("counts", "OneBadReview")),
    "equal-weights": Ablation({"weighs_by_age": False}, ("stars",)),
    "one-draw": Ablation({"draws": 1}, (ONLINE,)),
    "arithmetic-mean": Ablation({"harmonic": False}, (ONLINE, "OneBadReview")),
    "no-early-plans": Ablation({"patience": None}, (ONLINE,)),
    "no-pool-planning": Ablation({"plans_pools": False}, ("windows",)),
    "no-quality-tracking": Ablation({"tracks_quality": False}, ("switching", "HiddenQuality")),
    "no-remembered-reviews": Ablation({"remembered_reviews": 0}, ("Inbox",)),
    "no-shift-tracking": Ablation({"tracks_shift": False}, ("UnknownMarket",)),
}


def earned(family: str, seed: int, recipe: Recipe) -> float:
    env_id, options = f"tuning/{family}{seed}-v0", conf_gym.draw_market(family, seed)
    if env_id not in gym.registry:
        conf_gym.register(env_id, options, max_episode_steps=EPISODE_ROUNDS)
    with meter.metering() as reading:
        Pricing(**asdict(recipe)).learn(env_id, seed, EPISODE_ROUNDS)
    return reading.revenue / EPISODE_ROUNDS / conf_gym.solve(options).revenue


def final_score(scenario: str, seed: int, recipe: Recipe) -> float:
    env_id = f"conf_gym/{scenario}-v0"
    agent = Pricing(**asdict(recipe)).learn(env_id, seed, EPISODE_ROUNDS)
    share = conf_gym.evaluate(env_id, agent, runs=SIMULATED_RUNS).fraction_of_optimum
    assert share is not None
    return share


@cache
def percents(market: str, first_seed: int, recipe: Recipe) -> np.ndarray:
    if market == ONLINE:
        return np.concatenate([percents(family, first_seed, recipe) for family in FAMILIES])
    score, count = (earned, MARKETS) if market in FAMILIES else (final_score, SEEDS)
    return 100 * np.array([score(market, first_seed + seed, recipe) for seed in range(count)])


def rows(name: str, first_seed: int) -> Iterator[tuple[str, ...]]:
    changes, markets = ABLATIONS[name]
    for market in markets:
        standard = percents(market, first_seed, Recipe())
        changed = percents(market, first_seed, replace(Recipe(), **changes))
        gains = standard - changed
        error = gains.std(ddof=1) / np.sqrt(len(gains))
        means = f"{standard.mean():.1f}", f"{changed.mean():.1f}"
        yield f"`{name}`", market, *means, f"{gains.mean():.1f} ± {error:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=2000, metavar="N")
    parser.add_argument("--only", nargs="+", choices=ABLATIONS)
    chosen = parser.parse_args()
    if chosen.first_seed < 1000:
        parser.error(f"--first-seed: {chosen.first_seed} is not allowed. Tune on 1,000 and up")
    print_table(
        "Percent of the optimum, and the trick's gain with its standard error",
        ("Ablation", "Market", "With the trick", "Without", "Gain"),
        [row for name in chosen.only or ABLATIONS for row in rows(name, chosen.first_seed)],
    )


if __name__ == "__main__":
    main()
