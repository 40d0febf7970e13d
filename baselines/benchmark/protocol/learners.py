"""What `--agent` names: a learner of the table, or a user's function."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import Any

from baselines.learners.interface import AnyMarket
from baselines.learners.table import LEARNERS, learner_for, learner_named
from conf_gym import checks
from conf_gym.checks import InputError

# From (env id, seed, budget) to a policy.
Learn = Callable[[str, int, int], Any]

_FUNCTION = re.compile(r"\w[\w.]*:\w+")


def require_well_named(agent: str) -> None:
    if not _FUNCTION.fullmatch(agent):
        checks.word("--agent", agent, list(LEARNERS), "module:function")


def require_suited(agent: str, market: AnyMarket) -> None:
    """Which markets a user's learner suits is not known."""
    if agent in LEARNERS:
        learner_for(agent, market)


def is_specialist(agent: str, declared: bool) -> bool:
    """A user declares this of their own learner. Ours say it themselves."""
    if agent not in LEARNERS:
        return declared
    specialist = learner_named(agent).specialist
    if declared and not specialist:
        raise InputError(
            f"--specialist: {agent} is a general learner. "
            "The flag is for a learner of your own, given as --agent module:function."
        )
    return specialist


def module_and_function(agent: str) -> tuple[str, str]:
    """Those of a user's learner."""
    module, _, function = agent.partition(":")
    return module, function


def load(agent: str) -> Learn:
    """This runs the user's module, so it belongs in a run's own process."""
    if agent in LEARNERS:
        return learner_named(agent).learn
    module_name, function = module_and_function(agent)
    try:
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"--agent: cannot import {module_name!r} ({type(error).__name__}: {error}). "
            "It must be installed, or lie in the current folder."
        ) from error
    learn = getattr(module, function, None)
    if not callable(learn):
        raise InputError(
            f"--agent: {module_name} has no function {function!r}."
            f"{checks.suggestion(function, dir(module))}"
        )
    return learn


def recipe(agent: str, market: AnyMarket) -> dict[str, Any]:
    """The settings of a learner of the table. Those of a user's are not known."""
    return learner_named(agent).settings(market) if agent in LEARNERS else {}
