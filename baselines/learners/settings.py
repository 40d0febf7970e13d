"""The settings that `--with` can change in our learners. Each name has one meaning and check."""

from collections.abc import Callable
from functools import partial
from typing import Any

from conf_gym import checks

Check = Callable[[str, Any], Any]

count = partial(checks.integer, low=1, high=10**9)
_amount = partial(checks.number, low=0)


def _pairs_of_envs(option: str, value: Any) -> int:
    """Check a number of envs. A small budget halves it, which must leave whole pairs."""
    envs = checks.integer(option, value, 2, 2**16)
    if envs.bit_count() != 1:
        raise checks.refusal(option, value, "a power of 2")
    return envs


_CHECKS: dict[str, Check] = {
    **dict.fromkeys(("gamma", "gae_lambda", "tau", "random_share"), checks.probability),
    **dict.fromkeys(("learning_rate", "clip_range", "growth", "plan_growth"), checks.positive),
    **dict.fromkeys(("ent_coef", "action_noise", "exploration", "penalty"), _amount),
    **dict.fromkeys(("twins", "stagger", "standardise", "overshoot_penalty"), checks.flag),
    **dict.fromkeys(("centring", "effects", "stays_in_logs"), checks.flag),
    **dict.fromkeys(("rollout_steps", "minibatches", "epochs", "n_steps", "n_epochs"), count),
    **dict.fromkeys(("batch_size", "gradient_steps", "most_steps", "most_states"), count),
    **dict.fromkeys(("draws", "fits", "updates"), count),
    **dict.fromkeys(("learning_starts", "refinements"), partial(count, low=0)),
    "prices": partial(count, low=16, high=10_000),
    "envs": _pairs_of_envs,
    "hidden": partial(checks.items, check=count, longest=16),
    "entropy_bonus": partial(checks.items, check=checks.positive, shortest=2, longest=2),
}


def named(names: str) -> dict[str, Check]:
    """A learner's `adjustable`, from names with spaces between."""
    return {name: _CHECKS[name] for name in names.split()}


def or_none(name: str) -> Check:
    return lambda option, value: None if value is None else _CHECKS[name](option, value)
