"""Turning a policy into a table: ask it about every observation, then cross-examine it."""

import numpy as np

from conf_gym.exact.states import NoExactResult
from conf_gym.exact.tables import ActionTable, View
from conf_gym.market import Market
from conf_gym.market.limits import MAX_SEQUENCES
from conf_gym.market.ordering import Random
from conf_gym.market.sequences import Sequences
from conf_gym.scoring.actor import BATCH, Actor

# Shuffled batches that must all agree with the table.
PROBES = 64
# A network's rounding can differ with a row's place in the batch.
ROUNDING = 1e-5


def tabulate(actor: Actor) -> ActionTable:
    """Raises `NoExactResult` unless the policy is a function of finitely many observations."""
    if table := actor.own_table():
        return table
    market, layout = actor.market, actor.market.layout
    if not layout.is_finite:
        raise NoExactResult("The policy sees history, time or ratings without a finite scale.")
    base = len(layout.shares)
    view = View(Sequences(base, market.attention), Sequences(base, layout.pool_length))
    if market.cold_start and layout.pool_length:
        raise NoExactResult("The policy sees a pool that is still filling.")
    if view.count > MAX_SEQUENCES:
        raise NoExactResult(
            f"The policy has too many states to ask it about: over {MAX_SEQUENCES:,}."
        )
    codes = Sequences(base, layout.size).codes()
    possible = np.flatnonzero(_can_occur(market, codes))
    observations = np.array(layout.shares, np.float32)[codes]

    actor.forget()
    rows = np.zeros((view.count, market.actions.width))
    for numbers in np.resize(possible, (-(-len(possible) // BATCH), BATCH)):
        rows[numbers] = actor(observations[numbers])
        if actor.memory is not None:
            raise NoExactResult("The policy is recurrent.")
    for numbers in np.random.default_rng(0).choice(possible, (PROBES, BATCH)):
        if np.abs(actor(observations[numbers]) - rows[numbers]).max() > ROUNDING:
            raise NoExactResult("The policy is stochastic, or it remembers earlier rounds.")
    return _merge_equal_counts(ActionTable(market, view, rows))


def _can_occur(market: Market, codes: np.ndarray) -> np.ndarray:
    """Whether each display is a subsequence of its pool. A policy need not know other pairs."""
    attention = market.attention
    if not market.layout.pool_length or Random() in market.orderings:
        return np.ones(len(codes), bool)
    matched = np.zeros(len(codes), np.int64)
    for review in codes[:, attention:].T:
        matched += (matched < attention) & (codes[np.arange(len(codes)), matched] == review)
    return matched == attention


def _merge_equal_counts(table: ActionTable) -> ActionTable:
    """A table that ignores the order of binary ratings can be scored under far larger windows."""
    display = table.view.display
    if display.base > 2 or table.view.pool.length:
        return table
    counts = Sequences(2, display.length, by_count=True)
    merged = table.actions[counts.codes() @ display.strides]
    if (merged[display.codes() @ counts.strides] == table.actions).all():
        return ActionTable(table.market, View(counts), merged)
    return table
