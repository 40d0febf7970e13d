"""What `--agent` names: one of our learners, or a user's function."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any

from baselines.learners.table import LEARNERS, learner_named
from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.market import Market

BUILT_IN = LEARNERS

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
    if agent in LEARNERS:
        return learner_named(agent).learn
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
    return learner_named(agent).settings(market) if agent in LEARNERS else {}
