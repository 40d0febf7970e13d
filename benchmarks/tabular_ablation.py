"""What each of the tabular learner's tricks buys, in points of the optimum, on paired seeds.

python benchmarks/tabular_ablation.py [--suite online|hard] [--only NAME ...] [--seeds N]
"""

import argparse
from dataclasses import asdict, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from tables import print_table

import conf_gym
from baselines.learners.tabular import Tabular
from baselines.learners.tabular.recipe import Recipe
from conf_gym import meter
from conf_gym.families import EPISODE_ROUNDS, FAMILIES

FIRST_SEED = 2000  # the recipe was tuned on seeds from 1,000
SUITES = "online", "hard"
# A variant may end with a policy that earns nothing on Curator, so its scores there vary widely.
SEEDS = {"online": 40, "Segments": 10, "Inbox": 10, "Curator": 60}
HARD_BUDGET = 3_000_000


class Variant(NamedTuple):
    changes: dict[str, Any]
    online: bool = False
    hard: str | None = None  # a run there is slow, so only where the trick should matter
    seeds: int | None = None  # more than usual, where the change is small


VARIANTS = {
    "no-sharing-between-states": Variant({"share_between_states": False}, online=True, seeds=120),
    "no-sharing-between-prices": Variant({"price_length": 1e-3}, online=True),
    "no-untested-splits": Variant({"rating_visits": None}, online=True),
    "no-splits-on-values": Variant({"split_on_values": False}, hard="Curator"),
    "display-split-on-values": Variant({"split_display_on_values": True}, hard="Segments"),
    "no-split-patience": Variant({"split_patience": 0}, hard="Inbox"),
    "no-memory": Variant({"remembered_sales": 0}, hard="Inbox"),
    "self-loops-allowed": Variant({"self_loop_odds": None}, hard="Curator"),
    "horizon-of-200": Variant({"horizon": 200, "horizon_growth": 0}, online=True),
    "plain-draws": Variant({"exploration": 1, "taper": 0}, online=True),
}


@cache
def drawn_market(family: str, seed: int) -> tuple[str, float]:
    """Its id and its optimum."""
    env_id = f"tuning/{family}-{seed}-v0"
    conf_gym.register(env_id, conf_gym.draw_market(family, seed), EPISODE_ROUNDS)
    return env_id, conf_gym.solve(env_id).revenue


@cache
def percent(recipe: Recipe, task: str, seed: int) -> float:
    """What is earned while learning a family's market, or by the final policy on a scenario."""
    if task in FAMILIES:
        env_id, optimum = drawn_market(task, seed)
        with meter.metering() as reading:
            Tabular(**asdict(recipe)).learn(env_id, seed, EPISODE_ROUNDS)
        return 100 * reading.revenue / (EPISODE_ROUNDS * optimum)
    env_id = f"conf_gym/{task}-v0"
    agent = Tabular(**asdict(recipe)).learn(env_id, seed, HARD_BUDGET)
    share = conf_gym.evaluate(env_id, agent).fraction_of_optimum
    assert share is not None
    return 100 * share


def row(name: str, suite: str, count: int | None) -> list[str]:
    variant = VARIANTS[name]
    where = "online" if suite == "online" else str(variant.hard)
    tasks = list(FAMILIES) if suite == "online" else [where]
    seeds = range(FIRST_SEED, FIRST_SEED + (count or variant.seeds or SEEDS[where]))
    standard, changed = (
        np.array([percent(recipe, task, seed) for task in tasks for seed in seeds])
        for recipe in (Recipe(), replace(Recipe(), **variant.changes))
    )
    change = changed - standard
    error = change.std(ddof=1) / np.sqrt(len(change))
    return [name, where, f"{standard.mean():.1f}", f"{change.mean():+.1f} ± {error:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES)
    parser.add_argument("--only", nargs="+", choices=VARIANTS, metavar="NAME")
    parser.add_argument("--seeds", type=int, metavar="N", help="for each family or scenario")
    chosen = parser.parse_args()
    if chosen.seeds is not None and chosen.seeds < 2:
        parser.error(f"--seeds: {chosen.seeds} is too few for a standard error; give 2 or more")
    for suite in [chosen.suite] if chosen.suite else SUITES:
        names = [name for name in chosen.only or VARIANTS if getattr(VARIANTS[name], suite)]
        if rows := [row(name, suite, chosen.seeds) for name in names]:
            print_table(suite, ("Variant", "On", "Standard recipe", "Change"), rows)


if __name__ == "__main__":
    main()
