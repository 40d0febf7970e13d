"""Many copies of a market, with the random numbers that drive them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.core.compiler import entry, for_arguments
from conf_gym.core.limits import MAX_BATCH_BYTES, MAX_ENVS
from conf_gym.core.taste import Taste, Uniform

# Numbers are drawn ahead in blocks: long enough to hide NumPy's overhead, yet in cache.
BLOCK_NUMBERS = 2**16
BLOCK_ROUNDS = 250
# With this many markets and rows, drawing would take half of a step. No scenario has these rows.
CROWD, CROWD_ROWS = 2048, 4

# The rows of a round's tally. Each holds a sum and a sum of squares.
MEASURES = REVENUE, PURCHASES, RATING, BELIEF_ERROR = range(4)


class Batch(ABC):
    """Markets that advance together. A kind of market writes the abstract methods.

    Every round uses the same amount of randomness whatever the actions, so two policies on one
    seed meet the same customers: they have common random numbers.
    """

    # What `_pack` makes. A copy makes it anew, since it points into the original's memory.
    _PACKED: tuple[str, ...] = ()
    was_inspected = False  # by `render` or `truth`, which tell more than the observation

    def __init__(self, market: Any, size: int, noise_rows: int) -> None:
        most = min(MAX_ENVS, MAX_BATCH_BYTES // self.bytes_each(market))
        self.size = checks.integer("num_envs", size, 1, most)
        self.market, self.started = market, False
        self.meter_due: int | None = 0
        self._block = self._turn = block_rounds(noise_rows, self.size)
        self._tastes = np.zeros((self._block, self.size))
        self._noise = np.zeros((self._block, noise_rows, self.size))
        self._own: OwnCustomers | None = None
        self._new_rng: np.random.Generator | None = None

    @staticmethod
    @abstractmethod
    def bytes_each(market: Any, rounds: int = 0) -> int:
        """Roughly the memory of one market after `rounds`, with its observation and noise."""

    @property
    @abstractmethod
    def episode_rounds(self) -> np.ndarray:
        """The rounds that each market has played since its reset, updated in place."""

    @property
    @abstractmethod
    def episode_revenue(self) -> np.ndarray:
        """The revenue that each market has earned since its reset, updated in place."""

    @abstractmethod
    def _start(self, rng: np.random.Generator, places: np.ndarray) -> None:
        """Draw the first state of the markets at these places."""

    @abstractmethod
    def observe(self) -> np.ndarray:
        """The observations, as a new array with a row for each market."""

    @abstractmethod
    def step(self, actions: np.ndarray) -> np.ndarray:
        """Play a checked action in each market, and observe."""

    def reset(self, rng: np.random.Generator, which: np.ndarray | None = None) -> None:
        """Start new episodes in the markets of the boolean mask `which`, by default in all."""
        places = np.arange(self.size) if which is None else np.flatnonzero(which)
        if len(places):
            self._start(rng, places)
        if len(places) == self.size:
            self._customers, self._new_rng = stream_from(rng), None
            self._turn, self.started = self._block, True

    def follow(self, rng: np.random.Generator) -> None:
        """From the next round on, every market's customers come from `rng`."""
        self._new_rng, self._own, self._turn = rng, None, self._block

    def set_apart(self, rngs: Mapping[int, np.random.Generator]) -> None:
        """From their next reset on, these markets depend on their own generators alone."""
        rows = self._noise.shape[1]
        most = MAX_BATCH_BYTES // (8 * (1 + rows) * block_rounds(rows, 1))
        checks.integer("num_envs, with a seed for each", self.size, 1, most)
        self._own = self._own or OwnCustomers(self.market.taste, rows, self.size)
        self._own.rngs |= rngs

    def _draw_starts(self, rng: np.random.Generator, places: np.ndarray, count: int) -> np.ndarray:
        """`count` uniform numbers for each place's first state, by its own seed if it has one."""
        uniforms = rng.random((len(places), count))
        if own := self._own:
            for row, place in enumerate(places.tolist()):
                if place in own.rngs:
                    own.rngs[place].random(out=uniforms[row])
                    own.restart(place)
        return uniforms

    def _next_turn(self) -> int:
        """Where the coming round's random numbers stand in the block that was drawn ahead."""
        turn = self._turn
        if turn == self._block:
            if self._new_rng:
                self._customers, self._new_rng = stream_from(self._new_rng), None
            self._draw_block()
            turn = 0
        self._turn = turn + 1
        if self._own:
            self._own.deal(self._tastes[turn], self._noise[turn])
        return turn

    def _draw_block(self) -> None:
        draw_block(self.market.taste, self._customers, self._tastes, self._noise)

    def _pack(self) -> None:  # noqa: B027  (a round in plain NumPy has nothing to pack)
        """Hand the arrays to compiled code."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._PACKED}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(_in_own_memory(saved), meter_due=0)
        if self.started:
            self._pack()


def block_rounds(noise_rows: int, markets: int) -> int:
    if _is_crowded(noise_rows, markets):
        return 1
    return min(max(BLOCK_NUMBERS // (markets * (1 + noise_rows)), 1), BLOCK_ROUNDS)


def stream_from(rng: np.random.Generator) -> np.random.Generator:
    """A generator for the customers. Drawing takes much of a step, and SFC64 is the fastest."""
    return np.random.Generator(np.random.SFC64(rng.integers(2**63)))


def draw_block(
    taste: Taste, rng: np.random.Generator, tastes: np.ndarray, noise: np.ndarray
) -> None:
    """Fill `tastes`, by round and market, and `noise`, by round, row and market."""
    if not _is_crowded(*noise.shape[1:]):
        taste.draw(rng, tastes)
        rng.random(out=noise)
        return
    if isinstance(taste, Uniform):
        draw_thriftily(rng, tastes, taste.low, taste.high)
    else:
        taste.draw(rng, tastes)
    draw_thriftily(rng, noise[0], 0.0, 1.0)


def _is_crowded(noise_rows: int, markets: int) -> bool:
    return markets >= CROWD and noise_rows >= CROWD_ROWS


def draw_thriftily(rng: np.random.Generator, out: np.ndarray, low: float, high: float) -> None:
    """Uniform numbers, of which a market draws the first 16 bits and shares the rest with its row.

    A market's own numbers are as uniform and independent as ever, at a quarter of the draws.
    `out` must be a C-contiguous array of float64.
    """
    rows, markets = out.shape
    bits = rng.bit_generator.random_raw((rows, (markets + 2) // 4 + 1))
    _compiled_join_bits()(bits.view(np.uint16), float(low), float(high), out)


@cache
def _compiled_join_bits() -> Callable[..., None]:
    return for_arguments(_join_bits, np.zeros((1, 4), np.uint16), 0.0, 1.0, np.zeros((1, 1)))


@entry
def _join_bits(parts: np.ndarray, low: float, high: float, out: np.ndarray) -> None:
    """Make each number of `out` from its market's own 16 bits, and 32 that end its row of `parts`.

    With only 48 bits, a fraction cannot round up to 1.
    """
    step = (high - low) / 2**16
    for row in range(len(out)):
        own, numbers = parts[row], out[row]
        first = low + step * (own[-2] / 2**16 + own[-1] / 2**32)
        for market in range(len(numbers)):
            numbers[market] = first + step * own[market]


class OwnCustomers:
    """The customers of markets with a seed of their own: those of a single env on that seed."""

    def __init__(self, taste: Taste, noise_rows: int, markets: int) -> None:
        self._taste, self._block = taste, block_rounds(noise_rows, 1)
        self.rngs: dict[int, np.random.Generator] = {}
        self._streams: dict[int, np.random.Generator] = {}
        self._tastes = np.zeros((markets, self._block))
        self._noise = np.zeros((markets, self._block, noise_rows))
        self._turns = np.zeros(markets, np.int64)
        self._is_own = np.zeros(markets, bool)

    def restart(self, market: int) -> None:
        self._streams[market] = stream_from(self.rngs[market])
        self._turns[market], self._is_own[market] = self._block, True

    def deal(self, tastes: np.ndarray, noise: np.ndarray) -> None:
        """Write these markets' next round over the shared one."""
        own = np.flatnonzero(self._is_own)
        for market in own[self._turns[own] == self._block]:
            self._taste.draw(self._streams[market], self._tastes[market, :, None])
            self._streams[market].random(out=self._noise[market])
            self._turns[market] = 0
        turns = self._turns[own]
        tastes[own], noise[:, own] = self._tastes[own, turns], self._noise[own, turns].T
        self._turns[own] += 1

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(_in_own_memory(saved))


def _in_own_memory(value: Any) -> Any:
    """A value whose arrays can be written. joblib and Dask hand large ones over read-only."""
    if isinstance(value, np.ndarray):
        return value if type(value) is np.ndarray and value.flags.writeable else np.array(value)
    if isinstance(value, dict):
        return {name: _in_own_memory(part) for name, part in value.items()}
    return value._make(map(_in_own_memory, value)) if hasattr(value, "_make") else value
