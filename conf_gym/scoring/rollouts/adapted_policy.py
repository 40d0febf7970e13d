"""A policy that is ready to play on its env, and what is known of it so far."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from conf_gym.scoring.adapters.policies.actor import Actor, Batching
from conf_gym.scoring.adapters.policies.examination import Examiner, Traits
from conf_gym.scoring.adapters.policies.keys import keys_used_so_far
from conf_gym.scoring.adapters.snapshot import unsaved_note
from conf_gym.scoring.rollouts.setup import EnvSetup


class AdaptedPolicy:
    """One with no `examiner` is *trusted*: only our own code lies between it and the market."""

    def __init__(
        self,
        policy: Any,
        setup: EnvSetup,
        examiner: Examiner | None = None,
        traits: Traits | None = None,
    ) -> None:
        self.setup, self.market, self.traits = setup, setup.market, traits or Traits()
        self.actor = Actor(policy, setup.space("action"), self.traits.batching)
        self.is_trusted, self._examiner = examiner is None, examiner
        self.own_table = self.market.own_table(policy) if self.is_trusted else None

    @property
    def takes_any_size(self) -> bool:
        """Whether each answer is the same in a batch of any size, and after any other calls."""
        return not (self.traits.remembers or self.traits.mixes_rows)

    @property
    def plays_bare(self) -> bool:
        """Whether bare markets can stand in for the env."""
        return self.setup.is_plain and self.takes_any_size

    @property
    def is_fast(self) -> bool:
        """Whether it can play many bare markets in one call."""
        return self.plays_bare and self.traits.batching is Batching.BATCH

    def rewind(self) -> None:
        """Start anew from the memory that it was handed over with, if that can be put back."""
        if self._examiner and self.traits.can_rewind:
            self._examiner.state.rewind()
        self.actor.begin()

    def begin_runs(self) -> None:
        """The checks so far must not count as rounds that it has played."""
        if self._examiner and self.traits.can_rewind:
            self._examiner.state.rewind_keys()

    def same_randomness(self) -> AbstractContextManager[None]:
        return self._examiner.state.same_randomness() if self._examiner else nullcontext()

    def answers_as_at_first(self) -> bool:
        return self._examiner is None or self._examiner.repeats_first_answers()

    def reexamine(self, has_shown_memory: bool = False) -> bool:
        """Some memories show only after long play. Returns whether `traits` had to change."""
        before = self.traits
        if self._examiner is None or not before.can_rewind:
            return False
        if before.remembers or has_shown_memory or not self.answers_as_at_first():
            self.traits = replace(before, remembers=True, shares_draws=before.draws)
            if keys := keys_used_so_far(self._examiner.state):
                self._examiner.state.track_keys(keys)
                self.traits = replace(self.traits, draws=True, shares_draws=True)
            self.rewind()
            if not self.answers_as_at_first():
                self.give_up_rewinding()
        self.rewind()
        return self.traits != before

    def finds_generators(self, ask: Callable[[], Any]) -> bool:
        """Whether `ask` draws from one that it had not been seen to use."""
        found = self._examiner is not None and self._examiner.state.track_generators(ask)
        if found:
            self.traits = replace(self.traits, draws=True, shares_draws=True)
        return found

    def give_up_rewinding(self) -> None:
        self.traits = replace(self.traits, remembers=True, can_rewind=False, shares_draws=True)

    def notes(self) -> list[str]:
        """On whatever of its state is not as a user would take it to be."""
        if self._examiner is None:
            return []
        state, notes = self._examiner.state, []
        if not self.traits.can_rewind:
            notes.append(
                "The policy's answers could not be repeated, so it has a memory or a random "
                "generator that scoring cannot put back. The checks that found this moved it on. "
                "It was then played as in your own loop, one run after another, and was "
                "left changed."
            )
        elif state.keys:
            names = ", ".join(key.name for key in state.keys[:5])
            notes.append(f"The policy's random state ({names}) carried on from run to run.")
            notes += ["Its other state was put back before each run."] * self.traits.remembers
        elif self.traits.remembers:
            notes.append("Each run began from the state that the policy was handed over in.")
        return notes + unsaved_note("the policy's", state.snapshot.unsaved)
