"""Many copies of a game, or of a seat in one, with the random numbers that drive them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from conf_gym import meter
from conf_gym.core.batch import Batch
from conf_gym.core.compiler import for_arguments, handle_maker
from conf_gym.rivals.description import Game
from conf_gym.rivals.observations import ObservationNumbers
from conf_gym.rivals.round import (
    new_games,
    observe,
    play_and_observe,
    reviews_a_round,
    start_episodes,
)
from conf_gym.rivals.seat import Seat


class GameBatch(Batch):
    """Its actions and observations go by seller, and then by copy."""

    _PACKED: tuple[str, ...] = "_handle", "_play"

    def __init__(self, game: Game, size: int, extra_noise_rows: int = 0) -> None:
        super().__init__(game, size, reviews_a_round(game) + extra_noise_rows)
        self.game, self.games = game, new_games(game, self.size)
        self._shape = len(game.sellers), self.size, game.observation_size

    @staticmethod
    def bytes_each(market: Any, rounds: int = 0) -> int:
        return 50 + len(market.sellers) * (100 + 8 * market.attention + 8 * market.observation_size)

    @property
    def episode_rounds(self) -> np.ndarray:
        return self.games.state.round

    @property
    def episode_revenue(self) -> np.ndarray:
        return self.games.state.total_profit

    def observe(self) -> np.ndarray:
        return self.observe_all()

    def observe_all(self) -> np.ndarray:
        observations = np.empty(self._shape, np.float32)
        observe(self._handle, observations)
        return observations

    def step(self, actions: np.ndarray) -> np.ndarray:
        self.games.actions[:] = actions
        return self._play_turn(self._next_turn())

    def run_compiled(self, loop: Callable[..., int], rounds: int, *arguments: Any) -> int:
        """Let a compiled learner play at most `rounds`, with no reset. Returns how many it did.

        It is called as `loop(handle, choices, noise, *arguments)`, and returns that number. In
        its round `t` it writes `handle[0].actions`, calls `play_round(handle[0], choices[t],
        noise[t])`, and may then read the rewards and call `write_observations`.
        """
        choices = self._customers.random((rounds, self.size))
        noise = self._customers.random((rounds, *self._noise.shape[1:]))
        if reading := meter.reading:
            reading.note_step(self, [])
        played = loop(self._handle, choices, noise, *arguments)
        if reading:
            reading.reported += played * self.size
        return played

    def _play_turn(self, turn: int) -> np.ndarray:
        observations = np.empty(self._shape, np.float32)
        self._play(self._handle, self._tastes[turn], self._noise[turn], observations)
        return observations

    def _start(self, rng: np.random.Generator, places: np.ndarray) -> None:
        if not self.started:
            self._pack()
        needed = self.game.observed_ratings + self.game.observed_prices
        uniforms = self._draw_starts(rng, places, needed)
        start_episodes(self.games, places, uniforms.T)

    def _pack(self) -> None:
        self._handle = handle_maker(self.games)(self.games)
        example = self._tastes[0], self._noise[0], np.empty(self._shape, np.float32)
        self._play = for_arguments(play_and_observe, self._handle, *example)


class SeatBatch(GameBatch):
    """Its actions and observations are the seated seller's. The rivals play their tables."""

    _PACKED = (*GameBatch._PACKED, "_own_profit")
    _observed: np.ndarray  # by every seller, for the coming round

    def __init__(self, seat: Seat, size: int) -> None:
        # For each rival: its actions, or else the cumulative probabilities of its levels.
        self._rivals = {
            rival: table.cumsum(axis=1) if table.ndim == 2 else table
            for rival, table in enumerate(seat.arrays)
            if table is not None
        }
        draws = any(table.ndim == 2 for table in self._rivals.values())
        super().__init__(seat.game, size, len(seat.tables) if draws else 0)
        self.market, self.seller = seat, seat.seller
        self._numbers = ObservationNumbers(seat.game)

    @property
    def episode_revenue(self) -> np.ndarray:
        return self._own_profit

    def observe(self) -> np.ndarray:
        return self._observed[self.seller].copy()

    def step(self, actions: np.ndarray) -> np.ndarray:
        turn, played = self._next_turn(), self.games.actions
        played[self.seller] = actions.ravel()
        for rival, table in self._rivals.items():
            entries = table[self._numbers.of(self._observed[rival])] if len(table) > 1 else table
            if table.ndim == 2:
                uniforms = self._noise[turn, -1 - rival, :, None] * entries[:, -1:]
                entries = (uniforms >= entries[:, :-1]).sum(axis=1)
            played[rival] = entries
        self._observed = self._play_turn(turn)
        return self.observe()

    def step_one(self, action: float) -> tuple[np.ndarray, tuple[float, float, bool]]:
        """For a batch of one: the observation, and the reward, the price and whether it sold."""
        observation, state = self.step(np.array(action))[0], self.games.state
        reward, price = state.rewards.item(self.seller), state.prices.item(self.seller)
        return observation, (reward, price, state.chosen.item() == self.seller)

    def _start(self, rng: np.random.Generator, places: np.ndarray) -> None:
        super()._start(rng, places)
        self._observed = self.observe_all()

    def _pack(self) -> None:
        super()._pack()
        self._own_profit = self.games.state.profits[self.seller]
