"""Step 4: turn the policy and its wrappers into a table, which the trial must bear out."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.exact.limits import NoExactResult
from conf_gym.scoring.adapters.policies.actor import Batching
from conf_gym.scoring.markets.interface import BATCH, Observations
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.recorder import Resets
from conf_gym.scoring.rollouts.scripts import Answers, ask_through_wrappers
from conf_gym.scoring.rollouts.trial import LONGEST_EPISODE, Trial

# After every observation has been asked about once, this many are asked about again, shuffled.
REPEATS = 64 * BATCH
SLOW_REPEATS = 6 * BATCH
# Asking about this many twice, first of all, spares most stochastic policies the rest.
FIRST_REPEATS = 32
# Scripted episodes are short, so that wrappers also meet many resets.
SCRIPTED_ROUNDS = 128
FEWEST_SCRIPTS = 4
MOST_SCRIPTED = 2**17

_VARIES = "The policy is stochastic, or it remembers earlier rounds."
_NEEDS_ITS_BATCH = "The policy goes by the size of its batch, or mixes its batch's rows."
_RECURRENT = "The policy is recurrent."


class PolicyTable(NamedTuple):
    """A table in its market's own form, and what wrappers did on meeting every observation."""

    table: Any
    resets: Resets = Resets.ORDINARY
    shortest_episode: float = np.inf


def tabulate_policy(policy: AdaptedPolicy, trial: Trial) -> PolicyTable:
    """Raises `NoExactResult` unless what reaches the market is a function of its observation."""
    if policy.own_table is not None:
        return PolicyTable(policy.own_table)
    market, setup, rng = policy.market, policy.setup, np.random.default_rng(0)
    listed = market.list_observations(None if setup.is_plain else MOST_SCRIPTED)
    _require_function(policy, trial)
    rows = np.zeros((len(listed.rows), int(np.prod(market.action_space.shape or ()))))

    def require_table(numbers: np.ndarray, actions: np.ndarray) -> None:
        if not market.act_alike(listed.rows[numbers], rows[numbers], actions):
            # With no draws to explain it, only a memory can.
            policy.reexamine(has_shown_memory=setup.is_plain and not policy.traits.draws)
            raise NoExactResult(_varies(policy))

    policy.rewind()
    asked = np.append(
        rng.permutation(listed.possible), rng.choice(listed.possible, _repeats(policy))
    )
    # The cheapest check comes first.
    if trial.record:
        first_numbers, first_rows = listed.number(trial.record.observation), trial.record.action
    else:
        first_numbers = np.resize(asked[:FIRST_REPEATS], FIRST_REPEATS).repeat(2)
        first_rows = _ask_directly(policy, listed, first_numbers).rows
    rows[first_numbers] = first_rows
    require_table(first_numbers, first_rows)

    if setup.is_plain:
        answers = _ask_directly(policy, listed, asked)
    else:
        rounds = _short_script(len(asked), setup.size)
        answers = ask_through_wrappers(policy, listed.rows, asked, rounds)
    rows[asked[::-1]] = answers.rows[::-1]
    require_table(asked, answers.rows)
    require_table(first_numbers, first_rows)
    if answers.wrappers_add:  # the policy may go by the time, so it is asked at all times too
        rounds = min(trial.episodes.longest, max(MOST_SCRIPTED // setup.size, 1))
        late = rng.choice(listed.possible, max(_repeats(policy), rounds * setup.size))
        require_table(late, ask_through_wrappers(policy, listed.rows, late, rounds).rows)
    if policy.reexamine():
        raise NoExactResult(_VARIES)
    return PolicyTable(market.table(rows), trial.resets | answers.resets, answers.shortest_episode)


def _require_function(policy: AdaptedPolicy, trial: Trial) -> None:
    """As far as the examination and the trial show."""
    if not policy.takes_any_size:
        varies = policy.traits.remembers or policy.traits.draws
        raise NoExactResult(_VARIES if varies else _NEEDS_ITS_BATCH)
    if trial.is_recurrent:
        raise NoExactResult(_RECURRENT)
    if not policy.setup.is_plain and trial.wrappers_draw:
        raise NoExactResult(_varies(policy))
    if not policy.setup.is_plain and policy.setup.rounds > LONGEST_EPISODE:
        raise NoExactResult("An episode is too long to check.")


def _varies(policy: AdaptedPolicy) -> str:
    if policy.setup.is_plain:
        return _VARIES
    return (
        f"Through {', '.join(dict.fromkeys(policy.setup.effects))}, the action that reaches the "
        "market is random, or depends on more than the market's observation."
    )


def _repeats(policy: AdaptedPolicy) -> int:
    setup, traits = policy.setup, policy.traits
    if policy.is_trusted or (setup.has_workers and not setup.is_plain):
        return BATCH
    is_quick = setup.is_plain and (traits.batching is Batching.BATCH or traits.draws)
    return REPEATS if is_quick else SLOW_REPEATS


def _short_script(questions: int, streams: int) -> int:
    count = max(-(-questions // (SCRIPTED_ROUNDS * streams)), FEWEST_SCRIPTS)
    return min(SCRIPTED_ROUNDS, max(-(-questions // (count * streams)), 2))


def _ask_directly(policy: AdaptedPolicy, listed: Observations, asked: np.ndarray) -> Answers:
    normaliser, answers = policy.setup.plain_normaliser, []
    seen = normaliser(listed.rows) if normaliser else listed.rows
    policy.actor.begin()
    for batch in np.split(asked, range(BATCH, len(asked), BATCH)):
        answers.append(policy.actor(seen[batch], len(batch)))
        if policy.actor.is_recurrent:
            raise NoExactResult(_RECURRENT)
    return Answers(np.concatenate(answers).reshape(len(asked), -1))
