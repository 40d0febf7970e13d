"""Backward induction over an episode, with a table kept for some of its stages."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

from conf_gym.exact.limits import NoExactResult
from conf_gym.market.limits import MAX_UPDATES

# Every stage is kept until the tables hold this many numbers. After that, the gaps between kept
# stages grow to this share of the rounds left: far from the end, the tables change slowly.
ALL_KEPT = 2**21
GAP = 1 / 24
SETTLED = 1e-11
# A stage costs as much time as this many states, however few it has.
STAGE_OVERHEAD = 2000

# Given the values after a round, and the rounds left before it: the values before it, and a table.
Step = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]


class Induction:
    """`value` is the episode's total by first state, along the first axis.

    Where every stage is `alike`, it stops as soon as a stage adds the same to every state.
    """

    def __init__(self, step: Step, shape: tuple[int, ...], rounds: int, alike: bool = True) -> None:
        self._rounds, value = rounds, np.zeros(shape)
        tables: dict[int, np.ndarray] = {}
        last_kept = 0
        for left in range(1, rounds + 1):
            later, (value, table) = value, step(value, left)
            settled = False
            if alike:
                added = value - later
                settled = np.ptp(added, axis=0).max() <= SETTLED * np.abs(value).max() / left
                if left * (value.size + STAGE_OVERHEAD) > MAX_UPDATES:
                    raise NoExactResult(
                        f"An episode of {rounds:,} rounds is too long for this market's optimum."
                    )
            is_due = left * table.size <= ALL_KEPT or left - last_kept + 1 > GAP * left
            if is_due or settled or left == rounds:
                tables[left], last_kept = table, left
            if settled:
                value = value + (rounds - left) * added.mean(axis=0)
                break
        self.value, self._kept = value, np.array([*tables])
        self._tables = np.stack([*tables.values()])

    def read(self, round: np.ndarray, *place: Any) -> np.ndarray:
        """The table for each round at `place`, interpolated linearly along every axis."""
        stage = np.interp(self._rounds - round, self._kept, np.arange(len(self._kept)))
        where = np.broadcast_arrays(stage, *place)
        tables = self._tables
        axes = [axis for axis, length in enumerate(tables.shape) if length > 1] or [0]
        tables = tables.reshape([tables.shape[axis] for axis in axes])
        return map_coordinates(tables, [where[axis] for axis in axes], np.float64, 1, "nearest")
