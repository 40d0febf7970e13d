"""The learners that can enter a suite: ours by name, and a user's as `module:function`."""

import base64
import inspect
import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pkgutil import resolve_name
from typing import Any

from baselines.benchmark.suites import Task
from baselines.common import extras, wording
from conf_gym import checks
from conf_gym.checks import InputError


@dataclass(frozen=True)
class Roster:
    """Turns the value of `--agent` into the function that a run calls.

    Attributes:
        table: Our learners' classes, as `module:Class`, by the names that `--agent` takes.
        method: The method of such a class that a run calls.
        arguments: The names of the arguments that it, or a user's function, is called with.
    """

    table: Mapping[str, str]
    method: str = "learn"
    arguments: tuple[str, ...] = "env_id", "seed", "budget"

    def ours(self, agent: str, keywords: Mapping[str, Any] | None = None) -> Any:
        """Our learner of that name with these settings changed, or None if it is not ours."""
        if agent not in self.table:
            return None
        learner = resolve_name(self.table[agent])
        checked = {}
        for key, value in (keywords or {}).items():
            if key not in learner.adjustable:
                raise InputError(
                    f"--with: {agent} has no setting {key!r}. Its settings are: "
                    f"{', '.join(learner.adjustable) or 'none'}."
                    f"{checks.suggestion(key, learner.adjustable)}"
                )
            checked[key] = learner.adjustable[key](f"--with {key}", value)
        return learner(**checked)

    def require(self, agent: str, keywords: Mapping[str, Any], declared_specialist: bool) -> None:
        """Refuse an unknown name, and settings or a declaration that do not fit one of ours."""
        if re.fullmatch(r"\w[\w.]*:\w+", agent):
            return
        checks.word("--agent", agent, list(self.table), "module:function")
        ours = self.ours(agent, keywords)
        if declared_specialist and not ours.specialist:
            raise InputError(
                f"--specialist: {agent} is a general learner. "
                "The flag is for a learner of your own, given as --agent module:function."
            )

    def load(self, task: Task) -> Callable[..., Any]:
        """The task's learner. This runs the user's module, so it belongs in a run's own process."""
        if ours := self.ours(task.agent, task.keywords):
            return getattr(ours, self.method)
        learn = _unpickled(task.pickled) if task.pickled else _imported(task.agent)
        _require_signature(learn, task, self.arguments)
        return partial(learn, **task.keywords)


def _unpickled(pickled: str) -> Callable[..., Any]:
    try:
        return pickle.loads(base64.b64decode(pickled))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"agent: the runs' processes cannot load something that it uses "
            f"({wording.error(error)}). Define that inside the learner, or move it to a module. "
            "A helper under functools.cache is one such thing."
        ) from error


def _imported(agent: str) -> Callable[..., Any]:
    module_name, _, name = agent.partition(":")
    try:
        module = import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"--agent: cannot import {module_name!r} ({wording.error(error)}). "
            "It must be installed, or lie in the current folder."
            f"{extras.note_on_hidden(module_name)}"
        ) from error
    if not callable(learn := getattr(module, name, None)):
        hint = checks.suggestion(name, dir(module)) + extras.note_on_hidden(module_name)
        raise InputError(f"--agent: {module_name} has no function {name!r}.{hint}")
    return learn


def _require_signature(learn: Callable[..., Any], task: Task, arguments: Sequence[str]) -> None:
    """Refuse a function that cannot be called with these arguments and the task's keywords."""
    name = task.agent.partition(":")[2]
    try:
        signature = inspect.signature(learn, follow_wrapped=False)
    except (TypeError, ValueError):  # compiled code may have none
        return
    try:
        signature.bind(*arguments, **task.keywords)
    except TypeError as error:
        call = ", ".join([*arguments, *(f"{key}=..." for key in task.keywords)])
        raise InputError(
            f"{'--with' if task.keywords else '--agent'}: {name}({call}) cannot be called: "
            f"{error}. It takes ({', '.join(signature.parameters)})."
        ) from None
