"""`conf-gym train` and `conf-gym evaluate`."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import conf_gym
from baselines.cli import terminal
from baselines.cli.options import MAX_STEPS, Config, Env, Json, Settings, chosen_market
from baselines.runs import extras, storage
from conf_gym import checks


def train(
    env: Env = None,
    config: Config = None,
    settings: Settings = None,
    seed: Annotated[int, Option(help="The same seed gives the same run.")] = 0,
    steps: Annotated[int | None, Option(help="The budget. Default: the benchmark's.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. Default: a new one under runs/.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a run in --out.")] = False,
    json: Json = False,
) -> None:
    """Train PPO, then score it and every reference policy against the optimum."""
    from baselines.learners.ppo.recipe import FEWEST_STEPS, recipe_for
    from baselines.runs import folders, training

    env_id, market = chosen_market(env, config, settings)
    checks.seed("--seed", seed)
    recipe = recipe_for(market)
    if steps is not None:
        recipe = replace(recipe, steps=checks.integer("--steps", steps, FEWEST_STEPS, MAX_STEPS))
    name = training.describe(env_id, market)
    folder = out or folders.unused_folder(f"{name.split()[0]}-seed{seed}")
    with training.deferred_stop() as stop:
        extras.require("train", "Training")
        with folders.claim(folder, overwrite) as workplace:
            results = training.train_run(env_id, market, seed, recipe, workplace, stop)

    if json:
        print(storage.as_json(results), end="")
    else:
        _print_comparison(name, results)
        terminal.line(f"Saved in {folder}")
    if not results["complete"]:
        terminal.say(f"Stopped after {results['steps']:,} steps. The run is marked incomplete.")
        raise Exit(128 + stop[0])


def _print_comparison(name: str, results: dict[str, Any]) -> None:
    from baselines.runs.comparison import title

    scores = {title(policy): score for policy, score in results["policies"].items()}
    scores["Random ordering"] = results["random_ordering"]
    if results["optimum"] is None:
        best = title(results["best_baseline"])
        unit, against = scores[best]["revenue"], f"of best baseline ({best})"
    else:
        unit, against = results["optimum"], "of optimum" if results["attainable"] else "of bound"
    rows = [
        (
            policy,
            terminal.revenue(score),
            terminal.percent(score["revenue"] / unit if unit > 0 else None),
            "subsets" if isinstance(score["window"], dict) else score["window"],
            "exact" if score["exact"] else "simulated",
        )
        for policy, score in scores.items()
    ]
    heading = (
        f"{name}: {results['steps']:,} steps in {results['training_seconds']:.0f} s. "
        f"Optimum: {terminal.optimum(results)}."
    )
    terminal.table(heading, ("policy", "revenue", against, "window", "score"), rows)
    terminal.line("Random ordering is the paper's benchmark: myopic prices, random reviews shown.")


def evaluate(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")], json: Json = False
) -> None:
    """Reload a run's agent and score it again."""
    from baselines.runs.folders import open_run

    results, market, agent = open_run(folder)
    score = asdict(conf_gym.evaluate(market, agent))
    if not results["complete"]:
        terminal.say(f"This run is incomplete: it stopped after {results['steps']:,} steps.")
    if json:
        run = {key: results[key] for key in ("env", "steps", "complete")}
        print(storage.as_json(run | score), end="")
        return
    rows = [
        ("revenue", terminal.revenue(score)),
        ("optimum", terminal.optimum(score)),
        ("share of it", terminal.percent(score["fraction_of_optimum"])),
        ("purchase rate", f"{score['purchase_rate']:.4f}"),
        ("mean rating", f"{score['mean_rating']:.4f}"),
        ("belief error", f"{score['belief_error']:.4f}"),
    ]
    terminal.table(f"PPO from {folder}. {score['note']}", ("measure", "value"), rows)
