"""`conf_gym.to_mdp`: a finite market as the arrays that textbook algorithms take."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from scipy import sparse

from conf_gym import checks, meter
from conf_gym.compat import trees
from conf_gym.compat.choose_wrappers import choose_wrappers
from conf_gym.compat.envs.actions import ActionMap
from conf_gym.compat.envs.effects import as_seen, effects_of
from conf_gym.core.limits import NoExactResult, require_at_most
from conf_gym.core.model import Model
from conf_gym.core.scored import ScoredMarket, action_bounds, all_actions

PRICES = 101
# Each entry of the transitions takes 12 bytes, and about three times that while they are built.
MAX_ENTRIES = 2**26


@dataclass(frozen=True)
class MDP:
    """What `to_mdp` returns: a market as plain arrays, for `S` states and `A` actions.

    Attributes:
        observations: What the env shows in each state. Rows repeat where some state is hidden.
        start: The probability that an episode starts in each state.
        actions: The `A` actions, as the env takes them.
        rewards: `S` by `A`: the expected revenue of the round.
        transitions: A SciPy sparse array. Row `s * A + a` has the probability of each next state.

    Example:
        >>> mdp = conf_gym.to_mdp("WeakPrior", actions=11)
        >>> mdp.observations.tolist(), mdp.rewards.shape, mdp.transitions.shape
        ([[0.0], [1.0]], (2, 11), (22, 2))
    """

    observations: Any
    start: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    transitions: sparse.csr_array


@meter.oracle("to_mdp")
def to_mdp(env: Any, actions: Any = None) -> MDP:
    """Write a market down as a Markov decision process.

    A state is all that the next round depends on when the agent acts. Episodes play no part.

    Args:
        env: An env, an id or a dict of options. Observations and actions are those of its wrappers.
        actions: By default all of a discrete env's, or else 101 evenly spaced prices with every
            window. A number gives so many prices. An array gives the actions themselves, as
            `price_to_action` makes them.

    Returns:
        An `MDP`.

    Raises:
        NoExactResult: If the states are infinite, a wrapper has a state of its own, or the
            transitions would have over 2**26 entries.
        ValueError: If `actions` are not the env's.

    Example:
        >>> mdp = conf_gym.to_mdp("WeakPrior")
        >>> values = np.zeros(2)
        >>> for _ in range(200):
        ...     later = (mdp.transitions @ values).reshape(mdp.rewards.shape)
        ...     values = (mdp.rewards + 0.9 * later).max(axis=1)
        >>> values.round(2).tolist()
        [2.1, 2.93]
    """
    setup = choose_wrappers(env, None)
    model, effects = finite_model(setup.market), effects_of(setup)
    mapping = effects.actions if not effects.is_masked else None
    own, arrivals = chosen_actions(actions, setup.space("action"), mapping, model)
    next_states = (model.no_review + model.review) @ model.draws
    entries = len(own) * len(model.source) * next_states.nnz // next_states.shape[0]
    advice = "Ask for fewer actions. diagnose and solve need no such arrays."
    require_at_most(entries, MAX_ENTRIES, "entries of transitions", advice)
    if (seen := as_seen(setup, model.observations)) is None:
        raise NoExactResult(
            "These wrappers show more than the market's state, as a clock or older frames do. "
            "Pass env.unwrapped."
        )
    if effects.changes_rewards:
        warnings.warn(
            "A wrapper changes the reward, but these are the market's revenues.", stacklevel=3
        )

    rewards, blocks = np.empty((len(model.source), len(own))), []
    for place, action in enumerate(arrivals):
        choices = model.constant(action)
        rewards[:, place] = choices.income
        block = sum(model.steps(choices)) @ model.draws
        block.indices = block.indices.astype(np.int32)  # which saves a quarter of the memory
        block.indptr = block.indptr.astype(np.int32)
        blocks.append(block)
    by_action = sparse.vstack(blocks, "csr")
    blocks.clear()
    transitions = by_action[np.arange(rewards.size).reshape(len(own), -1).T.ravel()]
    transitions.sort_indices()
    totals = transitions @ np.ones(len(rewards))
    if not (np.isfinite(rewards).all() and np.allclose(totals, 1, rtol=0, atol=1e-9)):
        raise NoExactResult(
            "At some of these actions, the market's probabilities are no numbers or do not add up "
            "to 1. Check the taste's distribution there, or ask for other actions."
        )
    return MDP(trees.copied(seen.observation), model.first @ model.draws, own, rewards, transitions)


def finite_model(market: ScoredMarket) -> Model:
    """The market's model, or else a refusal that says what works instead."""
    instead = "evaluate and simulate can still score a policy there."
    try:
        model = market.model()
    except NoExactResult as reason:
        raise NoExactResult(
            f"The market's states cannot be listed. {reason} Both {instead}"
        ) from None
    if model.shows_more:
        raise NoExactResult(
            "The states are infinite, since the agent observes its last sale, the history or the "
            f"time. Leave those out of observe. Both {instead}"
        )
    return model


def chosen_actions(
    actions: Any, space: Any, mapping: ActionMap | None, model: Model
) -> tuple[np.ndarray, np.ndarray]:
    """The actions that a user means: as the env takes them, and as rows that reach the market."""
    if mapping is None:
        raise NoExactResult(
            "Actions do not pass these wrappers by one fixed rule. Pass env.unwrapped."
        )
    is_box = isinstance(space, spaces.Box)
    if actions is None and not is_box:
        actions = all_actions(space)
    elif np.ndim(actions) == 0 and is_box:
        count = checks.integer("actions", PRICES if actions is None else actions, 2, 10**6)
        actions = _evenly_spaced(count, mapping, model.market.window_count).clip(
            *action_bounds(space)
        )
    low, high = action_bounds(space)
    array = np.asarray(actions)
    fits = array.shape[1:] in (space.shape, (len(low),)) or (array.ndim, len(low)) == (1, 1)
    if array.dtype.kind not in "fiu" or not array.ndim or not len(array) or not fits:
        or_else = ", or a number of prices" if is_box else ""
        raise checks.refusal("actions", actions, f"an array of actions of {space}{or_else}")
    own = array.astype(space.dtype).reshape(-1, *space.shape)
    rows = own.reshape(len(own), -1).astype(np.float64)
    was_rounded = not is_box and (own.ravel() != array.ravel()).any()
    if was_rounded or not ((rows >= low) & (rows <= high)).all():
        raise checks.refusal(
            "actions", actions, f"in {space}; price_to_action makes them of prices"
        )
    return own, mapping.arrivals(rows)


def _evenly_spaced(prices: int, mapping: ActionMap, windows: int) -> np.ndarray:
    """The actions of so many prices, each with every window at the middle of its bin."""
    low, high = mapping.reach.low, mapping.reach.high
    mapping.arrivals(low[None])  # refuses a map that is not linear
    axes = np.linspace(low[0], high[0], prices), (2 * np.arange(windows) + 1) / windows - 1
    grid = np.stack(np.meshgrid(*axes[: len(low)], indexing="ij"), axis=-1).reshape(-1, len(low))
    return (grid.clip(low, high) - mapping.offset) / mapping.slope
