"""A market behind the wrappers that count for a score, and the means to play in it.

An `EnvSetup` says which those are. A `Runner` steps them in one way, whether they are a single env,
Gymnasium's or SB3's vector env, or *bare* markets with no env around them. `rollout` plays a policy
in a runner, and yields the rounds as the market saw them.
"""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from conf_gym.compat import advice, trees
from conf_gym.compat.envs import recording
from conf_gym.compat.envs.recording import Activity, Drained, Recorder, Resets
from conf_gym.compat.envs.stack import EnvStack
from conf_gym.compat.envs.wrappers import Normaliser
from conf_gym.compat.trees import Sample
from conf_gym.core.scored import ScoredMarket
from conf_gym.scoring.player import Record, RolloutSpec

# Records are handed over in pieces of about this many numbers, so memory stays flat.
PIECE = 2**19
LONGEST_PIECE = 500
MOST_IDLE_STEPS = 2000
# Takes observations, their number, their masks and where episodes start, and gives the actions.
Act = Callable[[Any, int, Any, Any], Any]


class Runner(ABC):
    """Steps `size` streams that restart by themselves. Observations meet `normaliser` last."""

    def __init__(self, market: ScoredMarket, size: int, normaliser: Normaliser | None) -> None:
        self.market, self.size, self._normaliser = market, size, normaliser
        self.shortest_episode = np.inf  # in steps, of those that have ended
        self.resets = Resets.ORDINARY  # as far as `drain` has shown
        self.rewards: Any = None  # of the last step, as the wrappers gave them

    @abstractmethod
    def start(self, spec: RolloutSpec) -> Any:
        """Begin a rollout, and give its first observations."""

    @abstractmethod
    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        """Give the next observations, and where an episode has ended."""

    @abstractmethod
    def _drain_members(self) -> list[Drained]: ...

    def drain(self) -> tuple[Record | None, int]:
        """Give the rounds since the last call, and the most that any stream has left."""
        records, rounds_left, resets = zip(*self._drain_members(), strict=True)
        for each in resets:
            self.resets |= each
        played = [*filter(None, records)]
        return Record.joined(played) if played else None, max(rounds_left)

    def masks(self) -> Any:
        return None

    def samples(self, observations: Any) -> list[Sample]:
        """Split the latest observations into one for each stream, with its mask."""
        masks = self.masks()
        rows = (trees.copied(trees.take(observations, row)) for row in range(self.size))
        return [Sample(row, None if masks is None else masks[at]) for at, row in enumerate(rows)]

    def activity(self) -> Activity:
        return Activity()

    def _normalised(self, observations: Any) -> Any:
        return self._normaliser(trees.as_batch(observations)) if self._normaliser else observations


class BareRunner(Runner):
    """Steps markets of our own, whose episodes never end."""

    def __init__(self, market: ScoredMarket, size: int, normaliser: Normaliser | None) -> None:
        super().__init__(market, size, normaliser)
        self._recorder, self._never = Recorder(market, size), np.zeros(size, bool)

    def start(self, spec: RolloutSpec) -> Any:
        self._recorder.start(spec)
        return self._normalised(self._recorder.observe())

    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        return self._normalised(self._recorder.step(actions.reshape(self.size, -1))), self._never

    def _drain_members(self) -> list[Drained]:
        return [self._recorder.drain()]


class EnvRunner(Runner):
    """Steps the user's own env, which may be single, a Gymnasium vector env or SB3's."""

    def __init__(
        self,
        market: ScoredMarket,
        stack: EnvStack,
        normaliser: Normaliser | None,
        installed: recording.Installed,
    ) -> None:
        super().__init__(market, stack.size, normaliser)
        self._stack, self._env, self._installed = stack, stack.env, installed
        self._is_seeded = False
        self._device: Any = None  # where actions go, if the env takes and gives tensors
        self._masks = stack.mask_source()
        # Once all streams have ended at one step: their last observations, and how they ended.
        self.finals: Any = None
        self.has_terminated = False

    def start(self, spec: RolloutSpec) -> Any:
        self._installed.start(spec)
        self._steps = np.zeros(self.size)
        # Wrappers get one stream for all runs. SB3 adds each env's place to the seed.
        spread = int(np.random.SeedSequence([spec.seed, 1]).generate_state(1)[0]) // 2
        seed, self._is_seeded = None if self._is_seeded else spread, True
        if self._stack.is_sb3:
            if seed is not None:
                self._env.seed(seed)
            observations = self._env.reset()
        else:
            observations = self._env.reset(seed=seed)[0]
        self._stack.require_same_envs()
        tensors = filter(trees.is_tensor, trees.leaves(observations))
        self._device = next((each.device for each in tensors), None)
        is_single = self._stack.is_single
        return self._normalised(trees.Rows([observations]) if is_single else observations)

    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        observations, ended = self._step(actions)
        self._steps += 1
        if ended.any():
            self.shortest_episode = min(self.shortest_episode, self._steps[ended].min())
            self._steps[ended] = 0
        return self._normalised(observations), ended

    def _step(self, actions: Any) -> tuple[Any, np.ndarray]:
        env = self._env
        if self._device is not None:
            as_tensor = partial(sys.modules["torch"].as_tensor, device=self._device)
            actions = trees.mapped(as_tensor, actions)
        if self._stack.is_sb3:
            observations, self.rewards, ended, infos = env.step(actions)
            self.finals = trees.Rows(each.get("terminal_observation") for each in infos)
            was_cut = [each.get("TimeLimit.truncated", False) for each in infos]
            self.has_terminated = bool(np.greater(ended, was_cut).any())
            return observations, ended
        if self._stack.is_single:
            observation, self.rewards, terminated, truncated, _ = env.step(trees.take(actions, 0))
            has_ended, self.has_terminated = bool(terminated or truncated), bool(terminated)
            if has_ended:
                self.finals, observation = trees.Rows([trees.copied(observation)]), env.reset()[0]
            return trees.Rows([observation]), np.array([has_ended])
        observations, self.rewards, terminated, truncated, infos = env.step(actions)
        ended = np.logical_or(trees.as_array(terminated), trees.as_array(truncated))
        mode = env.metadata.get("autoreset_mode")
        if ended.all():
            is_restarted = isinstance(infos, dict) and "final_obs" in infos
            self.finals = (
                trees.Rows(infos["final_obs"]) if is_restarted else trees.copied(observations)
            )
            self.has_terminated = bool(trees.as_array(terminated).any())
        if ended.all() and mode is not gym.vector.AutoresetMode.SAME_STEP:
            observations = env.reset()[0]
        elif ended.any() and mode is gym.vector.AutoresetMode.DISABLED:
            observations = env.reset(options={"reset_mask": ended})[0]
        return observations, ended

    def _drain_members(self) -> list[Drained]:
        return self._installed.drain()

    def masks(self) -> Any:
        return self._masks and self._masks()

    def activity(self) -> Activity:
        return self._installed.activity()


@dataclass(frozen=True)
class EnvSetup:
    """The market that is scored, and the wrappers that a policy meets it through."""

    market: ScoredMarket
    rounds: int  # of an episode, as far as the env states it
    stack: EnvStack | None  # the env that is played, or `None` for the bare market
    borrowed: bool = False  # the stack is a model's training env, with `market` swapped into it
    statistics: Sequence[Normaliser] = ()  # that the stack's normalisers are given for the while
    outer_normaliser: Normaliser | None = None  # applied outside the stack
    notes: tuple[str, ...] = ()

    @property
    def effects(self) -> list[str]:
        """The names of the wrappers that may change observations or actions."""
        return self.stack.effects if self.stack else []

    @property
    def normalisers(self) -> list[Normaliser]:
        return self.stack.members[0].normalisers if self.stack else []

    @property
    def is_plain(self) -> bool:
        """Whether the wrappers do nothing that `plain_normaliser` cannot, so need no playing."""
        stack = self.stack
        if stack is None:
            return True
        only_normalises = stack.only_normaliser is not None and not self.outer_normaliser
        return (not stack.effects or only_normalises) and (self.borrowed or not stack.limits_differ)

    @property
    def sets_episodes(self) -> bool:
        """Whether episodes last `rounds` by our own doing, so that no play need show it."""
        return self.is_plain or self.borrowed

    @property
    def plain_normaliser(self) -> Normaliser | None:
        own = self.stack.only_normaliser if self.stack else None
        return self.outer_normaliser or (self.statistics[0] if self.statistics else own)

    @property
    def size(self) -> int:
        return self.stack.size if self.stack else 1

    @property
    def has_workers(self) -> bool:
        return bool(self.stack and self.stack.workers)

    def space(self, name: str) -> Any:
        """Give the `action` or `observation` space that the policy meets."""
        if self.stack and self.stack.effects:
            return self.stack.space(name)
        return getattr(self.market, f"{name}_space")

    @property
    def observation_size(self) -> int:
        """How many numbers the policy is shown, as far as its space tells."""
        with suppress(Exception):
            return spaces.flatdim(self.space("observation"))
        return self.market.description.observation_size

    def bare_runner(self, size: int) -> BareRunner:
        return BareRunner(self.market, size, self.plain_normaliser)

    @contextmanager
    def env_runner(self) -> Iterator[Runner]:
        """Give a runner of the user's own env, which is put back as it was when the block ends."""
        if self.stack is None:
            yield self.bare_runner(1)
            return
        overrides = recording.Overrides(self.statistics, self.rounds if self.borrowed else None)
        with recording.recording(self.stack, self.market.description, overrides) as installed:
            yield EnvRunner(self.market, self.stack, self.outer_normaliser, installed)

    def noting(self, note: str, **changes: Any) -> "EnvSetup":
        return replace(self, notes=(*self.notes, note), **changes)


def rollout(runner: Runner, act: Act, spec: RolloutSpec) -> Iterator[Record]:
    """Play until every stream has had its rounds at the market, or has had its run ended."""
    count = spec.streams or runner.size
    observations, starts = runner.start(spec), None
    left, piece, idle, has_ended = spec.rounds, 1, 0, np.zeros(runner.size, bool)
    while left:
        for _ in range(min(piece, left)):
            masks = runner.masks()
            if count < runner.size:
                some = act(trees.take(observations, slice(count)), count, masks, None)
                actions = trees.take(some, np.arange(runner.size) % count)
            else:
                actions = act(observations, count, masks, starts)
            observations, ended = runner.step(actions)
            idle += 1
            if not spec.carries_on:
                starts, has_ended = ended, has_ended | ended
                if has_ended.all():
                    has_ended[:] = False
                    break
        record, left = runner.drain()
        if record:
            width = record.logged.shape[1] + record.observation.shape[1]
            idle, piece = 0, min(max(PIECE // (count * width), 1), LONGEST_PIECE)
            yield record
        elif idle > MOST_IDLE_STEPS:
            raise advice.refusal(
                f"env: after {idle:,} steps, its wrappers have not played one round in the market. "
                "Pass env.unwrapped."
            )


def whole_rollout(runner: Runner, act: Act, spec: RolloutSpec) -> Record:
    return Record.joined([*rollout(runner, act, spec)])


def varied_observations(market: ScoredMarket, count: int) -> np.ndarray:
    """Give observations that really occur, and differ as far as a short play can make them."""
    runner, spec = BareRunner(market, 16, None), RolloutSpec(12, keeps_observations=True)
    actions = batch_space(market.action_space, runner.size)
    actions.seed(0)
    seen = whole_rollout(runner, lambda *_: actions.sample(), spec).observation
    distinct = np.random.default_rng(0).permutation(np.unique(seen, axis=0))
    # Any repeats follow no pattern, or a policy that reorders its batch could go unseen.
    order = np.arange(count) if len(distinct) >= count else np.bitwise_count(np.arange(count))
    return distinct[order % len(distinct)]


def first_samples(runner: Runner, observations: np.ndarray) -> list[Sample]:
    """Give what the policy would see if episodes began with these observations of the market."""
    count, width = observations.shape
    scripts = np.resize(observations, (ceil(count / runner.size), 1, runner.size, width))
    starts = (runner.start(RolloutSpec(0, script=script)) for script in scripts)
    return [each for seen in starts for each in runner.samples(seen)][:count]
