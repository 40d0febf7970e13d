"""All that scoring knows of a policy and its wrappers: a table, or else rollouts."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from conf_gym.core.scored import Optimum, ScoredMarket

LONGEST_EPISODE = 100_000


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


class Episodes(NamedTuple):
    """Their lengths, in rounds."""

    longest: int  # that one may last
    mean: int
    are_even: bool


class Runs(Protocol):
    """Independent runs, played in *passes* of as many at once as a batch holds."""

    spec: RolloutSpec
    count: int
    share_noise: bool  # within a pass, so that only the spread between passes shows the error

    def passes(self) -> Iterator[tuple[int, Iterator[Record]]]:
        """How many runs each has, and their records, which must be read before the next pass."""

    @property
    def chose_starts(self) -> bool:
        """Whether a wrapper has been seen to pick among the market's starts."""


class Player(Protocol):
    """A policy behind its wrappers, ready to play its market."""

    market: ScoredMarket
    episodes: Episodes
    streams: int  # of the user's env
    is_wrapped: bool  # in anything that has to be played
    sets_episodes: bool  # they last as long as stated by our own doing, so runs may carry on
    own_table: Any  # of one of our own policies that knows it, or else `None`

    @property
    def is_uninformed(self) -> bool:
        """Whether it is told nothing but the market's observations."""

    @property
    def notes(self) -> list[str]:
        """On whatever is not as a user would take it to be."""

    def table(self, horizon: str, rounds: int | None) -> Any:
        """What reaches the market at each observation, or `NoExactResult` with the reason."""

    def affordable_runs(self, rounds: int, most: int) -> int:
        """How many of this length to play by default."""

    def runs(self, spec: RolloutSpec, count: int) -> Runs:
        """At least `count` of them."""

    def is_worth_tabulating(self, rounds: int) -> bool:
        """Whether finding its table takes less time than playing this many rounds."""

    def as_function(self) -> Callable[[], Callable[[np.ndarray], np.ndarray]] | None:
        """Where it can act on any batch of bare markets: what makes a fresh function for one."""

    def spoilt_its_runs(self) -> bool:
        """Whether a memory that shows only now has mixed them up. It then plays otherwise."""

    def optimum(self, rounds: int | None, discount: float | None = None) -> Optimum | None:
        """Discounted, over `rounds` or in the long run, as far as wrappers leave it in reach."""
