"""`conf-gym train`."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from baselines.cli import terminal
from baselines.cli.options import MAX_STEPS, Config, Env, Json, Settings, chosen_market
from baselines.common import extras, storage
from conf_gym import checks


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """Importing torch makes objects that last, which Python would search over and over."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # and once more on the way out
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@_rare_garbage_collection()
def train(
    env: Env = None,
    config: Config = None,
    settings: Settings = None,
    agent: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="ppo or recurrent-ppo. Default: recurrent-ppo where the market hides something "
            "that its observed sales reveal.",
        ),
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same run.")] = 0,
    steps: Annotated[int | None, Option(help="The budget. Default: by the kind of market.")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run folder. Default: a new one under runs/.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a run in --out.")] = False,
    json: Json = False,
) -> None:
    """Train PPO, then score it and every reference policy against the optimum."""
    from baselines.learners.ppo.recipe import recipe_to_train
    from baselines.runs import folders, training

    env_id, market = chosen_market(env, config, settings)
    checks.seed("--seed", seed)
    if agent is not None:
        checks.word("--agent", agent, ["ppo", "recurrent-ppo"])
    recipe = recipe_to_train(market, agent)
    if steps is not None:
        checks.integer("--steps", steps, recipe.fewest_steps, MAX_STEPS)
        recipe = replace(recipe, steps=steps)
    name = training.describe(env_id, market)
    folder = out or folders.unused_folder(f"{name.split()[0]}-seed{seed}")
    with training.deferred_stop() as stop:
        extras.require("train", "Training")
        with folders.claim(folder, overwrite) as workplace:
            results = training.train_run(env_id, market, seed, recipe, workplace, stop)

    if json:
        print(storage.as_json(results), end="")
    else:
        _print_comparison(name, recipe.title, results)
        terminal.line(f"Saved in {folder}")
    if not results["complete"]:
        terminal.say(f"Stopped after {results['steps']:,} steps. The run is marked incomplete.")
        raise Exit(128 + stop[0])


def _print_comparison(name: str, learner: str, results: dict[str, Any]) -> None:
    from baselines.runs.comparison import title

    scores = {
        learner if policy == "ppo" else title(policy): score
        for policy, score in results["policies"].items()
    }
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
