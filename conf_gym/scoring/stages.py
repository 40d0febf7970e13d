"""Where a policy plays: markets with a tap on them, bare or inside the user's own env."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding

from conf_gym.market import Market
from conf_gym.scoring.foreign import layers as known
from conf_gym.scoring.foreign import trees, workers
from conf_gym.scoring.foreign.layers import Normaliser
from conf_gym.scoring.foreign.snapshot import Snapshot
from conf_gym.scoring.foreign.stack import Stack
from conf_gym.scoring.tap import Habit, Record, Run, Tap


class Stage(ABC):
    """`size` streams that restart by themselves. Observations pass through `lens` last."""

    def __init__(self, market: Market, size: int, lens: Normaliser | None) -> None:
        self.market, self.size, self._lens = market, size, lens
        self.shortest_episode = np.inf  # in steps, of those that have ended

    @abstractmethod
    def start(self, run: Run) -> Any:
        """The first observations."""

    @abstractmethod
    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        """The next observations, and where an episode has ended."""

    @abstractmethod
    def drain(self) -> list[tuple[Record | None, int]]: ...

    def masks(self) -> Any:
        return None

    def has_drawn(self) -> bool:
        """Whether a wrapper has used random numbers."""
        return False

    def _seen(self, observations: Any) -> Any:
        return self._lens(trees.as_batch(observations)) if self._lens else observations


class Bare(Stage):
    def __init__(self, market: Market, size: int, lens: Normaliser | None = None) -> None:
        super().__init__(market, size, lens)
        self._tap, self._never = Tap(market, size), np.zeros(size, bool)

    def start(self, run: Run) -> Any:
        self._tap.arm(run)
        return self._seen(self._tap.observe())

    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        return self._seen(self._tap.step(actions.reshape(self.size, -1))), self._never

    def drain(self) -> list[tuple[Record | None, int]]:
        return [self._tap.drain()]


class Wrapped(Stage):
    """The user's own env, which may be single, a Gymnasium vector env or SB3's."""

    def __init__(
        self, market: Market, stack: Stack, lens: Normaliser | None, top: Snapshot
    ) -> None:
        super().__init__(market, stack.size, lens)
        self._stack, self._env, self._top = stack, stack.env, top
        self._is_seeded, self._sends_tensors = False, False
        self._masks = stack.mask_source()

    def start(self, run: Run) -> Any:
        self._stack.each(_arm, run)
        self._steps = np.zeros(self.size)
        # Wrappers get one stream for all runs. SB3 adds each env's place to the seed.
        spread = int(np.random.SeedSequence([run.seed, 1]).generate_state(1)[0]) // 2
        seed, self._is_seeded = None if self._is_seeded else spread, True
        if self._stack.is_sb3:
            if seed is not None:
                self._env.seed(seed)
            observations = self._env.reset()
        else:
            observations = self._env.reset(seed=seed)[0]
        self._stack.require_same_envs()
        self._sends_tensors = any(map(trees.is_tensor, trees.leaves(observations)))
        return self._seen(trees.Rows([observations]) if self._stack.is_single else observations)

    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        observations, ended = self._step(actions)
        self._steps += 1
        if ended.any():
            self.shortest_episode = min(self.shortest_episode, self._steps[ended].min())
            self._steps[ended] = 0
        return self._seen(observations), ended

    def _step(self, actions: Any) -> tuple[Any, np.ndarray]:
        env = self._env
        if self._sends_tensors:
            actions = trees.mapped(sys.modules["torch"].as_tensor, actions)
        if self._stack.is_sb3:
            observations, _, ended, _ = env.step(actions)
            return observations, ended
        is_single = self._stack.is_single
        observations, _, terminated, truncated, _ = env.step(
            trees.take(actions, 0) if is_single else actions
        )
        ended = np.atleast_1d(np.logical_or(np.asarray(terminated), np.asarray(truncated)))
        mode = None if is_single else env.metadata.get("autoreset_mode")
        if ended.all() and mode is not gym.vector.AutoresetMode.SAME_STEP:
            observations = env.reset()[0]
        elif ended.any() and mode is gym.vector.AutoresetMode.DISABLED:
            observations = env.reset(options={"reset_mask": ended})[0]
        return trees.Rows([observations]) if is_single else observations, ended

    def drain(self) -> list[tuple[Record | None, int]]:
        return self._stack.each(_drain)

    def masks(self) -> Any:
        return self._masks and self._masks()

    def has_drawn(self) -> bool:
        return self._top.has_drawn() or any(self._stack.each(_has_drawn))


@contextmanager
def tapped(
    stack: Stack,
    market: Market,
    statistics: list[Normaliser],
    lens: Normaliser | None,
    limit: int | None,
    habits: set[Habit],
) -> Iterator[Wrapped]:
    """Run `market` inside this env, with these statistics and this time limit.

    All is put back afterwards, and `habits` gains those that the wrappers showed.
    """
    top = Snapshot(stack.shared, skip=stack.layers[len(stack.shared) :])
    try:
        stack.each(_install, market, _prepare(stack.shared, statistics, limit), limit)
        yield Wrapped(market, stack, lens, top)
    finally:
        try:
            stack.settle()
            habits.update(*stack.each(_uninstall))
        finally:
            _put_back(top)


def _prepare(
    layers: list[Any], statistics: list[Normaliser], limit: int | None
) -> list[Normaliser]:
    """Returns the statistics that are left for the layers further in."""
    left = list(statistics)
    for layer in layers:
        if left and known.normaliser_of(layer):
            vars(layer).update(left.pop(0).statistics)
        if limit:
            vars(layer).update({name: limit for name in known.LIMITS if name in vars(layer)})
    for layer in reversed(layers):
        known.quieten(layer)
    return left


def _put_back(snapshot: Snapshot) -> None:
    snapshot.restore(loose=False)
    snapshot.rewind_randomness(shared=False)


def _install(
    layers: list[Any], place: int, market: Market, statistics: list[Normaliser], limit: int | None
) -> None:
    env = layers[-1]
    env._before_scoring, env._loop_before_scoring = Snapshot(layers), workers.loop_state()
    _prepare(layers, statistics, limit)
    env._batch = Tap(market, env._batch.size, place)


def _uninstall(layers: list[Any], place: int) -> set[Habit]:
    batch = layers[-1]._batch
    if snapshot := vars(layers[-1]).get("_before_scoring"):
        workers.set_loop_state(**layers[-1]._loop_before_scoring)
        _put_back(snapshot)
    return batch.habits if isinstance(batch, Tap) else set()


def _arm(layers: list[Any], place: int, run: Run) -> None:
    layers[-1]._batch.arm(run)
    # Without shared memory, a reset leaves this set, and the first step would reset again.
    workers.set_loop_state(autoreset=False)


def _drain(layers: list[Any], place: int) -> tuple[Record | None, int]:
    return layers[-1]._batch.drain()


def _has_drawn(layers: list[Any], place: int) -> bool:
    """The tap leaves the env's own generator alone, so only a wrapper can have moved it."""
    env = layers[-1]
    seed = env.np_random_seed
    unused = seeding.np_random(seed)[0] if seed >= 0 else env.np_random
    has_moved = env.np_random.bit_generator.state != unused.bit_generator.state
    return has_moved or env._before_scoring.has_drawn()
