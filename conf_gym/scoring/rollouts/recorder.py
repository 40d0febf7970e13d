"""A batch of markets that records what reaches it. Scoring swaps one in for an env's own."""

from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np

from conf_gym.scoring.markets.interface import ScoredMarket

# After this many resets with no round between them, a wrapper is waiting for another start.
MOST_IDLE_RESETS = 20


class Resets(Flag):
    """What wrappers were seen to do with the market's resets."""

    ORDINARY = 0
    RESEEDED = auto()
    REPEATED = auto()  # before a run's first round, perhaps to choose among starts
    ENDLESS = auto()  # until the start changed, so the market could not carry on


class RolloutSpec(NamedTuple):
    """One rollout of a batch of markets, each from a fresh start."""

    rounds: int
    seed: int = 0
    number: int = 0  # each rollout of one seed meets other customers
    # Whether a market ignores its env's resets. Otherwise the first reset ends its run.
    carries_on: bool = True
    streams: int | None = None  # how many of the markets are recorded, by default all
    extras: Any = None  # what a `Regret` needs in the log
    keeps_observations: bool = False
    script: np.ndarray | None = None  # by round and stream: shown in place of the observations


class Record(NamedTuple):
    """The first axis of every array runs over the rounds played, of all streams."""

    stream: np.ndarray
    clock: np.ndarray  # the rounds that the stream had played before
    observation: np.ndarray  # the market's own
    action: np.ndarray  # as it reached the market
    logged: np.ndarray

    @property
    def log(self) -> np.ndarray:
        """As the market wrote it, with a row for each quantity."""
        return self.logged.T

    def thinned(self, share: float) -> "Record":
        """About this share of its rounds, at random."""
        if share >= 1:
            return self
        count = len(self.clock)
        kept = np.random.default_rng(count).permutation(count)[: int(share * count) + 1]
        return Record._make(each[kept] for each in self)

    @classmethod
    def joined(cls, records: list["Record"]) -> "Record":
        if len(records) == 1:
            return records[0]
        return cls._make(map(np.concatenate, zip(*records, strict=True)))


class Progress(NamedTuple):
    record: Record | None
    rounds_left: int
    resets: Resets


class Recorder:
    """Its customers come from the rollout's seed alone, so no wrapper can pin or replay them."""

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
        pass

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

    def drain(self) -> Progress:
        """The rounds since the last call."""
        rounds, self._rounds = self._rounds, []
        left = max(self._spec.rounds - self._clock, 0) * bool(self._is_live.any())
        return Progress(self._record(rounds) if rounds else None, left, self._resets)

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
        table = np.block([list(part) for part in zip(*rounds, strict=True)])
        live = np.flatnonzero(table[-1])
        if not len(live):
            return None
        if len(live) < table.shape[1]:
            table = table[:, live]
        turn, stream = np.divmod(live, self._is_live.size)
        seen = self._observed.shape[1] * self._spec.keeps_observations
        observation, log, action = np.split(table[:-1], [seen, -len(self._actions)])
        return Record(
            stream=self._place * self.size + stream,
            clock=min(self._clock, self._spec.rounds) - len(rounds) + turn,
            observation=observation.T.astype(np.float32),
            action=action.T,
            logged=log.T,
        )
