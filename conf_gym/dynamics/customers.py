"""The random numbers of the coming rounds: a taste and rows of noise for each market."""

from collections.abc import Callable
from functools import cache

import numpy as np

from conf_gym.dynamics.compiler import entry, for_arguments
from conf_gym.market.taste import Taste, Uniform

# Numbers are drawn ahead in blocks: long enough to hide NumPy's overhead, yet in cache.
BLOCK_NUMBERS = 2**16
BLOCK_ROUNDS = 250
# With this many markets and rows, drawing would take half of a step. No scenario has these rows.
CROWD, CROWD_ROWS = 2048, 4


def block_rounds(noise_rows: int, markets: int) -> int:
    if _is_crowded(noise_rows, markets):
        return 1
    return min(max(BLOCK_NUMBERS // (markets * (1 + noise_rows)), 1), BLOCK_ROUNDS)


def stream_from(rng: np.random.Generator) -> np.random.Generator:
    """Drawing takes much of a step's time, and SFC64 is NumPy's fastest generator."""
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
    """A row's last two parts are the shared ones. With 48 bits, a fraction stays below 1."""
    step = (high - low) / 2**16
    for row in range(len(out)):
        own, numbers = parts[row], out[row]
        first = low + step * (own[-2] / 2**16 + own[-1] / 2**32)
        for market in range(len(numbers)):
            numbers[market] = first + step * own[market]


class OwnCustomers:
    """For markets with a seed of their own. Each meets those of a single env on that seed."""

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
