"""Calling any policy in one way: a batch of observations in, a checked batch of actions out.

A policy may be a function, a torch module or an object with SB3's `predict`, and may take batches
or single observations. An `Actor` hides those differences from the rest of scoring.
"""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from conf_gym.compat import trees
from conf_gym.compat.cost import CallBudget
from conf_gym.compat.policies.sampling import action_offset
from conf_gym.compat.trees import Sample

# Takes observations and SB3's keywords, and returns the actions and the policy's recurrent state.
Call = Callable[[Any, dict[str, Any]], tuple[Any, Any]]

_SB3_KEYWORDS = {"state", "episode_start", "deterministic"}
_MASKS = "action_masks"


def unbound(policy: Any) -> Any:
    """Give the model for a `model.predict`, and any other policy as it is."""
    is_predict = inspect.ismethod(policy) and getattr(policy.__self__, "predict", None) == policy
    return policy.__self__ if is_predict else policy


def is_module(policy: Any) -> bool:
    return "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)


def is_callable(policy: Any) -> bool:
    """Tell whether a policy has a `predict` or can be called, as a module with a `forward` can."""
    if hasattr(policy, "predict"):
        return not inspect.isclass(policy)
    if is_module(policy):
        base, forward = sys.modules["torch"].nn.Module, getattr(policy, "forward", None)
        has_forward = getattr(forward, "__func__", forward) not in (None, base.forward)
        return has_forward or type(policy).__call__ is not base.__call__
    return callable(policy) and not inspect.isclass(policy)


def has_own_predict(policy: Any) -> bool:
    """Tell whether a policy has a `predict` that is not Stable-Baselines3's or sb3-contrib's."""
    home = getattr(getattr(policy, "predict", None), "__module__", None) or ""
    is_sb3s = home.startswith(("stable_baselines3.", "sb3_contrib."))
    return hasattr(policy, "predict") and not is_sb3s


def takes(policy: Any, keyword: str) -> bool:
    """Tell whether a policy's `predict` takes this one of SB3's keywords."""
    predict = policy.func if _is_partial_predict(policy) else getattr(policy, "predict", None)
    return predict is not None and keyword in _keywords(predict)


def _is_partial_predict(policy: Any) -> bool:
    return isinstance(policy, partial) and getattr(policy.func, "__name__", "") == "predict"


def set_evaluation_mode(policy: Any) -> None:
    if is_module(policy):
        with suppress(NotImplementedError):  # an exported module keeps the mode it was exported in
            policy.eval()


def _call_of(policy: Any) -> Call:
    if hasattr(policy, "predict"):
        return partial(_call_model, policy, _keywords(policy.predict))
    if _is_partial_predict(policy):
        return partial(_call_predict, policy, _keywords(policy.func) - {*policy.keywords})
    return partial(_call_module if is_module(policy) else _call_function, policy)


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    """Give a function's parameters, or none for compiled code that has no signature."""
    settings: dict[str, Any] = {}
    if sys.version_info >= (3, 14):
        # It would evaluate the annotations, whose names may be imported for type checkers only.
        from annotationlib import Format

        settings = {"annotation_format": Format.FORWARDREF}
    try:
        return dict(inspect.signature(function, **settings).parameters)
    except ValueError:
        return {}


def _keywords(predict: Any) -> set[str]:
    """List those of SB3's keywords that this `predict` takes."""
    parameters = _parameters(predict)
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        owner = type(getattr(predict, "__self__", None))
        # An override hands its keywords on, so it takes masks if a parent does.
        parents = (vars(kind)["predict"] for kind in owner.__mro__ if "predict" in vars(kind))
        inherits = any(_MASKS in _parameters(each) for each in parents if callable(each))
        return _SB3_KEYWORDS | {_MASKS} if inherits or _MASKS in parameters else _SB3_KEYWORDS
    return (_SB3_KEYWORDS | {_MASKS}) & {*parameters}


def _call_model(model: Any, taken: set[str], observations: Any, offered: dict) -> tuple[Any, Any]:
    return _call_predict(model.predict, taken, observations, offered)


def _call_predict(
    predict: Any, taken: set[str], observations: Any, offered: dict
) -> tuple[Any, Any]:
    answer = predict(observations, **{name: offered[name] for name in taken if name in offered})
    return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def _call_function(function: Any, observations: Any, offered: dict) -> tuple[Any, None]:
    answer = function(observations)
    # As from `lambda o: model.predict(o)`. A state that is not `None` could not be handed back.
    has_no_state = isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None
    return answer if has_no_state else (answer, None)


def _call_module(module: Any, observations: Any, offered: dict) -> tuple[Any, None]:
    torch = sys.modules["torch"]
    held = chain(module.parameters(), module.buffers())
    like = next((each for each in held if each.is_floating_point()), torch.zeros(0))

    def tensor(part: Any) -> Any:
        part = part if trees.is_tensor(part) else torch.as_tensor(np.array(part))
        return part.to(like.device, like.dtype if part.is_floating_point() else None)

    with torch.no_grad():
        return module(trees.mapped(tensor, observations)), None


# Asks the policy about some fixed observations, and returns its actions.
Question = Callable[[], Any]


class Batching(Enum):
    """How a policy is given the observations of several streams, such as a vector env's members."""

    BATCH = auto()  # all in one call
    ONE_BY_ONE = auto()  # each with no batch axis
    BATCHES_OF_ONE = auto()


class Actor:
    """Acts for a number of streams, and hands a recurrent `predict` its state back."""

    def __init__(
        self, policy: Any, space: Any, batching: Batching, deterministic: bool, budget: CallBudget
    ) -> None:
        self._call, self._space, self.batching = _call_of(policy), space, batching
        self._deterministic, self._budget = deterministic, budget
        self._offset = action_offset(policy, space)
        self._is_offset = bool(np.any(self._offset))
        self.begin()

    def begin(self) -> None:
        """The next call starts an episode in every stream."""
        self._states: dict[int, Any] = {}

    @property
    def is_recurrent(self) -> bool:
        return any(state is not None for state in self._states.values())

    def __call__(self, observations: Any, count: int, masks: Any = None, starts: Any = None) -> Any:
        """Act on `count` observations. `starts` marks new episodes, besides those at `begin`."""
        is_first_call = not self._states
        starts = np.full(count, is_first_call) if is_first_call or starts is None else starts.copy()
        if self.batching is Batching.BATCH:
            return self._ask(0, trees.as_batch(observations), masks, starts, (count,))
        answers, is_alone = [], self.batching is Batching.ONE_BY_ONE
        for row in range(count):
            index = row if is_alone else slice(row, row + 1)
            seen, mask = trees.take(observations, index), None if masks is None else masks[index]
            shape = () if is_alone else (1,)
            answers.append(self._ask(row, trees.as_batch(seen), mask, starts[row : row + 1], shape))
        return trees.joined(answers)

    def question(self, samples: list[Sample], is_start: bool = True) -> Question:
        """Make a function that asks about these samples, each time with no recurrent state."""
        observations, masks = zip(*samples, strict=True)
        batch: Any = trees.Rows(observations)
        if self.batching is Batching.BATCH:
            batch = trees.as_batch(batch)

        def ask() -> Any:
            self._states = {} if is_start else {0: None}
            each_mask = None if masks[0] is None else np.array(masks)
            return self(trees.copied(batch), len(samples), each_mask)

        return ask

    def outlasts_episodes(self, samples: list[Sample]) -> bool:
        """Tell whether a recurrent state changes the answers in spite of `episode_start`."""
        observations, masks = zip(*samples, strict=True)
        each_mask, starts = None if masks[0] is None else np.array(masks), np.ones(len(masks), bool)
        first = self.question(samples)()
        again = self(trees.copied(trees.Rows(observations)), len(samples), each_mask, starts)
        return self.is_recurrent and not trees.same(first, again)

    def _ask(self, key: int, seen: Any, masks: Any, starts: np.ndarray, batch: tuple) -> Any:
        offered = {
            "state": self._states.get(key),
            "episode_start": starts,
            "deterministic": self._deterministic,
        }
        if masks is not None:
            offered["action_masks"] = masks
        self._budget.spend(len(starts))
        actions, self._states[key] = self._call(seen, offered)
        actions = trees.fitted(self._space, actions, batch)
        return actions + self._offset if self._is_offset else actions
