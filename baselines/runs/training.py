"""The main job: train PPO on a market, score it, and keep everything in a run folder."""

import io
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import gymnasium as gym

from baselines.cli import terminal
from baselines.common import extras, storage
from baselines.learners.agents.network import NetworkAgent
from baselines.learners.ppo.recipe import Recipe
from baselines.runs import comparison, episode, figures, folders
from conf_gym.market import Market
from conf_gym.scenarios import short_name
from conf_gym.scoring.source import market_of


@contextmanager
def deferred_stop() -> Iterator[list[int]]:
    """List a first Ctrl-C or SIGTERM, to stop at a safe point. A second acts at once."""
    received: list[int] = []
    times: list[float] = []
    can_listen = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if can_listen else ()

    def note(number: int, frame: Any) -> None:
        # A terminal and a wrapping script may both deliver the same keystroke.
        if received and time.monotonic() - times[0] > 1:
            raise KeyboardInterrupt
        received.append(number)
        times.append(time.monotonic())

    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def train_run(
    env_id: str, market: Market, seed: int, recipe: Recipe, folder: Path, stop: list[int]
) -> dict[str, Any]:
    """Fill `folder` and return its results. Training ends early once `stop` is not empty."""
    from baselines.learners.ppo import training as learner

    recipe = recipe.fitted()
    with terminal.progress() as progress:
        bar = progress.add_task(f"Training {recipe.title}", total=recipe.steps)

        def watch(steps: int, reward: float) -> bool:
            progress.update(bar, completed=steps, status=f"{steps:,} steps, reward {reward:.4f}")
            return not stop

        started = time.perf_counter()
        agent, model = learner.train(
            env_id, market.options, seed, recipe, folder / folders.LOGS, watch
        )
        seconds = time.perf_counter() - started
        complete = not stop

    # What cannot be made again is saved first.
    agent.save(folder)
    archive = io.BytesIO()
    model.save(archive)
    storage.write(folder / "sb3_model.zip", archive.getvalue())
    results: dict[str, Any] = {
        "format": folders.FORMAT,
        "complete": False,
        "agent": "recurrent-ppo" if recipe.memory else "ppo",
        "env": env_id,
        "options": market.options,
        "seed": seed,
        "steps": model.num_timesteps,
        "training_seconds": round(seconds, 2),
        "recipe": asdict(recipe),
        "versions": extras.versions(),
        "optimum": None,
        "policies": {},
    }
    storage.write_json(folder / folders.RESULTS, results)

    with terminal.errors.status("Scoring"):
        env = gym.make(env_id, **market.options)  # unlike the market, it has an episode's length
        results |= comparison.compare(env)
        results["policies"] = {"ppo": comparison.score(env, agent)} | results["policies"]
        results["curve"] = comparison.learning_curve(env, agent)
        results["profile"] = comparison.profile(env, agent)
        heading = f"{describe(env_id, market)}, seed {seed}" + ("" if complete else " (incomplete)")
        shown = _episode(env, recipe.title, agent, results) if market.hides else None
        figure = figures.learner_figure(heading, recipe.title, [results], results, shown)
    storage.write(folder / "figure.png", figure)
    results["complete"] = complete
    storage.write_json(folder / folders.RESULTS, results)
    return results


def _episode(
    env: Any, learner: str, agent: NetworkAgent, results: dict[str, Any]
) -> episode.Episode:
    """The agent beside the best policy that is known."""
    rival = results["yardstick"]["name"]
    policies = {learner: agent, comparison.title(rival): comparison.REFERENCES[rival](env)}
    return episode.play(env, policies)


def describe(env_id: str, market: Market) -> str:
    """The scenario's name, unless its options were changed."""
    return short_name(env_id) if market == market_of(env_id) else "Custom market"
