"""A batch of markets that records what reaches it. Scoring swaps one in for an env's own."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from conf_gym.dynamics.batch import Batch
from conf_gym.dynamics.pool import newest
from conf_gym.dynamics.quality import draw_rating
from conf_gym.exact.planning.belief import Filter
from conf_gym.exact.planning.plan import Rounds
from conf_gym.exact.policies.tables import UNSEEN
from conf_gym.market import Market
from conf_gym.market.sequences import Sequences

# After this many resets with no round between them, a wrapper is waiting for another start.
MOST_IDLE_RESETS = 20


class Habit(Enum):
    """What wrappers were seen to do with the market's resets."""

    RESEEDS = auto()
    RESTARTS = auto()  # before a run's first round, perhaps to choose among starts
    INSISTS = auto()  # on another start, so the market could not carry on


class Run(NamedTuple):
    """One pass of a stage's markets, each from a fresh start."""

    seed: int
    number: int
    rounds: int
    # Whether a market ignores its env's resets. Otherwise the first reset ends its run.
    carries_on: bool = True
    streams: int | None = None  # how many of a batch's markets are recorded, by default all
    pools: Sequences = UNSEEN
    filter: Filter | None = None  # follows the belief that the reviews so far give
    keeps_observations: bool = False
    script: np.ndarray | None = None  # by round and stream: shown in place of the observations


class Record(NamedTuple):
    """The first axis of every array runs over the rounds played, of all streams."""

    stream: np.ndarray
    clock: np.ndarray  # the rounds that the stream had played before
    sold: np.ndarray
    mean_rating: np.ndarray
    belief_error: np.ndarray
    observation: np.ndarray
    action: np.ndarray
    rounds: Rounds

    @classmethod
    def joined(cls, records: list["Record"]) -> "Record":
        if len(records) == 1:
            return records[0]
        *columns, rounds = zip(*records, strict=True)
        joined: list[Any] = [*map(np.concatenate, columns)]
        return cls._make([*joined, Rounds(*map(np.concatenate, zip(*rounds, strict=True)))])


class Tap(Batch):
    """Its customers come from the run's seed alone, so no wrapper can pin or replay them."""

    def __init__(self, market: Market, size: int, place: int = 0) -> None:
        super().__init__(market, size)
        self._place, self._first_stream = place, place * size
        self.habits: set[Habit] = set()
        self._envs_rng: np.random.Generator | None = None
        self.arm(Run(0, 0, 0))

    def arm(self, run: Run) -> None:
        key = [run.number, self._place] if self._place else [run.number]
        self._rng = np.random.default_rng(np.random.SeedSequence(run.seed, spawn_key=key))
        self._run, self._clock, self._kept = run, 0, slice(run.streams)
        self._idle_resets, self._belief = 0, np.zeros(self.size)
        self._episode_start = np.zeros(self.size, np.int64)
        self._is_live = np.ones(self.size, bool)[self._kept]
        self._log: list[tuple[np.ndarray, np.ndarray]] = []
        self._restart(None)
        self._shown = super().observe()

    def _restart(self, which: np.ndarray | None) -> None:
        super().reset(self._rng, which)
        if bayes := self._run.filter:
            fresh = slice(None) if which is None else which
            self._belief[fresh] = bayes.first(self.state.display.codes.T)[fresh]
        self._watch()

    def _watch(self) -> None:
        """Views of the state's arrays, which a reset of all markets replaces."""
        product, pool, display, belief, sale = self.state
        history = (pool.size, pool.positives) if pool else (product.round, product.quality)
        before = product.round, product.quality, belief.estimate, *history, self._belief
        after = sale.price, display.window, sale.sold, self._is_live, self._actions
        self._before, self._after = (
            [np.atleast_2d(each)[:, self._kept] for each in arrays]
            for arrays in ((*before, product.tastes, display.codes, display.buyers), after)
        )

    @property
    def episode_rounds(self) -> np.ndarray:
        return self.state.product.round - self._episode_start

    def follow(self, rng: np.random.Generator) -> None:
        pass

    def set_apart(self, rngs: Any) -> None:
        pass

    def reset(self, rng: np.random.Generator, which: np.ndarray | None = None) -> None:
        if self._envs_rng not in (None, rng):
            self.habits.add(Habit.RESEEDS)
        self._envs_rng, self._idle_resets = rng, self._idle_resets + 1
        restarts = self._idle_resets > 1 and not self._clock
        insists = self._idle_resets > MOST_IDLE_RESETS
        ends_run = self._clock > 0 and not self._run.carries_on
        if restarts:
            self.habits.add(Habit.RESTARTS)
        if insists:
            self.habits.add(Habit.INSISTS)
            self._run = self._run._replace(script=None)
        if ends_run:
            self._is_live &= False if which is None else ~which[self._kept]
        if restarts or insists or ends_run:
            self._restart(which)
        ended = slice(None) if which is None else which
        self._episode_start[ended] = self.state.product.round[ended]

    def observe(self) -> np.ndarray:
        observations = super().observe()
        self._show(observations)
        return observations

    def _show(self, observations: np.ndarray) -> None:
        """Note the market's own observations, and write any script over them."""
        if self._run.keeps_observations:
            self._shown = observations.copy()
        if (script := self._run.script) is not None:
            first = self._first_stream
            observations[:] = script[min(self._clock, len(script) - 1), first : first + self.size]

    def _play(self, observations: np.ndarray) -> tuple[float, float, bool]:
        # One copy before the round and one after: for a single env, each call counts.
        seen = [self._shown.T[:, self._kept]] if self._run.keeps_observations else []
        before = np.concatenate([*self._before, *seen, *self._pool_codes()], dtype=np.float64)
        outcome = super()._play(observations)
        if self._clock < self._run.rounds:
            self._log.append((before, np.concatenate(self._after, dtype=np.float64)))
        if bayes := self._run.filter:
            sale = self.state.sale
            chances = np.where(sale.sold, bayes.laws[:, sale.review], 1)
            self._belief[:] = bayes.next(self._belief, *chances)
        self._clock, self._idle_resets = self._clock + 1, 0
        self._show(observations)
        return outcome

    def _pool_codes(self) -> list[np.ndarray]:
        """The newest reviews, where the plan needs more of them than the display holds."""
        product, pool, storage = self.state.product, self.state.pool, self.rules.storage
        length = self._run.pools.length
        if not (length and storage and pool) or self.rules.newest_only:
            return []
        codes = newest(storage, pool, self.market.attention, length)
        if storage.has_undrawn and (undrawn := codes == 2**storage.bits - 1).any():
            # Nothing depends on these yet, so a stand-in of the same law serves.
            quality = np.broadcast_to(product.first_quality, codes.shape)[undrawn]
            uniforms = self._rng.random(len(quality))
            codes[undrawn] = draw_rating(self.rules.ratings.cdf, quality, uniforms)
        return [codes[:, self._kept]]

    def drain(self) -> tuple[Record | None, int]:
        """The rounds since the last call, and how many the run has left."""
        log, self._log = self._log, []
        left = max(self._run.rounds - self._clock, 0) * bool(self._is_live.any())
        if not log or not log[0][1][3].any():
            return None, left
        # A row for each quantity, and a column for each round of each stream.
        before, after = (np.hstack(part) for part in zip(*log, strict=True))
        live = np.flatnonzero(after[3])
        if len(live) < after.shape[1]:
            before, after = before[:, live], after[:, live]
        turn, stream = np.divmod(live, len(self._is_live))
        market, scale, pools = self.market, self.market.quality.scale, self._run.pools
        heights = [*map(len, self._before[6:]), market.layout.size * self._run.keeps_observations]
        round, quality, estimate, size, positives, belief = before[:6]
        tastes, codes, buyers, shown, pool = np.split(before[6:], np.cumsum(heights))
        price, window, sold, _, *action = after
        shift, stretch = tastes if len(tastes) else (0 * price, 0 * price + 1)
        number = pools.strides @ (pool if len(pool) else codes[: pools.length])
        ratings = scale[codes.astype(np.intp)].sum(axis=0) + buyers.sum(axis=0)
        number, window = number.astype(np.intp), window.astype(np.intp)
        return Record(
            stream=self._first_stream + stream,
            clock=min(self._clock, self._run.rounds) - len(log) + turn,
            sold=sold,
            mean_rating=ratings / market.attention,
            belief_error=(estimate - scale[0] - np.ptp(scale) * quality) ** 2,
            observation=shown.T.astype(np.float32),
            action=np.transpose(action[: market.actions.width]),
            rounds=Rounds(
                round,
                quality,
                shift,
                stretch,
                estimate,
                number,
                size,
                positives,
                belief,
                price,
                window,
            ),
        ), left
