"""One episode, round by round, with what the agent was not told. For figures only."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

# More would crowd a figure, and fewer would seldom show the quality switch.
ROUNDS = {"the quality": 300, "older reviews": 120, "the parameters": 120}
# The keys of `truth()` that a market hides. Under `vary` they are those of the option.
HIDDEN_PARTS = {"the quality": ["quality"], "older reviews": ["estimate"]}

Trace = dict[str, np.ndarray]


@dataclass(frozen=True)
class Episode:
    """A trace for each policy, by name. `hidden` names the parts of a trace that it cannot see."""

    traces: dict[str, Trace]
    hidden: list[str]


def play(env: Any, policies: dict[str, Any], seed: int = 0) -> Episode:
    """Play the start of an episode of a POMDP, with common random numbers for all policies."""
    market = env.unwrapped.market
    rounds = ROUNDS[market.hides]
    traces = {name: _trace(env, policy, rounds, seed) for name, policy in policies.items()}
    return Episode(traces, HIDDEN_PARTS.get(market.hides) or list(market.options["vary"]))


def _trace(env: Any, policy: Any, most_rounds: int, seed: int) -> Trace:
    """The `price` and the env's `truth()` in each round."""
    observation, _ = env.reset(seed=seed)
    rounds, state = defaultdict(list), None
    for number in range(most_rounds):
        truth = env.unwrapped.truth()
        if hasattr(policy, "predict"):
            action, state = policy.predict(observation, state, np.array([number == 0]), True)
        else:  # a function of batches
            action = policy(observation[None])[0]
        observation, _, _, truncated, info = env.step(action)
        for name, value in (truth | {"price": info["price"]}).items():
            rounds[name].append(value)
        if truncated:
            break
    return {name: np.array(values) for name, values in rounds.items()}
