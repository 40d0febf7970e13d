"""One way of calling any policy."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.scoring.foreign import trees

# Given observations, and keywords for those who take them: the actions, and the policy's state.
Call = Callable[[Any, dict[str, Any]], tuple[Any, Any]]


def unbound(policy: Any) -> Any:
    """The checked policy, with `model.predict` standing for its model."""
    if inspect.isclass(policy) or not (hasattr(policy, "predict") or callable(policy)):
        allowed = "an object with SB3's predict, or a function of a batch of observations"
        raise checks.refusal("policy", policy, allowed)
    is_predict = inspect.ismethod(policy) and getattr(policy.__self__, "predict", None) == policy
    return policy.__self__ if is_predict else policy


def is_module(policy: Any) -> bool:
    return "torch" in sys.modules and isinstance(policy, sys.modules["torch"].nn.Module)


def has_own_predict(policy: Any) -> bool:
    """Whether its `predict` is not the one that Stable-Baselines3 or sb3-contrib gave it."""
    home = getattr(getattr(policy, "predict", None), "__module__", None) or ""
    return hasattr(policy, "predict") and not home.startswith(
        ("stable_baselines3.", "sb3_contrib.")
    )


def takes_masks(policy: Any) -> bool:
    return hasattr(policy, "predict") and "action_masks" in _keywords(policy.predict)


def call_of(policy: Any) -> Call:
    if hasattr(policy, "predict"):
        return partial(_predict, policy, _keywords(policy.predict))
    if isinstance(policy, partial) and getattr(policy.func, "__name__", "") == "predict":
        return partial(_partial_predict, policy, _keywords(policy.func) - {*policy.keywords})
    return partial(_forward if is_module(policy) else _apply, policy)


def _keywords(predict: Any) -> set[str]:
    """Those of SB3's keywords that this `predict` takes."""
    parameters = inspect.signature(predict).parameters
    names = {"state", "episode_start", "deterministic"}
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        owner = type(getattr(predict, "__self__", None))
        # An override hands its keywords on, so it takes masks if a parent does.
        parents = (vars(kind)["predict"] for kind in owner.__mro__ if "predict" in vars(kind))
        inherits = any("action_masks" in inspect.signature(each).parameters for each in parents)
        return names | {"action_masks"} if inherits or "action_masks" in parameters else names
    return (names | {"action_masks"}) & {*parameters}


def _predict(policy: Any, taken: set[str], observations: Any, offered: dict) -> tuple[Any, Any]:
    return _partial_predict(policy.predict, taken, observations, offered)


def _partial_predict(
    predict: Any, taken: set[str], observations: Any, offered: dict
) -> tuple[Any, Any]:
    answer = predict(observations, **{name: offered[name] for name in taken if name in offered})
    return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def _apply(function: Any, observations: Any, offered: dict) -> tuple[Any, None]:
    answer = function(observations)
    # As from `lambda o: model.predict(o)`. A state that is not `None` could not be handed back.
    has_no_state = isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None
    return answer if has_no_state else (answer, None)


def _forward(module: Any, observations: Any, offered: dict) -> tuple[Any, None]:
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(0))

    def tensor(part: Any) -> Any:
        part = part if trees.is_tensor(part) else torch.as_tensor(np.array(part))
        return part.to(like.device, like.dtype if part.is_floating_point() else None)

    with torch.no_grad():
        return module(trees.mapped(tensor, observations)), None
