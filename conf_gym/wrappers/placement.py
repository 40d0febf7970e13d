"""Where our wrappers may stand among a user's."""

from typing import Any

import gymnasium as gym

from conf_gym import checks
from conf_gym.compat.envs.stack import EnvStack


def plain_stack(env: Any, wrapper: str) -> EnvStack:
    """The layers of a single env that has its market's own observations, actions and resets."""
    if not (isinstance(env, gym.Env) and (stack := EnvStack(env)).has_markets):
        vector = f"gym.make_vec(id, n, vectorization_mode='sync', wrappers=[conf_gym.{wrapper}])"
        allowed = f"a single conf-gym env, or a seat in a game. For several, use {vector}"
        raise checks.refusal("env", env, allowed)
    restarting = [each for each in stack.layers if isinstance(each, gym.wrappers.Autoreset)]
    if misplaced := [*stack.effects, *(type(each).__name__ for each in restarting)]:
        raise checks.InputError(
            f"env: {wrapper} needs the market's own observations, actions and resets, which "
            f"{misplaced[0]} may change. Put that wrapper outside it."
        )
    return stack
