"""The errors for a policy or a wrapper that cannot be scored.

Scoring does not guess how a strange policy should be called. It shows the plain contract instead,
and the way out that always works: `RecordRegret`, which never touches the user's policy.
"""

from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.compat import trees

WAY_OUT = "Or run your own loop, with conf_gym.RecordRegret around the bare market to score it."


def refusal(problem: str) -> checks.InputError:
    """Make the error for a policy or a wrapper. `problem` says what is wrong, and what to pass."""
    return checks.InputError(f"{problem} {WAY_OUT}")


def plain_contract(observation: Any, action_space: Any) -> str:
    """Describe a policy that can always be scored, in an env with observations like this one."""
    shape = trees.mapped(np.shape, observation)
    return (
        f"Pass a function from a batch of observations, each of shape {shape}, to a batch of "
        f"actions in {action_space}, and nothing else. A policy with a hidden state needs a method "
        "predict(observations, state=None) that returns (actions, state)."
    )


def with_contract(error: Exception, observation: Any, action_space: Any) -> Exception:
    """Add the plain contract to the error that a policy raised, however it was called."""
    error.add_note(
        "The policy could answer neither a batch of this env's observations nor one of them. If it "
        "was trained behind wrappers, pass an env that has them. "
        f"{plain_contract(observation, action_space)} {WAY_OUT}"
    )
    return error
