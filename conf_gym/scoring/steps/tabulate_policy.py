"""Step 4: turn the policy and its wrappers into a table, which the trial must bear out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym.exact.limits import NoExactResult
from conf_gym.scoring.adapters import trees
from conf_gym.scoring.adapters.policies.actor import Batching, Sample
from conf_gym.scoring.markets.interface import BATCH, Observations
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.recorder import Resets, RolloutSpec
from conf_gym.scoring.rollouts.rollout import whole_rollout
from conf_gym.scoring.steps.play_trial import LONGEST_EPISODE, Trial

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
_RECURRENT = "The policy is recurrent."


class PolicyTable(NamedTuple):
    """A table in its market's own form, and what wrappers did on meeting every observation."""

    table: Any
    resets: Resets = Resets.ORDINARY
    shortest_episode: float = np.inf


class _Answers(NamedTuple):
    rows: np.ndarray  # of actions, as they reached the market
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

    answers = (_ask_directly if setup.is_plain else _ask_through_wrappers)(policy, listed, asked)
    rows[asked[::-1]] = answers.rows[::-1]
    require_table(asked, answers.rows)
    require_table(first_numbers, first_rows)
    if policy.reexamine():
        raise NoExactResult(_VARIES)
    return PolicyTable(market.table(rows), trial.resets | answers.resets, answers.shortest_episode)


def _require_function(policy: AdaptedPolicy, trial: Trial) -> None:
    """As far as the examination and the trial show."""
    if not policy.takes_any_size:
        raise NoExactResult(
            _VARIES if policy.traits.remembers else "The policy mixes its batch's rows."
        )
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


def _in_batches(policy: AdaptedPolicy, count: int, answer: Callable[[slice], Any]) -> list[Any]:
    answers = []
    for first in range(0, count, BATCH):
        answers.append(answer(slice(first, first + BATCH)))
        if policy.actor.is_recurrent:
            raise NoExactResult(_RECURRENT)
    return answers


def _ask_directly(policy: AdaptedPolicy, listed: Observations, asked: np.ndarray) -> _Answers:
    normaliser = policy.setup.plain_normaliser
    seen = normaliser(listed.rows) if normaliser else listed.rows
    policy.actor.begin()
    answers = _in_batches(
        policy, len(asked), lambda part: policy.actor(seen[asked[part]], len(asked[part]))
    )
    return _Answers(np.concatenate(answers).reshape(len(asked), -1))


def _ask_through_wrappers(
    policy: AdaptedPolicy, listed: Observations, asked: np.ndarray
) -> _Answers:
    """The market shows a script twice: to see what comes out, then to see where the answers go.

    In between, the policy answers in large batches.
    """
    setup, actor, size = policy.setup, policy.actor, policy.setup.size
    count = max(-(-len(asked) // (SCRIPTED_ROUNDS * size)), FEWEST_SCRIPTS)
    rounds = min(SCRIPTED_ROUNDS, max(-(-len(asked) // (count * size)), 2))
    scripts = listed.rows[np.resize(asked, (count, rounds, size))]
    specs = [RolloutSpec(rounds, number=at, script=script) for at, script in enumerate(scripts)]
    with setup.env_runner() as runner:
        filler = actor.question(runner.samples(runner.start(specs[0])))()

    samples = _scripted_samples(policy, specs, filler)
    if len(samples) != count * rounds * size:
        raise NoExactResult("A step of this env is not one round of the market.")
    batches = _in_batches(policy, len(samples), lambda part: actor.question(samples[part])())
    answers = trees.joined(batches)
    steps = (trees.take(answers, slice(at, at + size)) for at in range(0, len(samples), size))

    width = int(np.prod(policy.market.action_space.shape or ()))
    reached = np.full((count, rounds, size, width), np.nan)
    with setup.env_runner() as runner:
        for spec in specs:
            record = whole_rollout(runner, lambda *_: next(steps, filler), spec)
            reached[spec.number, record.clock, record.stream] = record.action
    rows = reached.reshape(len(samples), -1)[: len(asked)]
    return _Answers(rows, runner.resets, runner.shortest_episode)


def _scripted_samples(policy: AdaptedPolicy, specs: list[RolloutSpec], filler: Any) -> list[Sample]:
    """What the wrappers make of the scripts. `filler` is a batch of actions to step them with."""
    samples, space = list[Sample](), policy.setup.space("action")
    with policy.setup.env_runner() as runner:

        def look(seen: Any, count: int, masks: Any, starts: Any) -> Any:
            samples.extend(runner.samples(seen))
            if masks is None:
                return filler
            if isinstance(space, spaces.Discrete):
                return space.start + masks.argmax(axis=1)
            return policy.actor.question(samples[-count:])()  # which the masks allow

        for spec in specs:
            whole_rollout(runner, look, spec)
    return samples
