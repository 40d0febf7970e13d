"""Finding out, from its answers alone, how a policy must be called and what it depends on."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from conf_gym.compat import generators, trees
from conf_gym.compat.envs import wrappers
from conf_gym.compat.envs.stack import EnvStack
from conf_gym.compat.policies import advice
from conf_gym.compat.policies.actor import Actor, Batching, Question
from conf_gym.compat.policies.state import PolicyState, find_keys
from conf_gym.compat.snapshot import SavedArray
from conf_gym.compat.trees import Sample
from conf_gym.core.scored import ROUNDING

HISTORY_CALLS = 3
# Whether rows share their random draws is judged from this many answers to this many rows.
DRAW_CALLS, DRAW_ROWS = 64, 1024
DRAW_NUMBERS = 2**22  # in those rows at most, which makes them fewer for images


SAMPLES = 23


@dataclass(frozen=True)
class Traits:
    """The defaults are those of a function of each observation alone."""

    batching: Batching = Batching.BATCH
    draws: bool = False  # random numbers
    shares_draws: bool = False  # the rows of one batch get the same luck
    remembers: bool = False  # anything outside `predict`'s state, such as what it reads off the env
    can_rewind: bool = True  # putting its saved state back also brings its first answers back
    mixes_rows: bool = False  # an answer depends on the other rows, or on how many there are
    may_mean_batches: bool = False  # it is asked row by row, but a batch works too, and differs
    takes_own_size: bool = True  # it can answer as many streams as the user's env has


class Examiner:
    """`samples` are varied, and more than one. `streams` is the size of the user's own env."""

    def __init__(
        self,
        policy: Any,
        space: Any,
        state: PolicyState,
        samples: list[Sample],
        streams: int,
        deterministic: bool = True,
    ) -> None:
        self.actor = partial(Actor, policy, space, deterministic=deterministic)
        self._policy, self._space, self.state = policy, space, state
        self._samples, self._streams = samples, streams

    def examine(self, is_single: bool) -> Traits:
        """First the policy is called only as the user's loop would call it, since other calls
        could spoil state that cannot be put back."""
        users_way = self._users_way(is_single)
        self.state.track_generators(self._probe(users_way))
        traits = self._with_memory(users_way)
        if not traits.can_rewind:
            return replace(traits, shares_draws=True)
        self.state.track_keys(find_keys(self.state, *self._two_questions(traits)))
        traits = self._quickest_way(is_single, traits.remembers)
        traits = self._with_memory(replace(traits, draws=bool(self.state.randomness)))
        return self._with_shared_draws(traits, users_way)

    def repeats_first_answers(self) -> bool:
        """Whether the policy, as it is now and on the same luck, still answers as it first did."""
        return trees.same(self._attempt(self._first_question), self._first_answers)

    def depends_on(self, change: Callable[[], None]) -> bool:
        """Whether `change`, which a rewind must undo, is seen to alter the policy's answers."""
        self.state.rewind()
        if not self.repeats_first_answers():
            return False
        self.state.rewind()
        change()
        is_altered = not self.repeats_first_answers()
        self.state.rewind()
        return is_altered

    def returns_state(self, traits: Traits) -> tuple[bool, bool]:
        """Whether `predict` returns a state, and whether that outlasts an `episode_start`."""
        actor = self.actor(traits.batching)
        outlasts = self._attempt(
            partial(actor.outlasts_episodes, self._filled(self._batch_size(traits)))
        )
        self.state.rewind()
        return actor.is_recurrent, bool(outlasts) and not (traits.draws or traits.remembers)

    def _question(
        self, batching: Batching, samples: list[Sample], is_start: bool = True
    ) -> Question:
        return self.actor(batching).question(samples, is_start)

    def _attempt(self, question: Question) -> Any:
        """The answer on the usual luck, or `None` if the policy cannot be called in this way."""
        with self.state.same_randomness():
            try:
                return question()
            except Exception:
                return None

    def _first_answer(self, batching: Batching, samples: list[Sample]) -> Any:
        self.state.rewind()
        return self._attempt(self._question(batching, samples))

    def _batch_size(self, traits: Traits) -> int:
        if traits.batching is not Batching.BATCH:
            return 1
        return self._streams if traits.takes_own_size else len(self._samples)

    def _filled(self, size: int, first: int = 0) -> list[Sample]:
        return [self._samples[row % len(self._samples)] for row in range(first, first + size)]

    def _probe(self, traits: Traits) -> Question:
        """Asks about all the samples, in batches of the size that the user's loop has."""
        size = self._batch_size(traits)
        firsts = range(0, len(self._samples), size)
        parts = [self._question(traits.batching, self._filled(size, first)) for first in firsts]
        return lambda: trees.joined([ask() for ask in parts])

    def _histories(self, traits: Traits) -> list[Question]:
        """One for each sample, which fills the whole batch."""
        size = self._batch_size(traits)
        return [self._question(traits.batching, [each] * size) for each in self._samples]

    def _two_questions(self, traits: Traits) -> list[Callable[[], np.ndarray]]:
        seen = trees.as_numbers(trees.Rows(each.observation for each in self._samples))
        histories, farthest = self._histories(traits), np.abs(seen - seen[0]).sum(axis=1).argmax()
        return [partial(_as_numbers, histories[place]) for place in (0, farthest)]

    def _users_way(self, is_single: bool) -> Traits:
        batch, alone, ones = map(Traits, Batching)
        ways = [alone, batch] if is_single else [batch, alone, ones]
        errors = {}
        for traits in (*ways, replace(batch, takes_own_size=False)):
            try:
                self._probe(traits)()
                return traits
            except Exception as error:
                errors[traits] = error
            finally:
                self.state.rewind()
        by_preference = [errors[traits], errors[alone]]
        raise advice.explained(by_preference, is_single, self._policy, self._space, self._samples)

    def _with_memory(self, traits: Traits) -> Traits:
        """After each history, do its first answers come back by themselves? Or after a rewind?"""
        self._first_question = self._probe(traits)
        self.state.rewind()
        self._first_answers = self._attempt(self._first_question)
        remembers = False
        for history in self._histories(traits):
            for _ in range(HISTORY_CALLS):
                self._attempt(history)
            remembers = remembers or not self.repeats_first_answers()
            if remembers:
                self._attempt(history)
                self.state.rewind()
                if not self.repeats_first_answers():
                    return replace(traits, remembers=True, can_rewind=False)
        remembers = remembers or self._remembers_within_episodes(traits)
        self.state.rewind()
        return replace(traits, remembers=remembers)

    def _remembers_within_episodes(self, traits: Traits) -> bool:
        """A memory that `episode_start` clears shows only in an episode's later calls."""
        later = self._question(traits.batching, self._filled(self._batch_size(traits)), False)
        answers = []
        for history in self._histories(traits):
            self._attempt(history)
            answers.append(self._attempt(later))
        return answers[0] is not None and not all(trees.same(answers[0], each) for each in answers)

    def _quickest_way(self, is_single: bool, remembers: bool) -> Traits:
        """In whole batches, unless that changes its answers."""
        samples, size = self._samples, self._streams
        batch, alone, ones = (self._first_answer(batching, samples) for batching in Batching)
        own = self._first_answer(Batching.BATCH, self._filled(size))
        keeps_rows_apart = batch is not None and self._keeps_rows_apart(batch)
        # On a single env, a user's own call to predict has no batch axis.
        is_unbatched = is_single and hasattr(self._policy, "predict")
        if alone is not None and own is not None and size > 1 and not keeps_rows_apart:
            # Both calls work and differ, as do `o.max()` for one and `o - o.mean(0)` for a batch.
            is_constant = not np.ptp(trees.as_numbers(alone), axis=0).any()
            has_predict = hasattr(self._policy, "predict")
            if has_predict or remembers or is_constant or not trees.same(alone, ones):
                return Traits(mixes_rows=True)
            return Traits(Batching.ONE_BY_ONE, may_mean_batches=True)
        if alone is not None and (
            not keeps_rows_apart or (is_unbatched and not trees.same(alone, ones))
        ):
            return Traits(Batching.ONE_BY_ONE)
        if own is None:
            if keeps_rows_apart or ones is None:
                return Traits(takes_own_size=False)
            return Traits(Batching.BATCHES_OF_ONE)
        if batch is None and size == 1:  # as when exported for one observation
            return Traits(Batching.BATCHES_OF_ONE)
        if not keeps_rows_apart or self._first_answer(Batching.BATCH, samples * 2) is None:
            return Traits(mixes_rows=True)
        # Random draws differ with a batch's size, and say nothing here.
        is_alike = trees.same(own, trees.take(batch, np.arange(size) % len(samples)))
        is_alike &= ones is None or trees.same(batch, ones)
        return Traits(mixes_rows=not (is_alike or self.state.randomness))

    def _keeps_rows_apart(self, answers: Any) -> bool:
        for row, sample in enumerate(self._samples):
            among_its_like = self._first_answer(Batching.BATCH, [sample] * len(self._samples))
            if among_its_like is None:
                return False
            if not trees.same(trees.take(among_its_like, row), trees.take(answers, row)):
                return False
        return True

    def _with_shared_draws(self, traits: Traits, users_way: Traits) -> Traits:
        """A draw that all rows share ties the runs together, and would hide from their spread."""
        if not traits.draws or traits.batching is not Batching.BATCH:
            return replace(traits, shares_draws=not traits.can_rewind)
        if traits.remembers or traits.mixes_rows:  # a shared draw may come at any later call
            return replace(traits, shares_draws=True)
        if self._rows_draw_apart():
            return traits
        # Such a draw may pick a branch that answers only the user's own call, as in ε-greedy.
        if users_way.batching is Batching.BATCH and self._batch_size(users_way) > 1:
            return replace(traits, mixes_rows=True, shares_draws=True)
        is_alone = users_way.batching is Batching.ONE_BY_ONE
        batching = Batching.ONE_BY_ONE if is_alone else Batching.BATCHES_OF_ONE
        return self._with_memory(replace(traits, batching=batching))

    def _rows_draw_apart(self) -> bool:
        size = sum(trees.as_array(part).size for part in trees.leaves(self._samples[0].observation))
        rows = self._filled(min(DRAW_ROWS, max(DRAW_NUMBERS // size, 2 * len(self._samples))))
        state, ask = self.state, self._question(Batching.BATCH, rows)
        answers = self._attempt(lambda: [_as_numbers(ask).sum(axis=1) for _ in range(DRAW_CALLS)])
        state.rewind()
        if answers is None:
            return False
        if np.ptp(answers, axis=0).max() > ROUNDING:
            # Independent rows' variances add up to that of their sum.
            # A shared draw may move their spread and not their mean, as in ε-greedy.
            both = answers, (answers - np.mean(answers)) ** 2
            return all(
                np.sum(each, 1).var() <= 2 * np.var(each, 0).sum() + ROUNDING**2 for each in both
            )
        # Its draws seldom show. If it draws for each row, a larger batch uses up more numbers.
        with state.same_randomness():
            self._question(Batching.BATCH, self._samples)()
            after_few = generators.read(state.generators)
        with state.same_randomness():
            ask()
            return bool(generators.moved(state.generators, after_few))


def _as_numbers(question: Question) -> np.ndarray:
    return trees.as_numbers(question())


def normalises_for_itself(policy: Any, training: EnvStack) -> bool:
    """Whether its answers depend on the normaliser's means, which are spoilt for a moment."""
    means = [mean for layer in training.layers for mean in wrappers.running_means(layer)]
    if not means:
        return False
    space = copy.deepcopy(training.space("observation"))
    space.seed(0)
    samples = [Sample(space.sample()) for _ in range(SAMPLES)]
    state, saved = PolicyState(policy), [SavedArray("obs_rms", mean) for mean in means]
    examiner = Examiner(policy, training.space("action"), state, samples, training.size)

    def spoil() -> None:
        for mean in means:
            mean.fill(np.nan)

    try:
        examiner.examine(is_single=False)
        return examiner.depends_on(spoil)
    except Exception:  # if it cannot be called on the env that is scored either, that is told there
        return False
    finally:
        state.release(remembers=True)
        for each in saved:
            each.restore()
