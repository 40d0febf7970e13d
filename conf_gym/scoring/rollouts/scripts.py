"""Asking a policy about chosen observations through its wrappers: the market shows a script."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from conf_gym.exact.limits import NoExactResult
from conf_gym.scoring.adapters import trees
from conf_gym.scoring.adapters.policies.actor import Sample
from conf_gym.scoring.markets.interface import BATCH
from conf_gym.scoring.rollouts.adapted_policy import AdaptedPolicy
from conf_gym.scoring.rollouts.recorder import Resets, RolloutSpec
from conf_gym.scoring.rollouts.rollout import whole_rollout


class Answers(NamedTuple):
    rows: np.ndarray  # of actions, as they reached the market
    resets: Resets = Resets.ORDINARY
    shortest_episode: float = np.inf
    wrappers_add: bool = False  # to what the market shows, as a clock or older frames do


def ask_through_wrappers(
    policy: AdaptedPolicy, observations: np.ndarray, asked: np.ndarray, rounds: int
) -> Answers:
    """About `observations[asked]`, in scripted episodes of `rounds`.

    The market shows each script twice: to see what comes out, then to see where the answers go.
    In between, the policy answers in large batches.
    """
    setup, actor, size = policy.setup, policy.actor, policy.setup.size
    numbers = np.resize(asked, (-(-len(asked) // (rounds * size)), rounds, size))
    specs = [
        RolloutSpec(rounds, number=at, script=observations[each]) for at, each in enumerate(numbers)
    ]
    with setup.env_runner() as runner:
        filler = actor.question(runner.samples(runner.start(specs[0])))()

    samples = _scripted_samples(policy, specs, filler)
    if len(samples) != numbers.size:
        raise NoExactResult("A step of this env is not one round of the market.")
    batches = (samples[first : first + BATCH] for first in range(0, len(samples), BATCH))
    answers = trees.joined([actor.question(batch)() for batch in batches])
    steps = (trees.take(answers, slice(at, at + size)) for at in range(0, len(samples), size))

    width = int(np.prod(policy.market.action_space.shape or ()))
    reached = np.full((*numbers.shape, width), np.nan)
    with setup.env_runner() as runner:
        for spec in specs:
            record = whole_rollout(runner, lambda *_: next(steps, filler), spec)
            reached[spec.number, record.clock, record.stream] = record.action
    rows = reached.reshape(len(samples), -1)[: len(asked)]
    return Answers(rows, runner.resets, runner.shortest_episode, _differ(samples, numbers.ravel()))


def _differ(samples: list[Sample], numbers: np.ndarray) -> bool:
    """Whether any one observation of the market has come out in two ways."""
    seen = trees.as_numbers(trees.Rows(each.observation for each in samples))
    _, firsts, groups = np.unique(numbers, return_index=True, return_inverse=True)
    return not np.array_equal(seen, seen[firsts[groups]])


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
