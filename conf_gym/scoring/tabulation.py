"""Turning a policy and its wrappers into a table: a hypothesis, which real play must bear out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

from conf_gym.exact.limits import NoExactResult
from conf_gym.exact.policies.tables import BLIND, ActionTable, View
from conf_gym.market import Market
from conf_gym.market.limits import MAX_SEQUENCES
from conf_gym.market.ordering import Random
from conf_gym.market.sequences import Sequences
from conf_gym.scoring.foreign import trees
from conf_gym.scoring.foreign.actor import ROUNDING, Manner, Sample
from conf_gym.scoring.match import BATCH, Match
from conf_gym.scoring.play import play, samples_of
from conf_gym.scoring.rehearsal import LONGEST_EPISODE
from conf_gym.scoring.tap import Record, Run

# After every observation has been asked about once, this many are asked about again, shuffled.
CROSS_EXAMINED = 64 * BATCH
CROSS_EXAMINED_SLOWLY = 6 * BATCH
# Asking about this many twice, first of all, spares most stochastic policies the rest.
GLANCE = 32
# Scripted episodes are short, so that wrappers also meet many resets.
SCRIPTED_ROUNDS = 128
FEWEST_SCRIPTS = 4
MOST_SCRIPTED = 2**16

_STRAYS = "The policy is stochastic, or it remembers earlier rounds."


def tabulate(match: Match) -> ActionTable:
    """Raises `NoExactResult` unless what reaches the market is a function of its observation."""
    if table := match.own_table():
        return table
    market, setting = match.market, match.setting
    view = _view(market, MAX_SEQUENCES if setting.is_plain else MOST_SCRIPTED)
    sequences = Sequences(view.display.base, market.layout.size)
    codes = sequences.codes()
    observations = np.array(market.layout.shares, np.float32)[codes]
    possible = np.flatnonzero(_can_occur(market, codes))
    actor, rng = match.actor, np.random.default_rng(0)
    if not match.takes_any_size:
        raise NoExactResult(_STRAYS if actor.remembers else "The policy mixes its batch's rows.")

    def require_table(numbers: np.ndarray, actions: np.ndarray, reason: str) -> None:
        if not _act_alike(market, codes[numbers], rows[numbers], actions):
            raise NoExactResult(reason)

    rows, strays = np.zeros((view.count, market.actions.width)), _STRAYS
    if not setting.is_plain:
        strays = (
            f"Through {', '.join(dict.fromkeys(setting.effects))}, the action that reaches the "
            "market is random, or depends on more than the market's observation."
        )
        record, has_drawn = match.rehearsal.record, match.rehearsal.wrappers_draw
        numbers = market.layout.codes(record.observation) @ sequences.strides
        rows[numbers] = record.action
        if match.rehearsal.is_recurrent:
            raise NoExactResult("The policy is recurrent.")
        if has_drawn or setting.rounds > LONGEST_EPISODE:
            raise NoExactResult(strays if has_drawn else "An episode is too long to check.")
        require_table(numbers, record.action, strays)

    asked = np.append(rng.permutation(possible), rng.choice(possible, _questions(match)))
    ask = _ask_directly if setting.is_plain else _ask_through_wrappers
    if setting.is_plain:
        twice = np.resize(asked[:GLANCE], GLANCE).repeat(2)
        answers = ask(match, observations, twice)
        rows[twice] = answers
        require_table(twice, answers, strays)
    answers = ask(match, observations, asked)
    rows[asked[::-1]] = answers[::-1]
    require_table(asked, answers, strays)
    if not match.is_trusted:
        actor.rewind()
        record = match.rehearsal.record
        numbers = market.layout.codes(record.observation) @ sequences.strides
        require_table(numbers, record.action, strays)
        if match.rehearsal.is_recurrent or actor.remembers:
            raise NoExactResult(strays)
    return _simplified(ActionTable(market, view, rows))


def _questions(match: Match) -> int:
    actor = match.actor
    if match.is_trusted or match.is_remote:
        return BATCH
    is_quick = match.setting.is_plain and (actor.manner is Manner.BATCH or actor.draws)
    return CROSS_EXAMINED if is_quick else CROSS_EXAMINED_SLOWLY


def _view(market: Market, most: int) -> View:
    layout = market.layout
    if not layout.is_finite:
        raise NoExactResult("The policy sees its last price, history, time or unscaled ratings.")
    if market.cold_start and layout.pool_length:
        raise NoExactResult("The policy sees a pool that is still filling.")
    base = len(layout.shares)
    view = View(Sequences(base, layout.seen), Sequences(base, layout.pool_length))
    if view.count > most:
        raise NoExactResult(f"The policy has too many states to ask it about: over {most:,}.")
    return view


def _in_batches(match: Match, count: int, batch_at: Callable[[slice], Any]) -> list[Any]:
    actor, answers = match.actor, []
    for first in range(0, count, BATCH):
        answers.append(batch_at(slice(first, first + BATCH)))
        if actor.is_recurrent:
            raise NoExactResult("The policy is recurrent.")
    return answers


def _ask_directly(match: Match, observations: np.ndarray, asked: np.ndarray) -> np.ndarray:
    lens = match.setting.plain_lens
    seen = lens(observations) if lens else observations
    match.actor.begin()
    answers = _in_batches(
        match, len(asked), lambda part: match.actor(seen[asked[part]], len(asked[part]))
    )
    return np.concatenate(answers).reshape(len(asked), -1)


def _ask_through_wrappers(match: Match, observations: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """The market shows a script twice: to see what comes out, then to see where the answers go.

    In between, the policy answers in large batches.
    """
    setting, actor, size = match.setting, match.actor, match.setting.size
    count = max(-(-len(asked) // (SCRIPTED_ROUNDS * size)), FEWEST_SCRIPTS)
    rounds = min(SCRIPTED_ROUNDS, max(-(-len(asked) // (count * size)), 2))
    scripts = observations[np.resize(asked, (count, rounds, size))]
    runs = [Run(0, number, rounds, script=script) for number, script in enumerate(scripts)]
    samples: list[Sample] = []
    with setting.real() as stage:
        filler = actor.answer(samples_of(stage, stage.start(runs[0])))

    with setting.real() as stage:

        def look(seen: Any, count: int, masks: Any, starts: Any) -> Any:
            samples.extend(samples_of(stage, seen))
            if masks is None:
                return filler
            if isinstance(space := setting.space("action"), spaces.Discrete):
                return space.start + masks.argmax(axis=1)
            return actor.answer(samples[-count:])  # which the masks allow

        for run in runs:
            list(play(stage, look, run))
    if len(samples) != count * rounds * size:
        raise NoExactResult("A step of this env is not one round of the market.")
    batches = _in_batches(match, len(samples), lambda part: actor.answer(samples[part]))
    answers = trees.joined(batches)
    steps = (trees.take(answers, slice(at, at + size)) for at in range(0, len(samples), size))
    reached = np.full((count, rounds, size, match.market.actions.width), np.nan)
    with setting.real() as stage:
        for number, run in enumerate(runs):
            record = Record.joined([*play(stage, lambda *_: next(steps, filler), run)])
            reached[number, record.clock, record.stream] = record.action
    match.shortest_episode = stage.shortest_episode
    return reached.reshape(len(samples), -1)[: len(asked)]


def _act_alike(market: Market, codes: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    """Up to rounding, unless that moves a price across a taste that many customers have."""
    differ = np.flatnonzero((first != second).any(axis=1))
    if not len(differ):
        return True
    prices = market.actions.prices
    (price, window), (other, other_window) = (
        market.actions.decode(rows[differ]) for rows in (first, second)
    )
    is_close = np.abs(price - other) <= ROUNDING * (prices.high - prices.low) / 2
    if not (is_close & (window == other_window)).all():
        return False
    if market.layout.seen < market.attention:
        estimate = np.unique(market.estimates(market.displays.codes()))[:BATCH, None]
    else:
        estimate = market.estimates(codes[differ, : market.attention])
    return np.allclose(
        market.taste.sale(price, estimate), market.taste.sale(other, estimate), 0, 1e-3
    )


def _can_occur(market: Market, codes: np.ndarray) -> np.ndarray:
    """Whether each display is a subsequence of its pool. A policy need not know other pairs."""
    attention = market.attention
    if not market.layout.pool_length or Random() in market.orderings:
        return np.ones(len(codes), bool)
    matched = np.zeros(len(codes), np.int64)
    for review in codes[:, attention:].T:
        matched += (matched < attention) & (codes[np.arange(len(codes)), matched] == review)
    return matched == attention


def _simplified(table: ActionTable) -> ActionTable:
    """A table that ignores the ratings, or their order, can be scored in far larger markets."""
    market, display = table.market, table.view.display
    if (table.actions == table.actions[0]).all():
        return ActionTable(market, BLIND, table.actions[:1])
    if display.base > 2 or table.view.pool.length or display.length < market.attention:
        return table
    counts = Sequences(2, display.length, by_count=True)
    merged = table.actions[counts.codes() @ display.strides]
    if (merged[display.codes() @ counts.strides] == table.actions).all():
        return ActionTable(market, View(counts), merged)
    return table
