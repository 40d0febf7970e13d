"""The random numbers of the coming rounds: a taste and rows of noise for each market."""

import numpy as np

from conf_gym.dynamics.compiler import entry
from conf_gym.market.taste import Taste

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


def draw_noise(rng: np.random.Generator, out: np.ndarray) -> None:
    """Fill `out` with uniform numbers, by round, row and market.

    In a crowd, each market draws only a number's first 16 bits, and shares the rest with its row.
    A market's own numbers are as uniform and independent as ever, at a quarter of the draws.
    """
    _, rows, markets = out.shape
    if not _is_crowded(rows, markets):
        rng.random(out=out)
        return
    leading = rng.bit_generator.random_raw((rows, -(-markets // 4))).view(np.uint16)
    # Single precision, so that the sum is exact and stays below 1.
    _join_bits(leading, rng.random(rows, np.float32), out[0])


def _is_crowded(noise_rows: int, markets: int) -> bool:
    return markets >= CROWD and noise_rows >= CROWD_ROWS


@entry
def _join_bits(leading: np.ndarray, trailing: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        own, shared, numbers = leading[row], np.float64(trailing[row]), out[row]
        for market in range(len(numbers)):
            numbers[market] = (own[market] + shared) * 2.0**-16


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
