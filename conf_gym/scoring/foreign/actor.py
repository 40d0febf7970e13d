"""Finding out, by asking it, how a policy must be called and what it depends on."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from conf_gym.checks import InputError
from conf_gym.scoring.foreign import trees
from conf_gym.scoring.foreign.calls import call_of, is_module
from conf_gym.scoring.foreign.snapshot import Snapshot

# A network's rounding can differ with the size of a batch, and a row's place in it.
ROUNDING = 1e-5

_ACTION_SPACES = ("action_space", "single_action_space")

# An observation, and its action mask or `None`.
Sample = tuple[Any, Any]


class Manner(Enum):
    BATCH = auto()
    ONE_BY_ONE = auto()
    BATCHES_OF_ONE = auto()


class Actor:
    """Acts for a number of streams. Until `examine`, it trusts the policy with any batch.

    One that `remembers` anything outside `predict`'s state, such as what it reads off the env, or
    that `mixes_rows`, must be played in the user's own env and on that many streams.
    """

    def __init__(self, policy: Any, action_space: Any, played: Sequence[Any] = ()) -> None:
        self.policy, self._space, self._call = policy, action_space, call_of(policy)
        # The env's own state moves as it is played, but a policy may sample from its spaces.
        spaces = [getattr(each, name, None) for each in played[:1] for name in _ACTION_SPACES]
        self._found = Snapshot([policy, *spaces], skip=played)
        self.manner, self._samples = Manner.BATCH, list[Sample]()
        self.remembers = self.mixes_rows = self.draws = False
        self.reaches_env = self._found.reaches_skipped
        self.rewind()

    def rewind(self) -> None:
        """Undo whatever the policy has learned or noted while it was asked."""
        self._found.restore()
        if is_module(self.policy):
            self.policy.eval()
        self.begin()

    def release(self) -> None:
        """Leave the policy as it was found, but for a mere log and its random generators."""
        self._found.restore(loose=self.remembers)

    @property
    def models(self) -> list[Any]:
        """SB3's models among what the policy is, holds or calls."""
        return self._found.holding("get_vec_normalize_env")

    def begin(self) -> None:
        self._states: dict[int, Any] = {}

    @property
    def is_recurrent(self) -> bool:
        return any(state is not None for state in self._states.values())

    def __call__(self, observations: Any, count: int, masks: Any = None, starts: Any = None) -> Any:
        """A checked batch of actions. `starts` marks new episodes, besides those at `begin`."""
        starts = np.full(count, not self._states) | (False if starts is None else starts)
        if self.manner is Manner.BATCH:
            return self._ask(0, trees.as_batch(observations), masks, starts, (count,))
        answers = []
        for row in range(count):
            is_alone = self.manner is Manner.ONE_BY_ONE
            index = row if is_alone else slice(row, row + 1)
            seen, mask = trees.take(observations, index), None if masks is None else masks[index]
            shape = () if is_alone else (1,)
            answer = self._ask(row, trees.as_batch(seen), mask, starts[row : row + 1], shape)
            answers.append(trees.take(answer, 0))
        return trees.stacked(answers)

    def _ask(self, key: int, seen: Any, masks: Any, starts: np.ndarray, batch: tuple) -> Any:
        offered = {"state": self._states.get(key), "episode_start": starts, "deterministic": True}
        if masks is not None:
            offered["action_masks"] = masks
        actions, self._states[key] = self._call(seen, offered)
        return trees.fitted(self._space, actions, batch)

    def answer(self, samples: list[Sample]) -> Any:
        """The first actions of as many new episodes."""
        self.begin()
        observations, masks = zip(*samples, strict=True)
        copies = trees.Rows(map(trees.copied, observations))
        return self(copies, len(samples), None if masks[0] is None else np.array(masks))

    def examine(self, samples: list[Sample], streams: int, is_single: bool) -> None:
        """`samples` are varied, and more than one. `streams` is the size of the user's own env."""
        own_size = [samples[row % len(samples)] for row in range(streams)]
        errors: list[Exception] = []
        batch, alone, ones, as_played = (
            self._trial(manner, asked, errors)
            for manner, asked in (*((each, samples) for each in Manner), (Manner.BATCH, own_size))
        )
        is_apart = batch is not None and self._keeps_rows_apart(samples, batch)
        # On a single env, a user's own call to predict has no batch axis.
        differs_alone = is_single and hasattr(self.policy, "predict") and not _same(alone, ones)
        if alone is not None and (differs_alone or not is_apart):
            self.manner = Manner.ONE_BY_ONE
        elif is_apart or as_played is not None:
            self.manner, self.mixes_rows = Manner.BATCH, not is_apart
        elif ones is not None:
            self.manner = Manner.BATCHES_OF_ONE
        else:
            raise _most_telling(errors, is_single)

        self._samples = own_size if self.mixes_rows else samples
        self._first_answer = self._trial(self.manner, self._samples)
        self.draws, drawn = self._found.has_drawn(), self._found.randomness()
        for others in (1, 2, 3):
            for _ in range(others):
                self.answer(self._samples[::-1])
            self.check_memory()
        if is_apart and self.manner is Manner.BATCH and not self.remembers:
            twice = self._trial(Manner.BATCH, samples * 2)
            if ones is not None and self.draws and not self._found.has_drawn(since=drawn):
                # A draw that all rows share would tie the runs together, and hide their noise.
                self.manner, self._first_answer = Manner.BATCHES_OF_ONE, ones
            elif as_played is not None and (
                twice is None or not (self.draws or ones is None or _same(batch, ones))
            ):
                self.mixes_rows, self._samples, self._first_answer = True, own_size, as_played
        self._found.rewind_randomness()
        self.rewind()

    def check_memory(self) -> bool:
        """Whether it has just shown a memory, by a new answer to the samples on the same luck."""
        if self.remembers or not self._samples:
            return False
        now, states = self._found.randomness(), self._states
        self._found.rewind_randomness()
        self.remembers = not _same(self.answer(self._samples), self._first_answer)
        self._found.rewind_randomness(now)
        self._states = states
        return self.remembers

    def reads(self, arrays: list[np.ndarray], samples: list[Sample]) -> bool:
        """Whether its answers depend on these arrays, which are spoilt for a moment to see."""
        saved = Snapshot(arrays)
        try:
            for manner in Manner:
                if (usual := self._trial(manner, samples)) is not None:
                    return not _same(usual, self._trial(manner, samples, spoilt=arrays))
            return False
        finally:
            saved.restore()
            self._found.rewind_randomness()
            self.rewind()

    def _trial(
        self,
        manner: Manner,
        samples: list[Sample],
        errors: list | None = None,
        spoilt: Sequence[np.ndarray] = (),
    ) -> Any:
        """From the policy's first state. `None` if it cannot be called in this manner."""
        self.rewind()
        self._found.rewind_randomness()
        for array in spoilt:
            array.fill(np.nan)
        before, self.manner = self.manner, manner
        try:
            return self.answer(samples)
        except Exception as error:
            if errors is not None:
                errors.append(error)
            return None
        finally:
            self.manner = before

    def _keeps_rows_apart(self, samples: list[Sample], answers: Any) -> bool:
        for row, sample in enumerate(samples):
            among_its_like = self._trial(Manner.BATCH, [sample] * len(samples))
            if among_its_like is None:
                return False
            if not _same(trees.take(among_its_like, row), trees.take(answers, row)):
                return False
        return True


def _same(first: Any, second: Any) -> bool:
    if first is None or second is None:
        return False
    pairs = zip(trees.leaves(first), trees.leaves(second), strict=True)
    return all(
        np.array_equal(a, b)
        or (np.asarray(a).dtype.kind == "f" and np.allclose(a, b, ROUNDING, ROUNDING))
        for a, b in pairs
    )


def _most_telling(errors: list[Exception], is_single: bool) -> Exception:
    """Of the errors from a batch and from one observation, prefer one that says what to pass."""
    ours = [error for error in errors if isinstance(error, InputError)]
    error = ours[0] if ours else errors[is_single]
    error.add_note(
        "The policy could answer neither a batch of this env's observations nor one of them. "
        "Pass the env with the wrappers that the policy was trained behind."
    )
    return error
