"""Swapping recorders in for the markets inside a user's env, and putting everything back.

A score is the revenue at the market, underneath all wrappers, so that is where play is watched.
The market's env keeps its state in a *batch*. A `Recorder` takes that batch's place, runs a fresh
market, and logs each round. The user's own market is never stepped, and so stays where it was.

Functions of `(layers, place)` run on each member of the env, in the member's own process.
"""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import Flag, auto
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from gymnasium.utils import seeding

from conf_gym.compat import generators
from conf_gym.compat.envs import workers, wrappers
from conf_gym.compat.envs.stack import EnvStack
from conf_gym.compat.envs.wrappers import Normaliser
from conf_gym.compat.snapshot import Snapshot
from conf_gym.core.scored import ScoredMarket
from conf_gym.kinds import scored_market
from conf_gym.scoring.player import Record, RolloutSpec

# After this many resets with no round between them, a wrapper is waiting for another start.
MOST_IDLE_RESETS = 20


class Resets(Flag):
    """What wrappers were seen to do with the market's resets."""

    ORDINARY = 0
    RESEEDED = auto()
    REPEATED = auto()  # before a run's first round, perhaps to choose among starts
    ENDLESS = auto()  # until the start changed, so the market could not carry on


class Drained(NamedTuple):
    """What a recorder hands over: the rounds since it was last asked, and how its run stands."""

    record: Record | None
    rounds_left: int
    resets: Resets


class Activity(NamedTuple):
    """What went on inside an env while it was played, besides its rounds."""

    wrappers_drew: bool = False  # random numbers, from a generator of their own or from the env's
    members_share_noise: bool = False  # they drew the same numbers, as forked workers may
    was_inspected: bool = False  # something rendered the market, or asked it for its hidden state
    unsaved: tuple[str, ...] = ()  # the names of any state that was too large to save


class Recorder:
    """Stands in for an env's batch of markets, and logs what reaches them.

    Its customers come from the rollout's seed alone, so no wrapper can pin or replay them. The env
    may reset it, but the market starts anew only where the `RolloutSpec` says so.
    """

    def __init__(self, market: ScoredMarket, size: int, place: int = 0) -> None:
        self._scored, self.size, self._place = market, size, place
        self._resets = Resets.ORDINARY
        self._envs_rng: np.random.Generator | None = None
        self._actions = np.zeros((int(np.prod(market.action_space.shape or ())), size))
        self._logged_as: Any = None
        self.start(RolloutSpec(0))

    def __getattr__(self, name: str) -> Any:
        """The env reads the batch's state through this."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._batch, name)

    def start(self, spec: RolloutSpec) -> None:
        self._spec, self._streams = spec, slice(spec.streams)
        if self._logged_as != (spec.streams, spec.extras):
            self._logged_as = spec.streams, spec.extras
            self._logged = self._scored.new_batch(self.size, self._streams, spec.extras)
            self._batch = self._logged.batch
        key = [spec.number, self._place] if self._place else [spec.number]
        self._rng = np.random.default_rng(np.random.SeedSequence(spec.seed, spawn_key=key))
        self._clock = self._idle_resets = 0
        self._episode_start = np.zeros(self.size, np.int64)
        self._is_live = np.ones((1, self.size), bool)[:, self._streams]
        self._rounds: list[tuple[np.ndarray, np.ndarray]] = []
        self._logged.reset(self._rng, None)
        self._observed = self._batch.observe()

    @property
    def episode_rounds(self) -> np.ndarray:
        return self._batch.episode_rounds - self._episode_start

    def follow(self, rng: np.random.Generator) -> None:
        """Ignore the env's generators, as `set_apart` does too."""

    def set_apart(self, rngs: Any) -> None:
        pass

    def reset(self, rng: np.random.Generator, which: np.ndarray | None = None) -> None:
        if self._envs_rng not in (None, rng):
            self._resets |= Resets.RESEEDED
        self._envs_rng, self._idle_resets = rng, self._idle_resets + 1
        is_repeated = self._idle_resets > 1 and not self._clock
        is_endless = self._idle_resets > MOST_IDLE_RESETS
        ends_run = self._clock > 0 and not self._spec.carries_on
        if is_repeated:
            self._resets |= Resets.REPEATED
        if is_endless:
            self._resets |= Resets.ENDLESS
            self._spec = self._spec._replace(script=None)
        if ends_run:
            self._is_live &= False if which is None else ~which[self._streams]
        if is_repeated or is_endless or ends_run:
            self._logged.reset(self._rng, which)
        ended = slice(None) if which is None else which
        self._episode_start[ended] = self._batch.episode_rounds[ended]

    def observe(self) -> np.ndarray:
        observations = self._batch.observe()
        self._show(observations)
        return observations

    def step(self, actions: np.ndarray) -> np.ndarray:
        before = self._before_round()
        observations = self._batch.step(actions)
        self._actions[:] = actions.T
        self._after_round(before, observations)
        return observations

    def step_one(self, *action: Any) -> tuple[np.ndarray, Any]:
        before = self._before_round()
        observation, outcome = self._batch.step_one(*action)
        self._actions[:, 0] = action[: len(self._actions)]
        self._after_round(before, observation[None])
        return observation, outcome

    def drain(self) -> Drained:
        rounds, self._rounds = self._rounds, []
        left = max(self._spec.rounds - self._clock, 0) if self._is_live.any() else 0
        return Drained(self._record(rounds) if rounds else None, left, self._resets)

    def _show(self, observations: np.ndarray) -> None:
        """Note the market's own observations, and write any script over them."""
        if self._spec.keeps_observations:
            self._observed = observations.copy()
        if (script := self._spec.script) is not None:
            first = self._place * self.size
            observations[:] = script[min(self._clock, len(script) - 1), first : first + self.size]

    def _before_round(self) -> np.ndarray:
        # One copy before the round and one after: for a single env, each call counts.
        seen = [self._observed.T[:, self._streams]] if self._spec.keeps_observations else []
        return np.concatenate([*seen, *self._logged.before_round()], dtype=np.float64)

    def _after_round(self, before: np.ndarray, observations: np.ndarray) -> None:
        rows = *self._logged.after_round(), self._actions[:, self._streams], self._is_live
        if self._clock < self._spec.rounds:
            self._rounds.append((before, np.concatenate(rows, dtype=np.float64)))
        self._clock, self._idle_resets = self._clock + 1, 0
        self._show(observations)

    def _record(self, rounds: list[tuple[np.ndarray, np.ndarray]]) -> Record | None:
        # A row for each quantity, and a column for each round of each stream.
        table = np.vstack([np.concatenate(part, axis=1) for part in zip(*rounds, strict=True)])
        live = np.flatnonzero(table[-1])
        if not len(live):
            return None
        if len(live) < table.shape[1]:
            table = table[:, live]
        turn, stream = np.divmod(live, self._is_live.size)
        seen = self._observed.shape[1] if self._spec.keeps_observations else 0
        observation, log, action = np.split(table[:-1], [seen, -len(self._actions)])
        return Record(
            stream=self._place * self.size + stream,
            clock=min(self._clock, self._spec.rounds) - len(rounds) + turn,
            observation=observation.T.astype(np.float32),
            action=action.T,
            logged=log.T,
        )


class Overrides(NamedTuple):
    """What wrappers are given for as long as they are played."""

    statistics: Sequence[Normaliser]  # for their normalisers, outermost first
    episode_limit: int | None


class _SavedLayers:
    """Some layers' state and generators. In a worker process, that includes the global ones."""

    def __init__(self, layers: list[Any], skip: list[Any], in_worker: bool) -> None:
        named = {type(layer).__name__: layer for layer in reversed(layers)}
        self.snapshot = Snapshot(named | {"env": layers}, skip)
        shared = generators.global_generators() if in_worker else []
        self._generators = [*self.snapshot.generators, *shared]
        self._randomness = generators.read(self._generators)

    def drew(self) -> bool:
        return bool(generators.moved(self._generators, self._randomness))

    def used_states(self) -> set[bytes]:
        """Give the first states of the generators that have been drawn from since."""
        used = generators.moved(self._generators, self._randomness)
        first = zip(self._generators, self._randomness, strict=True)
        return {pickle.dumps(state) for generator, state in first if generator in used}

    def restore(self) -> None:
        self.snapshot.restore(external=False)
        if self.drew():
            generators.write(self._generators, self._randomness)


class Installed:
    """A handle on the recorders inside an env, in whichever processes they are."""

    def __init__(self, stack: EnvStack, shared: _SavedLayers) -> None:
        self._stack, self._shared = stack, shared

    def start(self, spec: RolloutSpec) -> None:
        self._stack.each(_start, spec)

    def drain(self) -> list[Drained]:
        return self._stack.each(_drain)

    def activity(self) -> Activity:
        drew, states, inspected, unsaved = zip(*self._stack.each(_activity), strict=True)
        first_states = [*chain(*states)]
        return Activity(
            wrappers_drew=self._shared.drew() or any(drew),
            members_share_noise=len(set(first_states)) < len(first_states),
            was_inspected=any(inspected),
            unsaved=(*self._shared.snapshot.unsaved, *chain(*unsaved)),
        )


@contextmanager
def recording(stack: EnvStack, description: Any, overrides: Overrides) -> Iterator[Installed]:
    """For the length of the block, record a market of this description inside the env."""
    shared = _SavedLayers(stack.shared, stack.layers[len(stack.shared) :], in_worker=False)
    try:
        if stack.workers:
            workers.take_over(stack.workers)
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
    """Apply the overrides and freeze the layers. Returns what is left for those further in."""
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
    env._batch = Recorder(scored_market(description), env._batch.size, place)


def _uninstall(layers: list[Any], place: int) -> None:
    if saved := vars(layers[-1]).get("_before_scoring"):
        saved.restore()


def _start(layers: list[Any], place: int, spec: RolloutSpec) -> None:
    layers[-1]._batch.start(spec)


def _drain(layers: list[Any], place: int) -> Drained:
    return layers[-1]._batch.drain()


def _activity(layers: list[Any], place: int) -> tuple[bool, set[bytes], bool, list[str]]:
    env, saved = layers[-1], layers[-1]._before_scoring
    # The recorder leaves the env's own generator alone, so only a wrapper can have moved it.
    seed = env.np_random_seed
    unused = seeding.np_random(seed)[0] if seed >= 0 else env.np_random
    drew = env.np_random.bit_generator.state != unused.bit_generator.state or saved.drew()
    return drew, saved.used_states(), env._batch.was_inspected, saved.snapshot.unsaved
