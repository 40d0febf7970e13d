"""What each of a learner's tricks buys: the share of the optimum or bound missing without it.

python benchmarks/ablation.py [--storefronts] [--out DIR] [--only NAME ...]

Agents are kept in DIR, so a second call resumes. Empty it after changing the learner.
"""

import argparse
from dataclasses import asdict, replace
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import gymnasium as gym

import conf_gym
from baselines.cli import terminal
from baselines.learners import agents, index, shared_ppo
from baselines.learners.ppo import Ppo
from baselines.learners.ppo.recipe import STANDARD, STEADY, STOREFRONT

RECIPES = {
    "standard": STANDARD,
    "no-common-random-numbers": replace(STANDARD, twins=False),
    "no-standardising": replace(STANDARD, standardise=False),
    "no-entropy-bonus": replace(STANDARD, entropy_bonus=None),
    "no-steps-follow-noise": replace(STANDARD, full_rate_std=None),
    "no-overshoot-penalty": replace(STANDARD, overshoot_penalty=False),
    "no-stagger": replace(STANDARD, stagger=False),
    "steady": STEADY,
}
# Stagger matters only where an episode has stages, and the steady recipe is used only there.
STAGED = "standard", "no-stagger", "steady"
LEVEL = tuple(name for name in RECIPES if name not in STAGED[1:])
# The entropy bonus is for markets whose best prices are hard to find.
EXPLORING = "standard", "no-entropy-bonus"

SHARED, INDEX = shared_ppo.Recipe(), index.Recipe()
STOREFRONT_RECIPES: dict[str, Any] = {
    "ppo": STOREFRONT,
    "ppo-no-common-random-numbers": replace(STOREFRONT, twins=False),
    "ppo-no-stagger": replace(STOREFRONT, stagger=False),
    "ppo-no-standardising": replace(STOREFRONT, standardise=False),
    "ppo-no-entropy-bonus": replace(STOREFRONT, entropy_bonus=None),
    "shared-ppo": SHARED,
    "shared-ppo-no-centring": replace(SHARED, centre_errors=False),
    "shared-ppo-no-entropy-bonus": replace(SHARED, entropy_bonus=(0, 0)),
    "index": INDEX,
    "index-no-random-displays": replace(INDEX, random_share=0),
    "index-no-refining": replace(INDEX, refinements=0),
    "index-one-plan": replace(
        INDEX,
        temperatures=(INDEX.first_temperature,),
        impatiences=(INDEX.first_impatience,),
        refinements=0,
    ),
}
LEARNERS = {type(STANDARD): Ppo, type(SHARED): shared_ppo.SharedPpo, type(INDEX): index.Index}


class Column(NamedTuple):
    scenarios: tuple[str, ...]
    steps: int
    recipes: tuple[str, ...]
    seeds: tuple[int, ...] = (100, 101)  # for tuning: the benchmark's are 0 to 4


COLUMNS = {
    "NarrowTastes": Column(("NarrowTastes",), 3_000_000, LEVEL),
    "TenReviews": Column(("TenReviews",), 3_000_000, LEVEL),
    "LongTail": Column(("LongTail",), 3_000_000, LEVEL),
    "Segments": Column(("Segments",), 3_000_000, EXPLORING),
    "Curator": Column(("Curator",), 3_000_000, EXPLORING),
    "ColdStart": Column(("ColdStart",), 3_000_000, STAGED),
    "ColdStart, 15M": Column(("ColdStart",), 15_000_000, ("standard", "steady"), (100,)),
    "5,000 steps": Column(("NarrowTastes", "TenReviews", "FiveStars"), 5000, tuple(RECIPES)),
}
STOREFRONT_COLUMNS = {
    scenario: Column((scenario,), 3_000_000, recipes, (1000,))
    for scenario, recipes in {
        "Regulars": (
            "ppo",
            "shared-ppo",
            *(name for name in STOREFRONT_RECIPES if "index" in name),
        ),
        "Tiers": ("ppo", "ppo-no-standardising", "ppo-no-entropy-bonus", "shared-ppo", "index"),
        "Niches": (
            *("ppo", "ppo-no-common-random-numbers", "ppo-no-stagger", "ppo-no-entropy-bonus"),
            *(name for name in STOREFRONT_RECIPES if not name.startswith("ppo")),
        ),
    }.items()
}


def missing(folder: Path, recipe: str, scenario: str, steps: int, seed: int) -> float:
    env_id, name = f"conf_gym/{scenario}-v0", f"{recipe}-{scenario}-{steps}-seed{seed}"
    if not (folder / f"{name}.json").exists():
        settings = (RECIPES | STOREFRONT_RECIPES)[recipe]
        agent = LEARNERS[type(settings)](**asdict(settings)).learn(env_id, seed, steps)
        agents.save(agent, folder, name)
    score = conf_gym.evaluate(gym.make(env_id), agents.read(folder, name))
    assert score.fraction_of_optimum is not None
    terminal.say(f"{name}: {score.fraction_of_optimum:.3%}, standard error {score.stderr:.1g}")
    return 1 - score.fraction_of_optimum


def cell(folder: Path, recipe: str, column: Column) -> str:
    if recipe not in column.recipes:
        return ""
    runs = [
        missing(folder, recipe, scenario, column.steps, seed)
        for scenario in column.scenarios
        for seed in column.seeds
    ]
    if len(column.scenarios) == 1:
        return ", ".join(f"{100 * share:.2f}" for share in runs)
    return f"{100 * mean(runs):.1f} (worst {100 * max(runs):.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/ablation"), metavar="DIR")
    parser.add_argument("--storefronts", action="store_true", help="ablate their learners instead")
    parser.add_argument("--only", nargs="+", choices=RECIPES | STOREFRONT_RECIPES)
    chosen = parser.parse_args()
    recipes = STOREFRONT_RECIPES if chosen.storefronts else RECIPES
    columns = STOREFRONT_COLUMNS if chosen.storefronts else COLUMNS
    if strangers := set(chosen.only or ()) - set(recipes):
        parser.error(f"--only: {min(strangers)} is not one of {', '.join(recipes)}")
    chosen.out.mkdir(parents=True, exist_ok=True)
    rows = [
        (recipe, *(cell(chosen.out, recipe, column) for column in columns.values()))
        for recipe in chosen.only or recipes
    ]
    terminal.table("Percent of the optimum or bound missing, by seed", ("recipe", *columns), rows)


if __name__ == "__main__":
    main()
