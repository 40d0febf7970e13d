"""Many copies of a market, with the random numbers that drive them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.dynamics import entries
from conf_gym.dynamics.rules import POOL, rules_of
from conf_gym.dynamics.state import empty_state, with_room
from conf_gym.market import Market
from conf_gym.market.limits import MAX_BATCH_BYTES, MAX_ENVS

# Random numbers are drawn ahead in blocks: long enough to hide NumPy's overhead, yet in cache.
BLOCK_NUMBERS = 2**16
BLOCK_ROUNDS = 250


def bytes_per_market(market: Market, rounds: int = 0) -> int:
    """Roughly the memory of one market after `rounds`, with its observation and noise."""
    remembered = max(market.reach, market.attention, rounds if "pool" in market.windows else 0)
    per_review = 18 if market.self_selection else 2
    return 150 + per_review * remembered + 25 * market.attention + 16 * market.layout.size


class Batch:
    """Markets that advance together.

    Every round uses the same amount of randomness whatever the actions, so two policies on one
    seed meet the same customers.
    """

    def __init__(self, market: Market, size: int) -> None:
        most = min(MAX_ENVS, MAX_BATCH_BYTES // bytes_per_market(market))
        self.size = checks.integer("num_envs", size, 1, most)
        self.market = market
        self.rules = rules_of(market)
        self._observation_shape = (self.size, market.layout.size)
        numbers_per_round = self.size * (1 + self.rules.noise_rows)
        self._block = min(max(BLOCK_NUMBERS // numbers_per_round, 1), BLOCK_ROUNDS)
        self._tastes = np.zeros((self._block, self.size))
        self._noise = np.zeros((self._block, self.rules.noise_rows, self.size))
        self._actions = np.zeros((2, self.size))
        self._turn = self._block
        self.started = False

    def reset(self, rng: np.random.Generator, which: np.ndarray | None = None) -> None:
        """Start new episodes in the markets of the boolean mask `which`, by default in all."""
        rules, count = self.rules, self.size if which is None else int(which.sum())
        fresh = empty_state(rules, count)
        buyers = np.empty((rules.backlog * rules.self_selection, count))
        if rules.self_selection:
            self.market.taste.draw(rng, buyers)
        backlog_noise = rng.random((rules.backlog_drawn, count))
        entries.start(rules, fresh, backlog_noise, buyers, rng.random((rules.noise_rows, count)))
        if count == self.size:
            # Drawing takes much of a step's time, and SFC64 is NumPy's fastest generator.
            self._customers = np.random.Generator(np.random.SFC64(rng.integers(2**63)))
            self.state, self._turn, self.started = fresh, self._block, True
            self._pack()
        else:
            for array, new in zip(self.state, fresh, strict=True):
                if new.ndim == 1:
                    array[which] = new
                else:
                    array[: len(new), which] = new

    def observe(self) -> np.ndarray:
        observations = np.empty(self._observation_shape, np.float32)
        entries.look(self._handle, observations)
        return observations

    def step(self, actions: np.ndarray) -> np.ndarray:
        """Play checked actions, a row for each market. The outcome is left in `state`."""
        turn = self._next_turn()
        self._actions[: actions.shape[1]] = actions.T
        observations = np.empty(self._observation_shape, np.float32)
        entries.step(self._handle, turn, observations)
        return observations

    def step_one(self, price: float, window: float) -> tuple[np.ndarray, tuple[float, float, bool]]:
        """For a batch of one: the observation, and the reward, the price and whether it sold."""
        turn = self._next_turn()
        observation = np.empty(self._observation_shape[1], np.float32)
        return observation, self._step_one(self._handle, turn, observation, price, window)

    def tally_step(self, actions: np.ndarray, tally: np.ndarray) -> None:
        """Play checked actions, and write the round's sums to `tally`."""
        turn = self._next_turn()
        self._actions[: actions.shape[1]] = actions.T
        no_strides = np.zeros(0, np.int64)
        entries.run(self._handle, turn, tally[None], np.zeros((0, 0)), no_strides, no_strides)

    def tally_table(
        self, table: np.ndarray, strides: tuple[np.ndarray, np.ndarray], tallies: np.ndarray
    ) -> None:
        """Play a round for each row of `tallies`, with actions from the columns of `table`."""
        while len(tallies):
            turn = self._next_turn()
            rounds = min(len(tallies), self._block - turn)
            entries.run(self._handle, turn, tallies[:rounds], table, *strides)
            self._turn, tallies = turn + rounds, tallies[rounds:]

    @cached_property
    def _step_one(self) -> Callable[..., tuple[float, float, bool]]:
        return entries.direct_step_one(self._handle)

    def _next_turn(self) -> int:
        turn = self._turn
        if turn == self._block:
            self._draw_block()
            turn = 0
        self._turn = turn + 1
        return turn

    def _draw_block(self) -> None:
        self.market.taste.draw(self._customers, self._tastes)
        self._customers.random(out=self._noise)
        if self.rules.cold_start and POOL in self.rules.windows:
            roomy = with_room(self.state, int(self.state.size.max()) + self._block)
            if roomy is not self.state:
                self.state = roomy
                self._pack()

    def _pack(self) -> None:
        self._handle = entries.pack(
            self.rules, self.state, self._actions, self._tastes, self._noise
        )

    def __getstate__(self) -> dict[str, Any]:
        compiled = ("_handle", "_step_one")
        return {name: value for name, value in vars(self).items() if name not in compiled}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        if self.started:
            self._pack()
