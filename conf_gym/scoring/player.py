"""The interface through which scoring sees a policy behind its wrappers.

A `Player` gives either a table, with an action for each observation, or else rollouts. `compat`
makes one of whatever a user passes, so nothing in this package knows of any library or wrapper.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from conf_gym.core.scored import Optimum, ScoredMarket

LONGEST_EPISODE = 100_000


class SimulationSize(NamedTuple):
    """A size that the user gave, to which the calls of their policy must keep."""

    runs: int
    rounds: int  # of each run
    is_length_given: bool  # or else `rounds` is the default, with any warm-up


class RolloutSpec(NamedTuple):
    """How to play one rollout of a batch of markets, or *streams*, each from a fresh start."""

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
    """Rounds that were played, of all streams. The first axis of every array runs over them."""

    stream: np.ndarray
    clock: np.ndarray  # the rounds that the stream had played before
    observation: np.ndarray  # the market's own
    action: np.ndarray  # as it reached the market
    logged: np.ndarray

    @property
    def log(self) -> np.ndarray:
        """The log as the market wrote it, with a row for each quantity."""
        return self.logged.T

    def thinned(self, share: float) -> "Record":
        """Keep about this share of the rounds, at random."""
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
    """How many rounds an env's episodes last."""

    longest: int  # that one may last
    mean: int
    are_even: bool  # they all have the same length


class Runs(Protocol):
    """Independent runs, played in *passes* of as many at once as a batch holds."""

    spec: RolloutSpec
    count: int
    share_noise: bool  # within a pass, so that only the spread between passes shows the error

    def passes(self) -> Iterator[tuple[int, Iterator[Record]]]:
        """Yield each pass's number of runs, and its records. Read those before the next pass."""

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
    own_table: Any  # the table of one of our own policies that knows it, or else `None`

    @property
    def is_uninformed(self) -> bool:
        """Whether the policy is told nothing but the market's observations."""

    @property
    def notes(self) -> list[str]:
        """Sentences for a score's note, on whatever is not as a user would take it to be."""

    def table(self, horizon: str, rounds: int | None) -> Any:
        """Give what reaches the market at each observation, or raise `NoExactResult` with why."""

    def affordable_runs(self, rounds: int, most: int) -> int:
        """Say how many runs of this length to play by default, going by how slow they are."""

    def affordable_warm_up(self, wanted: int) -> int:
        """Say how many of the `wanted` rounds fit a `SimulationSize`, if the user gave one."""

    def runs(self, spec: RolloutSpec, count: int) -> Runs:
        """Prepare at least `count` runs, which are played as their passes are read."""

    def is_worth_tabulating(self, rounds: int) -> bool:
        """Tell whether finding the table takes less time than playing this many rounds."""

    def as_function(self, calls: int) -> Callable[[], Callable[[np.ndarray], np.ndarray]] | None:
        """Give a maker of functions, one for each batch of bare markets, if it can act on those.

        `calls` is how often they will be called in all, for a forecast of the wait.
        """

    def spoilt_its_runs(self) -> bool:
        """Tell whether a memory that shows only now has mixed up the runs. Then play them again."""

    def optimum(self, rounds: int | None, discount: float | None = None) -> Optimum | None:
        """Give the optimum that wrappers leave in reach: discounted, over `rounds` or long-run."""
