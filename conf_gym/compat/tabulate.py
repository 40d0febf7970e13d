"""Step 5: write the policy and its wrappers down as a table, with an action for each observation.

A table can be scored exactly, but it is right only if the action that reaches the market depends on
the market's observation alone. So every observation is asked about, and then many again in shuffled
order, and all those answers and the trial's must agree. Behind wrappers, the observations are put
into a *script*, which the market shows in place of its own.
"""

from math import ceil
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym.compat import trees
from conf_gym.compat.adapt_policy import AdaptedPolicy
from conf_gym.compat.envs.recording import Resets
from conf_gym.compat.envs.setup import whole_rollout
from conf_gym.compat.play_trial import Trial
from conf_gym.compat.policies.actor import Batching
from conf_gym.compat.trees import Sample
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import BATCH, Observations
from conf_gym.scoring.player import LONGEST_EPISODE, RolloutSpec

# After every observation has been asked about once, this many are asked about again, shuffled.
REPEATS = 64 * BATCH
SLOW_REPEATS = 6 * BATCH
# Scripted episodes are short, so that wrappers also meet many resets.
SCRIPTED_ROUNDS = 128
FEWEST_SCRIPTS = 4
MOST_SCRIPTED = 2**17

VARIES = "The policy is stochastic, or it remembers earlier rounds."
_NEEDS_ITS_BATCH = "The policy goes by the size of its batch, or mixes its batch's rows."
_RECURRENT = "The policy is recurrent."


class AnswersDiffer(NoExactResult):
    """One observation of the market has led to two different actions."""


class PolicyTable(NamedTuple):
    """A table in its market's own form, and what wrappers did on meeting every observation."""

    table: Any
    resets: Resets = Resets.ORDINARY
    shortest_episode: float = np.inf


class _Answers(NamedTuple):
    rows: np.ndarray  # of actions, as they reached the market
    resets: Resets = Resets.ORDINARY
    shortest_episode: float = np.inf
    wrappers_add: bool = False  # to what the market shows, as a clock or older frames do


def tabulate_policy(adapted: AdaptedPolicy, trial: Trial) -> PolicyTable:
    """Raises `NoExactResult` unless what reaches the market is a function of its observation."""
    if adapted.own_table is not None:
        return PolicyTable(adapted.own_table)
    setup, market, rng = adapted.setup, adapted.setup.market, np.random.default_rng(0)
    listed = market.list_observations(None if setup.is_plain else MOST_SCRIPTED)
    _require_function(adapted, trial)
    rows = np.zeros((len(listed.rows), int(np.prod(market.action_space.shape or ()))))

    def require_agreement(numbers: np.ndarray, actions: np.ndarray) -> None:
        if not market.act_alike(listed.rows[numbers], rows[numbers], actions):
            raise AnswersDiffer(_varies(adapted))

    adapted.rewind()
    played = trial.record and (listed.number(trial.record.observation), trial.record.action)
    if played:  # the cheapest check comes first
        rows[played[0]] = played[1]
        require_agreement(*played)

    repeats = _repeats(adapted, len(listed.possible))
    asked = np.append(rng.permutation(listed.possible), rng.choice(listed.possible, repeats))
    if setup.is_plain:
        answers = _ask_directly(adapted, listed, asked)
    else:
        rounds = _script_rounds(len(asked), setup.size)
        answers = _ask_through_wrappers(adapted, listed.rows, asked, rounds)
    rows[asked[::-1]] = answers.rows[::-1]  # backwards, so that each first answer stands
    require_agreement(asked, answers.rows)
    if played:
        require_agreement(*played)
    if answers.wrappers_add:  # the policy may go by the time, so it is asked at all times too
        rounds = min(trial.episodes.longest, max(MOST_SCRIPTED // setup.size, 1))
        late = rng.choice(listed.possible, max(repeats, rounds * setup.size))
        require_agreement(late, _ask_through_wrappers(adapted, listed.rows, late, rounds).rows)
    return PolicyTable(market.table(rows), trial.resets | answers.resets, answers.shortest_episode)


def require_budget(adapted: AdaptedPolicy, observations: int) -> None:
    """Raises `NoExactResult` unless every check was made in full, and this many more can be."""
    if adapted.budget.has_cut_checks or observations > adapted.budget.spare:
        raise NoExactResult(
            "The checks for an exact score would ask the policy far more often than a simulation "
            "of this size. To try for one, leave out runs."
        )


def _require_function(adapted: AdaptedPolicy, trial: Trial) -> None:
    """Raises `NoExactResult` if the earlier steps have already ruled a table out."""
    if trial.was_inspected:
        raise NoExactResult(
            "The policy or a wrapper reads render or truth, beyond the observation."
        )
    if not adapted.takes_any_size:
        varies = adapted.traits.remembers or adapted.traits.draws
        raise NoExactResult(VARIES if varies else _NEEDS_ITS_BATCH)
    if trial.is_recurrent:
        raise NoExactResult(_RECURRENT)
    if not adapted.setup.is_plain and trial.wrappers_draw:
        raise NoExactResult(_varies(adapted))
    if not adapted.setup.is_plain and adapted.setup.rounds > LONGEST_EPISODE:
        raise NoExactResult("An episode is too long to check.")


def _varies(adapted: AdaptedPolicy) -> str:
    if adapted.setup.is_plain:
        return VARIES
    return (
        f"Through {', '.join(dict.fromkeys(adapted.setup.effects))}, the action that reaches the "
        "market is random, or depends on more than the market's observation."
    )


def _repeats(adapted: AdaptedPolicy, observations: int) -> int:
    """Choose how many questions follow the first one about each of the `observations`."""
    setup, traits = adapted.setup, adapted.traits
    if adapted.is_trusted or (setup.has_workers and not setup.is_plain):
        return BATCH
    if setup.is_plain and traits.draws:  # its random actions may be rare
        return REPEATS
    can_afford_more = adapted.budget.spare >= 2 * (observations + REPEATS)
    return REPEATS if adapted.plays_in_bulk and can_afford_more else SLOW_REPEATS


def _script_rounds(questions: int, streams: int) -> int:
    scripts = max(ceil(questions / (SCRIPTED_ROUNDS * streams)), FEWEST_SCRIPTS)
    return min(SCRIPTED_ROUNDS, max(ceil(questions / (scripts * streams)), 2))


def _begin_asking(adapted: AdaptedPolicy, questions: int) -> None:
    require_budget(adapted, questions + BATCH)  # with room for the checks that follow
    per_call = BATCH if adapted.traits.batching is Batching.BATCH else 1
    adapted.budget.expect(ceil(questions / per_call), "to write it down as a table")


def _ask_directly(adapted: AdaptedPolicy, listed: Observations, asked: np.ndarray) -> _Answers:
    _begin_asking(adapted, len(asked))
    normaliser, answers = adapted.setup.plain_normaliser, []
    seen = normaliser(listed.rows) if normaliser else listed.rows
    adapted.actor.begin()
    for batch in np.split(asked, range(BATCH, len(asked), BATCH)):
        answers.append(adapted.actor(seen[batch], len(batch)))
        if adapted.actor.is_recurrent:
            raise NoExactResult(_RECURRENT)
    return _Answers(np.concatenate(answers).reshape(len(asked), -1))


def _ask_through_wrappers(
    adapted: AdaptedPolicy, observations: np.ndarray, asked: np.ndarray, rounds: int
) -> _Answers:
    """Ask about `observations[asked]`, in scripted episodes of `rounds`.

    The market shows each script twice: to see what comes out, then to see where the answers go.
    In between, the policy answers in large batches.
    """
    setup, actor, size = adapted.setup, adapted.actor, adapted.setup.size
    numbers = np.resize(asked, (ceil(len(asked) / (rounds * size)), rounds, size))
    _begin_asking(adapted, numbers.size)
    specs = [
        RolloutSpec(rounds, number=at, script=observations[each]) for at, each in enumerate(numbers)
    ]
    with setup.env_runner() as runner:
        filler = actor.question(runner.samples(runner.start(specs[0])))()

    samples = _scripted_samples(adapted, specs, filler)
    if len(samples) != numbers.size:
        raise NoExactResult("A step of this env is not one round of the market.")
    batches = (samples[first : first + BATCH] for first in range(0, len(samples), BATCH))
    answers = trees.joined([actor.question(batch)() for batch in batches])
    steps = (trees.take(answers, slice(at, at + size)) for at in range(0, len(samples), size))

    width = int(np.prod(setup.market.action_space.shape or ()))
    reached = np.full((*numbers.shape, width), np.nan)
    with setup.env_runner() as runner:
        for spec in specs:
            record = whole_rollout(runner, lambda *_: next(steps, filler), spec)
            reached[spec.number, record.clock, record.stream] = record.action
    rows = reached.reshape(len(samples), -1)[: len(asked)]
    return _Answers(rows, runner.resets, runner.shortest_episode, _differ(samples, numbers.ravel()))


def _differ(samples: list[Sample], numbers: np.ndarray) -> bool:
    """Tell whether any one observation of the market has come out of the wrappers in two ways."""
    seen = trees.as_numbers(trees.Rows(each.observation for each in samples))
    _, firsts, groups = np.unique(numbers, return_index=True, return_inverse=True)
    return not np.array_equal(seen, seen[firsts[groups]])


def _scripted_samples(
    adapted: AdaptedPolicy, specs: list[RolloutSpec], filler: Any
) -> list[Sample]:
    """Collect what the wrappers make of the scripts, stepping them with the actions `filler`."""
    samples, space = list[Sample](), adapted.setup.space("action")
    with adapted.setup.env_runner() as runner:

        def look(seen: Any, count: int, masks: Any, starts: Any) -> Any:
            samples.extend(runner.samples(seen))
            if masks is None:
                return filler
            if isinstance(space, spaces.Discrete):
                return space.start + masks.argmax(axis=1)
            return adapted.actor.question(samples[-count:])()  # which the masks allow

        for spec in specs:
            whole_rollout(runner, look, spec)
    return samples
