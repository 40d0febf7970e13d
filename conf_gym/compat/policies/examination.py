"""Finding out, from a policy's answers alone, how it must be called and what it depends on.

Scoring is quickest when it can ask about many observations at once, in any order. That would give
a wrong score for a policy that remembers earlier calls, or whose answer to one row of a batch
depends on the others. So the policy is first asked about a few sample observations, in several
ways and orders, and its answers are compared.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from conf_gym import checks
from conf_gym.compat import advice, generators, trees
from conf_gym.compat.cost import CallBudget
from conf_gym.compat.policies.actor import Actor, Batching, Question
from conf_gym.compat.policies.random_keys import with_random_keys
from conf_gym.compat.policies.state import PolicyState
from conf_gym.compat.trees import Sample
from conf_gym.core.scored import ROUNDING

HISTORY_CALLS = 3  # in a row about one sample, to leave a mark on any memory
# Whether rows share their random draws is judged from this many answers to this many rows.
DRAW_CALLS, DRAW_ROWS = 64, 1024
DRAW_NUMBERS = 2**22  # in those rows at most, which makes them fewer for images


class Traits(NamedTuple):
    """How a policy behaves. The defaults are those of a function of each observation alone."""

    batching: Batching = Batching.BATCH
    draws: bool = False  # it uses random numbers
    shares_draws: bool = False  # the rows of one batch may get the same random numbers
    remembers: bool = False  # it has a memory outside `predict`'s state, or reads the env
    can_rewind: bool = True  # putting its saved state back also brings its first answers back
    mixes_rows: bool = False  # an answer depends on the other rows, or on how many there are
    may_mean_batches: bool = False  # it is asked row by row, but a batch works too, and differs
    takes_own_size: bool = True  # it can answer as many streams as the user's env has


class Examination(NamedTuple):
    """What is known of a policy, with one question by which to tell later if it has changed."""

    traits: Traits
    state: PolicyState
    first_question: Question
    first_answers: Any

    def with_traits(self, **changes: Any) -> "Examination":
        return self._replace(traits=self.traits._replace(**changes))

    def answers_as_at_first(self) -> bool:
        return trees.same(self.state.attempt(self.first_question), self.first_answers)

    def depends_on(self, change: Any) -> bool:
        """Tell whether calling `change`, which a rewind must undo, alters the policy's answers."""
        self.state.rewind()
        if not self.answers_as_at_first():
            return False
        self.state.rewind()
        change()
        is_altered = not self.answers_as_at_first()
        self.state.rewind()
        return is_altered


@dataclass(frozen=True)
class Examiner:
    """Puts the questions to the policy of `state`."""

    state: PolicyState
    action_space: Any
    samples: list[Sample]  # several, and varied
    streams: int  # the size of the user's own env
    budget: CallBudget
    deterministic: bool = True

    def actor(self, batching: Batching) -> Actor:
        policy = self.state.policy
        return Actor(policy, self.action_space, batching, self.deterministic, self.budget)

    def examine(self, is_single: bool) -> Examination:
        """Find the policy's traits. `is_single` says that the user's env is no vector env."""
        # The user's own way of calling comes first: others might spoil state for good.
        users_way = self._users_way(is_single)
        state = self.state.with_generators_of(self._about_all_samples(users_way))
        first = replace(self, state=state)._test_memory(users_way)
        if not first.traits.can_rewind:
            return first.with_traits(shares_draws=True)

        examiner = replace(self, state=self._with_keys(state, users_way))
        traits = examiner._quickest_way(is_single, first.traits.remembers)
        second = examiner._test_memory(traits._replace(draws=examiner.state.draws))
        return examiner._test_shared_draws(second, users_way)

    def returns_state(self, found: Examination) -> tuple[bool, bool]:
        """Tell whether `predict` returns a state, and whether that outlasts an `episode_start`."""
        traits, actor = found.traits, self.actor(found.traits.batching)
        samples = self._repeated_samples(self._batch_size(traits))
        outlasts = found.state.attempt(partial(actor.outlasts_episodes, samples))
        found.state.rewind()
        return actor.is_recurrent, bool(outlasts) and not (traits.draws or traits.remembers)

    def _users_way(self, is_single: bool) -> Traits:
        """Find the call that the policy answers and that is most like the user's own loop."""
        batch, alone = Traits(Batching.BATCH), Traits(Batching.ONE_BY_ONE)
        ones = Traits(Batching.BATCHES_OF_ONE)
        other_size = Traits(takes_own_size=False)
        errors = {}
        for way in [alone, batch, other_size] if is_single else [batch, alone, ones, other_size]:
            try:
                self._about_all_samples(way)()
                return way
            except Exception as error:
                errors[way] = error
            finally:
                self.state.rewind()
        # An error of ours is about the answer itself, and so tells more than the policy's own.
        ours = [way for way in (other_size, alone) if isinstance(errors[way], checks.InputError)]
        telling = ours[0] if ours else alone if is_single else other_size
        raise advice.with_contract(errors[telling], self.samples[0].observation, self.action_space)

    def _test_memory(self, traits: Traits) -> Examination:
        """See if the first answers come back after other calls: by themselves, or once rewound."""
        state, question = self.state, self._about_all_samples(traits)
        state.rewind()
        found = Examination(traits, state, question, state.attempt(question))
        size = self._batch_size(traits)
        cost = (HISTORY_CALLS + 3) * size + 2 * max(size, len(self.samples))
        count = self.budget.allow(len(self.samples), cost, fewest=2)
        histories = [self._about_one(each, traits) for each in self._most_varied(count)]
        remembers = False
        for history in histories:
            for _ in range(HISTORY_CALLS):
                state.attempt(history)
            remembers = remembers or not found.answers_as_at_first()
            if remembers:
                state.attempt(history)
                state.rewind()
                if not found.answers_as_at_first():
                    return found.with_traits(remembers=True, can_rewind=False)
        remembers = remembers or self._remembers_within_episodes(traits, histories)
        state.rewind()
        return found.with_traits(remembers=remembers)

    def _remembers_within_episodes(self, traits: Traits, histories: list[Question]) -> bool:
        """A memory that `episode_start` clears shows only in an episode's later calls."""
        samples = self._repeated_samples(self._batch_size(traits))
        later = self.actor(traits.batching).question(samples, is_start=False)
        answers = []
        for history in histories:
            self.state.attempt(history)
            answers.append(self.state.attempt(later))
        return answers[0] is not None and not all(trees.same(answers[0], each) for each in answers)

    def _with_keys(self, state: PolicyState, traits: Traits) -> PolicyState:
        """Add the random state that the policy stores as plain values, such as JAX keys."""
        pair = [partial(_as_numbers, self._about_one(it, traits)) for it in self._most_varied(2)]
        size = self._batch_size(traits)
        return with_random_keys(
            state, pair, lambda wanted, times: self.budget.allow(wanted, times * size)
        )

    def _quickest_way(self, is_single: bool, remembers: bool) -> Traits:
        """Choose whole batches, unless they change the policy's answers."""
        samples, size = self.samples, self.streams
        # Each of these answers is `None` if the policy cannot be called in that way.
        batch = self._first_answer(Batching.BATCH, samples)
        alone = self._first_answer(Batching.ONE_BY_ONE, samples)
        ones = self._first_answer(Batching.BATCHES_OF_ONE, samples)
        own_size = self._first_answer(Batching.BATCH, self._repeated_samples(size))
        keeps_rows_apart = batch is not None and self._keeps_rows_apart(batch)
        has_predict = hasattr(self.state.policy, "predict")
        if alone is not None and own_size is not None and size > 1 and not keeps_rows_apart:
            # Both calls work, and differ. Either it is written for one observation, as `o.max()`
            # is, or it mixes a batch's rows, as `o - o.mean(0)` does.
            is_constant = not np.ptp(trees.as_numbers(alone), axis=0).any()
            if has_predict or remembers or is_constant or not trees.same(alone, ones):
                return Traits(mixes_rows=True)
            return Traits(Batching.ONE_BY_ONE, may_mean_batches=True)
        # On a single env, a user's own call to predict has no batch axis, which may matter.
        axis_matters = is_single and has_predict and not trees.same(alone, ones)
        if alone is not None and (axis_matters or not keeps_rows_apart):
            return Traits(Batching.ONE_BY_ONE)
        if own_size is None:
            if keeps_rows_apart or ones is None:
                return Traits(takes_own_size=False)
            return Traits(Batching.BATCHES_OF_ONE)
        if batch is None and size == 1:  # as when exported for one observation
            return Traits(Batching.BATCHES_OF_ONE)
        if not keeps_rows_apart or self._first_answer(Batching.BATCH, samples * 2) is None:
            return Traits(mixes_rows=True)
        if self.state.draws:  # random draws differ with a batch's size, so no more can be told
            return Traits()
        is_alike = trees.same(own_size, trees.take(batch, np.arange(size) % len(samples)))
        return Traits(mixes_rows=not (is_alike and (ones is None or trees.same(batch, ones))))

    def _keeps_rows_apart(self, answers: Any) -> bool:
        """Tell whether each sample gets the same answer among copies of itself as among others."""
        for row, sample in enumerate(self.samples):
            among_copies = self._first_answer(Batching.BATCH, [sample] * len(self.samples))
            if among_copies is None:
                return False
            if not trees.same(trees.take(among_copies, row), trees.take(answers, row)):
                return False
        return True

    def _test_shared_draws(self, found: Examination, users_way: Traits) -> Examination:
        """A draw that all rows share correlates the runs, and would hide from their spread."""
        traits = found.traits
        if not traits.draws or traits.batching is not Batching.BATCH:
            return found.with_traits(shares_draws=not traits.can_rewind)
        if traits.remembers or traits.mixes_rows:  # a shared draw may come at any later call
            return found.with_traits(shares_draws=True)
        if self._rows_draw_independently():
            return found
        # Such a draw may pick a branch that answers only the user's own call, as in ε-greedy.
        if users_way.batching is Batching.BATCH and self._batch_size(users_way) > 1:
            return found.with_traits(mixes_rows=True, shares_draws=True)
        is_alone = users_way.batching is Batching.ONE_BY_ONE
        batching = Batching.ONE_BY_ONE if is_alone else Batching.BATCHES_OF_ONE
        return self._test_memory(traits._replace(batching=batching))

    def _rows_draw_independently(self) -> bool:
        """Tell whether that is shown. It is not where the budget is too small to show it."""
        state, fewest = self.state, 2 * len(self.samples)
        width = sum(trees.as_array(part).size for part in trees.leaves(self.samples[0].observation))
        rows = self.budget.allow(min(DRAW_ROWS, max(DRAW_NUMBERS // width, fewest)), DRAW_CALLS)
        if rows < fewest:
            return False
        self.budget.expect(DRAW_CALLS, "to check its random draws")
        ask = self.actor(Batching.BATCH).question(self._repeated_samples(rows))
        answers = state.attempt(lambda: [_as_numbers(ask).sum(axis=1) for _ in range(DRAW_CALLS)])
        state.rewind()
        if answers is None:
            return False
        if np.ptp(answers, axis=0).max() > ROUNDING:
            # Independent rows' variances add up to their sum's, and 2 allows for noise.
            # A shared draw may move their spread and not their mean, as in ε-greedy.
            both = answers, (answers - np.mean(answers)) ** 2
            return all(
                np.sum(each, 1).var() <= 2 * np.var(each, 0).sum() + ROUNDING**2 for each in both
            )
        # Its draws seldom show. If it draws for each row, a larger batch uses up more numbers.
        with state.same_randomness():
            self.actor(Batching.BATCH).question(self.samples)()
            after_few = generators.read(state.generators)
        with state.same_randomness():
            ask()
            return bool(generators.moved(state.generators, after_few))

    def _first_answer(self, batching: Batching, samples: list[Sample]) -> Any:
        self.state.rewind()
        return self.state.attempt(self.actor(batching).question(samples))

    def _about_all_samples(self, traits: Traits) -> Question:
        size, actor = self._batch_size(traits), partial(self.actor, traits.batching)
        firsts = range(0, len(self.samples), size)
        parts = [actor().question(self._repeated_samples(size, first)) for first in firsts]
        return lambda: trees.joined([ask() for ask in parts])

    def _about_one(self, sample: Sample, traits: Traits) -> Question:
        return self.actor(traits.batching).question([sample] * self._batch_size(traits))

    def _batch_size(self, traits: Traits) -> int:
        """Give the size that the user's loop has, if the policy takes it."""
        if traits.batching is not Batching.BATCH:
            return 1
        return self.streams if traits.takes_own_size else len(self.samples)

    def _repeated_samples(self, size: int, first: int = 0) -> list[Sample]:
        return [self.samples[row % len(self.samples)] for row in range(first, first + size)]

    def _most_varied(self, count: int) -> list[Sample]:
        """Pick the first sample and those farthest from it, in their own order."""
        seen = trees.as_numbers(trees.Rows(each.observation for each in self.samples))
        by_distance = 1 + np.argsort(-np.abs(seen[1:] - seen[0]).sum(axis=1), kind="stable")
        return [self.samples[place] for place in sorted([0, *by_distance[: count - 1]])]


def _as_numbers(question: Question) -> np.ndarray:
    return trees.as_numbers(question())
