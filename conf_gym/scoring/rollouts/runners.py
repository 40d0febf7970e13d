"""Where a policy plays: recorded markets, either bare or inside the user's own env."""

import sys
from abc import ABC, abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np

from conf_gym.scoring.adapters import trees
from conf_gym.scoring.adapters.envs.normaliser import Normaliser
from conf_gym.scoring.adapters.envs.stack import EnvStack
from conf_gym.scoring.adapters.policies.actor import Sample
from conf_gym.scoring.markets.interface import ScoredMarket
from conf_gym.scoring.rollouts import installation
from conf_gym.scoring.rollouts.recorder import Progress, Record, Recorder, Resets, RolloutSpec


class Runner(ABC):
    """`size` streams that restart by themselves. Observations pass through `normaliser` last."""

    def __init__(self, market: ScoredMarket, size: int, normaliser: Normaliser | None) -> None:
        self.market, self.size, self._normaliser = market, size, normaliser
        self.shortest_episode = np.inf  # in steps, of those that have ended
        self.resets = Resets.ORDINARY  # as far as `drain` has shown

    @abstractmethod
    def start(self, spec: RolloutSpec) -> Any:
        """The first observations."""

    @abstractmethod
    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        """The next observations, and where an episode has ended."""

    @abstractmethod
    def _progress(self) -> list[Progress]: ...

    def drain(self) -> tuple[Record | None, int]:
        """The rounds since the last call, and the most that any stream has left."""
        records, rounds_left, resets = zip(*self._progress(), strict=True)
        for each in resets:
            self.resets |= each
        played = [*filter(None, records)]
        return Record.joined(played) if played else None, max(rounds_left)

    def masks(self) -> Any:
        return None

    def samples(self, observations: Any) -> list[Sample]:
        """Of the observations that it has just returned."""
        masks = self.masks()
        rows = (trees.copied(trees.take(observations, row)) for row in range(self.size))
        return [Sample(row, None if masks is None else masks[at]) for at, row in enumerate(rows)]

    def wrappers_drew(self) -> bool:
        """From a generator of their own, or of the env's."""
        return False

    def members_share_luck(self) -> bool:
        return False

    def unsaved(self) -> list[str]:
        return []

    def _normalised(self, observations: Any) -> Any:
        return self._normaliser(trees.as_batch(observations)) if self._normaliser else observations


class BareRunner(Runner):
    def __init__(self, market: ScoredMarket, size: int, normaliser: Normaliser | None) -> None:
        super().__init__(market, size, normaliser)
        self._recorder, self._never = Recorder(market, size), np.zeros(size, bool)

    def start(self, spec: RolloutSpec) -> Any:
        self._recorder.start(spec)
        return self._normalised(self._recorder.observe())

    def step(self, actions: Any) -> tuple[Any, np.ndarray]:
        return self._normalised(self._recorder.step(actions.reshape(self.size, -1))), self._never

    def _progress(self) -> list[Progress]:
        return [self._recorder.drain()]


class EnvRunner(Runner):
    """The user's own env, which may be single, a Gymnasium vector env or SB3's."""

    def __init__(
        self,
        market: ScoredMarket,
        stack: EnvStack,
        normaliser: Normaliser | None,
        installed: installation.Installed,
    ) -> None:
        super().__init__(market, stack.size, normaliser)
        self._stack, self._env, self._installed = stack, stack.env, installed
        self._is_seeded, self._sends_tensors = False, False
        self._masks = stack.mask_source()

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
        self._sends_tensors = any(map(trees.is_tensor, trees.leaves(observations)))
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
        if self._sends_tensors:
            actions = trees.mapped(sys.modules["torch"].as_tensor, actions)
        if self._stack.is_sb3:
            observations, _, ended, _ = env.step(actions)
            return observations, ended
        if self._stack.is_single:
            observation, _, terminated, truncated, _ = env.step(trees.take(actions, 0))
            has_ended = bool(terminated or truncated)
            return trees.Rows([env.reset()[0] if has_ended else observation]), np.array([has_ended])
        observations, _, terminated, truncated, _ = env.step(actions)
        ended = np.logical_or(np.asarray(terminated), np.asarray(truncated))
        mode = env.metadata.get("autoreset_mode")
        if ended.all() and mode is not gym.vector.AutoresetMode.SAME_STEP:
            observations = env.reset()[0]
        elif ended.any() and mode is gym.vector.AutoresetMode.DISABLED:
            observations = env.reset(options={"reset_mask": ended})[0]
        return observations, ended

    def _progress(self) -> list[Progress]:
        return self._installed.drain()

    def masks(self) -> Any:
        return self._masks and self._masks()

    def wrappers_drew(self) -> bool:
        return self._installed.wrappers_drew()

    def members_share_luck(self) -> bool:
        return self._installed.members_share_luck()

    def unsaved(self) -> list[str]:
        return self._installed.unsaved()
