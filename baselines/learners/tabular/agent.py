"""A policy table: one action for each state, where states are leaves of a tree on features."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.learners.interface import Arrays, StoredAgent
from conf_gym.core.description import as_batch

LEVELS = 61  # a feature is an integer below this. The means of up to 6 binary ratings are exact
MEAN_RATING = 0  # the place of the mean of all the displayed ratings among the features
LONGEST_WAIT = 15  # rounds without a sale are counted up to here
LONGEST_MEMORY = 1024


@dataclass(frozen=True)
class Features:
    """What a state may depend on: summaries of the observation, and of the last few sales.

    Attributes:
        parts: The name and width of each part of an observation, in order.
        low: The least value of each entry.
        high: The greatest.
        remembered_sales: How many sales the memory holds. Without any, there is no memory.
    """

    parts: tuple[tuple[str, int], ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    remembered_sales: int

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `dataclasses.asdict`. Raises `ValueError` if the fields do not fit."""
        parts = tuple((name, width) for name, width in fields["parts"])
        low, high = (tuple(map(float, fields[end])) for end in ("low", "high"))
        sales, widths = fields["remembered_sales"], [width for _, width in parts]
        if (
            not parts
            or parts[0][0] != "ratings"
            or any(type(w) is not int or w < 0 for w in widths)
        ):
            raise ValueError("its parts must start with the ratings, and have whole widths")
        if not 0 < sum(widths) == len(low) == len(high) or not np.isfinite([low, high]).all():
            raise ValueError("it must have finite bounds for each entry of an observation")
        most = LONGEST_MEMORY if dict(parts).get("sale") == 2 else 0
        if type(sales) is not int or not 0 <= sales <= most:
            raise ValueError(f"it can remember 0 to {most} sales, not {sales!r}")
        return cls(parts, low, high, sales)

    @property
    def count(self) -> int:
        return self._weights.shape[1]

    @property
    def shown(self) -> int:
        """How many of the features, the first, are of the displayed ratings."""
        return len(_lengths(self.parts[0][1]))

    def blank_memory(self, rows: int) -> np.ndarray:
        """A row holds the newest rating after each of the last sales, then the price of the last
        sale and the rounds since. All are on a scale of 0 to 1."""
        blank = [0.5] * self.remembered_sales + [0.5, 0.0] if self.remembered_sales else []
        return np.tile(blank, (rows, 1))

    def read(self, observations: np.ndarray, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features of a batch of observations, and the memory once it has taken them in."""
        low, span = self._scale
        entries = (observations - low) / span
        if self.remembered_sales:
            memory = self._remember(entries, memory)
            entries = np.concatenate([entries, memory], axis=1)
        # Just over a half, so that the last bit of a sum never decides a tie.
        levels = entries @ self._weights + 0.5001
        return np.minimum(np.maximum(levels, 0), LEVELS - 1).astype(np.uint8), memory

    def _remember(self, entries: np.ndarray, memory: np.ndarray) -> np.ndarray:
        sale = self._sale_column
        after_sale, waiting = np.zeros_like(memory), memory.copy()
        after_sale[:, 0] = entries[:, 0]
        after_sale[:, 1:-2] = memory[:, :-3]
        after_sale[:, -2] = entries[:, sale + 1]
        waiting[:, -1] = np.minimum(memory[:, -1] + 1 / LONGEST_WAIT, 1)
        return np.where(entries[:, sale, None] > 0.5, after_sale, waiting)

    @cached_property
    def _scale(self) -> tuple[np.ndarray, np.ndarray]:
        span = np.subtract(self.high, self.low)
        return np.array(self.low), np.where(span > 0, span, 1)

    @cached_property
    def _sale_column(self) -> int:
        names, widths = zip(*self.parts, strict=True)
        return sum(widths[: names.index("sale")])

    @cached_property
    def _weights(self) -> np.ndarray:
        """A column for each feature, which is the mean of a run of entries."""
        remembered = [("ratings", self.remembered_sales), ("last sale", 2)]
        runs, start = [], 0
        for name, width in (*self.parts, *(remembered if self.remembered_sales else ())):
            if name in ("ratings", "pool"):
                runs += [(start, length) for length in _lengths(width)]
            else:
                runs += [(start + place, 1) for place in range(width)]
            start += width
        weights = np.zeros((start, len(runs)))
        for feature, (first, length) in enumerate(runs):
            weights[first : first + length, feature] = (LEVELS - 1) / length
        return weights


def _lengths(width: int) -> list[int]:
    """How many of the newest ratings to average: all, then 1 to 8, then powers of two."""
    shorter = [*range(1, 9), *(2**power for power in range(4, width.bit_length()))]
    return [width, *(length for length in shorter if length < width)] if width else []


class Split(NamedTuple):
    """The part of `state` where `feature` is above `level` becomes a new state, the last."""

    state: int
    feature: int
    level: int


class StateTree:
    """The leaves of a decision tree: what the splits, made in order, leave of a single state."""

    def __init__(self, features: int, splits: Iterable[Split] = ()) -> None:
        self.splits = tuple(splits)
        self.count = len(self.splits) + 1
        admits = np.ones((features, LEVELS, self.count), bool)
        for new, (state, feature, level) in enumerate(self.splits, 1):
            admits[:, :, new] = admits[:, :, state]
            admits[feature, : level + 1, new] = False
            admits[feature, level + 1 :, state] = False
        # A bit for each state. Looking these up is far quicker in NumPy than walking the tree.
        self._admits = np.packbits(admits, axis=2).reshape(features * LEVELS, -1)
        self._starts = LEVELS * np.arange(features)[:, None]

    def of(self, features: np.ndarray) -> np.ndarray:
        """The state of each row of features."""
        admitted = np.bitwise_and.reduce(self._admits.take(features.T + self._starts, axis=0))
        return np.unpackbits(admitted, axis=1).argmax(axis=1)

    def after(self, splits: Iterable[Split]) -> "StateTree":
        return StateTree(len(self._starts), (*self.splits, *splits))


class TabularAgent(StoredAgent):
    """Takes `actions[state]`. Where it remembers sales, its memory is `predict`'s state."""

    acts_row_by_row = True

    def __init__(self, features: Features, states: StateTree, actions: np.ndarray) -> None:
        self.features, self.states, self.actions = features, states, actions
        self.checkpoints: list[tuple[int, TabularAgent]] = []

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, np.ndarray | None]:
        observations = as_batch(len(self.features.low), observation)
        memory = self.features.blank_memory(len(observations))
        if state is not None:
            starts = np.reshape(False if episode_start is None else episode_start, (-1, 1))
            memory = np.where(starts, memory, state)
        features, memory = self.features.read(observations, memory)
        actions = self.actions[self.states.of(features)]
        return (
            actions if np.ndim(observation) == 2 else actions[0],
            memory if self.features.remembered_sales else None,
        )

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        splits = np.array(self.states.splits, np.int64).reshape(-1, 3)
        return {"splits": splits, "actions": self.actions}, asdict(self.features)

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        features = Features.from_json(description)
        splits, actions = arrays["splits"], arrays["actions"]
        if splits.dtype.kind != "i" or splits.shape[1:] != (3,):
            raise ValueError("its splits must be rows of three integers")
        limits = [(new, features.count, LEVELS - 1) for new in range(1, len(splits) + 1)]
        if (splits < 0).any() or (splits >= np.reshape(limits, (-1, 3))).any():
            raise ValueError("each split must name an earlier state, a feature and a level")
        shapes = [(len(splits) + 1, *action) for action in ((), (1,), (2,))]
        is_numeric = actions.dtype.kind in "fi" and np.isfinite(actions).all()
        if not is_numeric or actions.shape not in shapes:
            raise ValueError("it must have one finite action for each state")
        return cls(features, StateTree(features.count, map(Split._make, splits.tolist())), actions)
