"""What `--agent` names: one of our learners, or a user's function."""

import re
from collections.abc import Callable
from dataclasses import asdict
from importlib import import_module
from typing import Any

from baselines.learners import sb3_settings
from baselines.learners.ppo.recipe import RECURRENT, recipe_for
from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.market import Market

BUILT_IN = {
    "ppo": "baselines.learners.ppo.learner:learn",
    "ppo-gamma0": "baselines.learners.ppo.learner:learn_without_lookahead",
    "recurrent-ppo": "baselines.learners.recurrent.learner:learn",
    "sb3-ppo": "baselines.learners.sb3:learn_ppo",
    "sb3-a2c": "baselines.learners.sb3:learn_a2c",
    "sb3-sac": "baselines.learners.sb3:learn_sac",
    "sb3-td3": "baselines.learners.sb3:learn_td3",
}

Learner = Callable[[str, int, int], Any]


def address(agent: str) -> tuple[str, str]:
    """The module, and the name of the function in it."""
    found = re.fullmatch(r"(\w[\w.]*):(\w+)", BUILT_IN.get(agent, agent))
    if not found:
        checks.word("--agent", agent, list(BUILT_IN), "module:function")
    assert found
    return found[1], found[2]


def load(agent: str) -> Learner:
    """This runs the user's module, so it belongs in a run's own process."""
    module_name, function = address(agent)
    try:
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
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


def recipe(agent: str, market: Market) -> dict[str, Any]:
    """The settings of one of our learners. Those of a user's are not known."""
    if agent not in BUILT_IN:
        return {}
    if agent.startswith("sb3-"):
        return sb3_settings.chosen(agent.removeprefix("sb3-"))
    return asdict(RECURRENT if agent == "recurrent-ppo" else recipe_for(market))
