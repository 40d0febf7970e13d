"""Swapping recorders in for the markets inside a user's env, and putting everything back.

Functions of `(layers, place)` run on each member of the env, in the member's own process.
"""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from gymnasium.utils import seeding

from conf_gym.scoring import markets
from conf_gym.scoring.adapters import generators
from conf_gym.scoring.adapters.envs import async_steps, wrappers
from conf_gym.scoring.adapters.envs.normaliser import Normaliser
from conf_gym.scoring.adapters.envs.stack import EnvStack
from conf_gym.scoring.adapters.snapshot import Snapshot
from conf_gym.scoring.rollouts.recorder import Progress, Recorder, RolloutSpec


class Overrides(NamedTuple):
    """What wrappers are given for as long as they are played."""

    statistics: list[Normaliser]  # for their normalisers, outermost first
    episode_limit: int | None


class _SavedLayers:
    """In a worker process, where no other thread draws, the global generators are saved too."""

    def __init__(self, layers: list[Any], skip: list[Any], in_worker: bool) -> None:
        named = {type(layer).__name__: layer for layer in reversed(layers)}
        self.snapshot = Snapshot(named | {"env": layers}, skip)
        shared = generators.global_generators() if in_worker else []
        self._generators = [*self.snapshot.generators, *shared]
        self._randomness = generators.read(self._generators)

    def drew(self) -> bool:
        return bool(generators.moved(self._generators, self._randomness))

    def used_states(self) -> set[bytes]:
        """Where the generators that have been drawn from stood at first."""
        used = generators.moved(self._generators, self._randomness)
        first = zip(self._generators, self._randomness, strict=True)
        return {pickle.dumps(state) for generator, state in first if generator in used}

    def restore(self) -> None:
        self.snapshot.restore(external=False)
        if self.drew():
            generators.write(self._generators, self._randomness)


class Installed:
    """The recorders inside an env."""

    def __init__(self, stack: EnvStack, shared: _SavedLayers) -> None:
        self._stack, self._shared = stack, shared

    def start(self, spec: RolloutSpec) -> None:
        self._stack.each(_start, spec)

    def drain(self) -> list[Progress]:
        return self._stack.each(_drain)

    def wrappers_drew(self) -> bool:
        return self._shared.drew() or any(self._stack.each(_drew))

    def members_share_luck(self) -> bool:
        """Whether their wrappers draw from equal generators, as forked workers' global ones are."""
        states = [state for member in self._stack.each(_used_states) for state in member]
        return len(set(states)) < len(states)

    def unsaved(self) -> list[str]:
        by_member = [self._shared.snapshot.unsaved, *self._stack.each(_unsaved)]
        return [name for names in by_member for name in names]


@contextmanager
def recording(stack: EnvStack, description: Any, overrides: Overrides) -> Iterator[Installed]:
    """Run the market of this description inside the env."""
    shared = _SavedLayers(stack.shared, stack.layers[len(stack.shared) :], in_worker=False)
    try:
        if stack.workers:
            async_steps.take_over(stack.workers)
        left = _prepare(stack.shared, overrides)
        stack.each(_install, description, left, bool(stack.workers))
        yield Installed(stack, shared)
    finally:
        try:
            if stack.workers:
                stack.workers.settle()
            stack.each(_uninstall)
        finally:
            shared.restore()


def _prepare(layers: list[Any], overrides: Overrides) -> Overrides:
    """Returns what is left for the layers further in."""
    left, limit = list(overrides.statistics), overrides.episode_limit
    for layer in layers:
        if left and wrappers.normaliser_of(layer):
            vars(layer).update(left.pop(0).statistics)
        if limit:
            vars(layer).update({name: limit for name in wrappers.LIMITS if name in vars(layer)})
    for layer in reversed(layers):
        wrappers.freeze(layer)
    return Overrides(left, limit)


def _install(
    layers: list[Any], place: int, description: Any, overrides: Overrides, in_worker: bool
) -> None:
    env = layers[-1]
    env._before_scoring = _SavedLayers(layers, [], in_worker)
    _prepare(layers, overrides)
    env._batch = Recorder(markets.scored(description), env._batch.size, place)


def _uninstall(layers: list[Any], place: int) -> None:
    if saved := vars(layers[-1]).get("_before_scoring"):
        saved.restore()


def _start(layers: list[Any], place: int, spec: RolloutSpec) -> None:
    layers[-1]._batch.start(spec)


def _drain(layers: list[Any], place: int) -> Progress:
    return layers[-1]._batch.drain()


def _unsaved(layers: list[Any], place: int) -> list[str]:
    return layers[-1]._before_scoring.snapshot.unsaved


def _used_states(layers: list[Any], place: int) -> set[bytes]:
    return layers[-1]._before_scoring.used_states()


def _drew(layers: list[Any], place: int) -> bool:
    """The recorder leaves the env's own generator alone, so only a wrapper can have moved it."""
    env = layers[-1]
    seed = env.np_random_seed
    unused = seeding.np_random(seed)[0] if seed >= 0 else env.np_random
    has_moved = env.np_random.bit_generator.state != unused.bit_generator.state
    return has_moved or env._before_scoring.drew()
