"""Many copies of a storefront, with the random numbers that drive them."""

from collections import deque
from typing import Any

import numpy as np

from conf_gym.core.batch import CROWD, Batch, draw_thriftily
from conf_gym.core.compiler import for_arguments, handle_maker
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.round import (
    NOISE_ROWS,
    Storefronts,
    empty_state,
    play_round,
    rules_of,
    start_episodes,
    write_observations,
)

# Below this size of array, the allocator reuses memory by itself.
LEAST_BYTES = 2**22


class StorefrontBatch(Batch):
    """Storefronts that advance together. The outcome of their last round is in `state`."""

    market: Storefront
    _PACKED = "_handle", "_play_round", "_recycler", "_write_observations", "_first_observation"

    def __init__(self, market: Storefront, size: int) -> None:
        super().__init__(market, size, NOISE_ROWS)
        self.state = empty_state(market, self.size)
        self._observations = np.zeros((self.size, market.observation_size), np.uint8)
        self._actions = np.zeros(self.size, np.int64)

    @staticmethod
    def bytes_each(market: Any, rounds: int = 0) -> int:
        return 150 + 2 * market.products + 28 * market.observation_size

    @property
    def episode_rounds(self) -> np.ndarray:
        return self.state.round

    @property
    def episode_revenue(self) -> np.ndarray:
        return self.state.revenue

    def _start(self, rng: np.random.Generator, places: np.ndarray) -> None:
        if not self.started:
            self._pack()
        uniforms = self._draw_starts(rng, places, self.market.products * self.market.attention + 1)
        start_episodes(self._handle, places, uniforms)

    def observe(self) -> np.ndarray:
        observations = self._recycler.empty()
        self._write_observations(self._handle, observations)
        return observations

    def step(self, actions: np.ndarray) -> np.ndarray:
        self._actions[:] = actions
        self._play_round(self._handle, self._next_turn())
        return self.observe()

    def step_one(self, product: int) -> tuple[np.ndarray, tuple[float, int, bool]]:
        """For a batch of one: the observation, and the reward, the product and whether it sold."""
        self._actions[0] = product
        outcome = self._play_round(self._handle, self._next_turn())
        return self._first_observation.astype(np.float32), outcome

    def _draw_block(self) -> None:
        self.market.taste.draw(self._customers, self._tastes)
        if self.size < CROWD:
            self._customers.random(out=self._noise)
        else:
            draw_thriftily(self._customers, self._noise.reshape(-1, self.size), 0, 1)

    def _pack(self) -> None:
        arrays = self._observations, self._actions, self._tastes, self._noise
        contents = Storefronts(rules_of(self.market), self.state, *arrays)
        self._handle = handle_maker(contents)(contents)
        self._play_round = for_arguments(play_round, self._handle, 0)
        self._recycler = ArrayRecycler((self.size, self.market.observation_size))
        example = np.empty((1, 1), np.float32)
        self._write_observations = for_arguments(write_observations, self._handle, example)
        self._first_observation = self._observations[0]


class ArrayRecycler:
    """Makes uninitialised float32 arrays of one shape. No two that are alive share memory.

    They reuse the memory of those that nobody holds any more: the system clears every page of a
    large new array, which takes longer than the rest of a step.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape, self._is_small = shape, 4 * shape[0] * shape[1] < LEAST_BYTES
        self._spare: deque[np.ndarray] = deque(maxlen=1)

    def empty(self) -> np.ndarray:
        if self._is_small:
            return np.empty(self._shape, np.float32)
        memory = self._spare.pop() if self._spare else np.empty(self._shape, np.float32)
        return np.asarray(_Loan(memory, self._spare))


class _Loan:
    """The base of an array, and so of all its views. It goes only when the last of them does."""

    def __init__(self, memory: np.ndarray, spare: deque[np.ndarray]) -> None:
        self.__array_interface__: dict[str, Any] = memory.__array_interface__
        self._memory, self._spare = memory, spare

    def __del__(self) -> None:
        self._spare.append(self._memory)
