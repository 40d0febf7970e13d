"""What a sweep consists of, and what one run of it does."""

import re
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import gymnasium as gym

from baselines.benchmark.suites import CLASSIC_BUDGETS, budget_by_kind
from baselines.learners.agent import Agent
from baselines.runs import comparison, extras
from conf_gym import SCENARIOS, checks
from conf_gym.checks import InputError
from conf_gym.market import Market
from conf_gym.market.files import read_market_file
from conf_gym.scenarios import add_to_gymnasium, scenario_id, short_name

MAX_SEEDS = 10_000
BUILT_IN = {
    "ppo": "baselines.learners.ppo.learner:learn",
    "ppo-gamma0": "baselines.learners.ppo.learner:learn_without_lookahead",
}

Learner = Callable[[str, int, int], Any]
# A run's record, and its agent if that is of our own kind.
Outcome = tuple[dict[str, Any], Agent | None]

# Learners seed global generators, so two runs in one process must not overlap.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Scenario:
    env_id: str
    options: dict[str, Any]
    budget: int

    @property
    def name(self) -> str:
        return short_name(self.env_id)


@dataclass(frozen=True)
class Task:
    scenario: Scenario
    seed: int

    @property
    def name(self) -> str:
        return f"{self.scenario.name}-seed{self.seed}"

    def failed(self, error: str, details: str = "") -> Outcome:
        return {"seed": self.seed, "error": error, "traceback": details}, None


def scenarios(envs: Sequence[str], files: Sequence[Path], steps: int | None) -> list[Scenario]:
    names = [name for entry in envs for name in entry.split(",")]
    if not (names or files):
        names = list(CLASSIC_BUDGETS)
    chosen = {env_id: SCENARIOS[env_id] for env_id in map(scenario_id, names)}
    for path in files:
        name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
        if name.lower() in (short_name(env_id).lower() for env_id in chosen):
            raise checks.refusal("--config", str(path), "named unlike the sweep's other markets")
        chosen[f"custom/{name}-v0"] = read_market_file(path)
    markets = {env_id: Market.parse(options) for env_id, options in chosen.items()}
    return [
        Scenario(env_id, market.options, steps or budget_by_kind(market))
        for env_id, market in markets.items()
    ]


def load_learner(agent: str) -> Learner:
    if agent in BUILT_IN:
        extras.require("train", "PPO")
    if not re.fullmatch(r"\w[\w.]*:\w+", BUILT_IN.get(agent, agent)):
        checks.word("--agent", agent, list(BUILT_IN), "module:function")
    module_name, function = BUILT_IN.get(agent, agent).split(":")
    # Last, so that a folder of the user's cannot stand in for one of our packages.
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        module = import_module(module_name)
    except Exception as error:
        raise InputError(
            f"--agent: cannot import {module_name!r} ({type(error).__name__}: {error}). "
            "It must be installed, or lie in the current folder."
        ) from error
    learner = getattr(module, function, None)
    if not callable(learner):
        raise InputError(
            f"--agent: {module_name} has no function {function!r}."
            f"{checks.suggestion(function, dir(module))}"
        )
    return learner


def run(task: Task, learner: Learner) -> Outcome:
    """Train and score once. Nothing is read from or written to disk, so any worker will do."""
    scenario = task.scenario
    with _ONE_AT_A_TIME:
        try:
            if scenario.env_id not in SCENARIOS:
                gym.registry.pop(scenario.env_id, None)
                add_to_gymnasium(scenario.env_id, scenario.options, 1000)
            started = time.perf_counter()
            policy = learner(scenario.env_id, task.seed, scenario.budget)
            seconds = time.perf_counter() - started
            market = Market.parse(scenario.options)
            score = comparison.score(market, policy)
            record = {
                "seed": task.seed,
                "error": None,
                "seconds": round(seconds, 2),
                "versions": extras.versions(),
                "score": {key: value for key, value in score.items() if key != "window"},
                "curve": comparison.learning_curve(market, policy)
                or [(scenario.budget, score["revenue"])],
                "profile": comparison.profile(market, policy),
            }
        except (Exception, SystemExit) as error:
            return task.failed(f"{type(error).__name__}: {error}", traceback.format_exc())
    return record, policy if type(policy) is Agent else None
