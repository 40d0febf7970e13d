"""A plan as tables, and the agent that follows it.

A sale has a *cost*: the future revenue that is lost when its review changes the display. That is
negative where the reviews are bad. The agent looks up the cost, then the best price at that cost.
"""

from dataclasses import asdict
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.learners.interface import Arrays, StoredAgent
from baselines.learners.pricing.layout import Layout
from baselines.learners.pricing.memory import SHIFTS, Memory, Quality, remembered
from conf_gym.core.description import as_batch

# The grids of the tables, in units of the price range. Stored agents rest on them.
REACH = 2
COSTS = MARKUPS = np.linspace(-REACH, REACH, 1025)


class Plan(NamedTuple):
    """A *level* is one of some evenly spaced mean ratings. A *pool* is the newest reviews as bits,
    with the newest lowest. An axis of length 1 is one that the plan ignores."""

    weights: np.ndarray  # of the ratings in their mean
    estimates: np.ndarray  # by level
    costs: np.ndarray  # by pool, belief and level
    windows: np.ndarray  # likewise: the next window's place among the choices
    prices: np.ndarray  # by level, for each of COSTS
    quality: np.ndarray  # the fields of a Quality
    shift_std: np.ndarray  # 0 unless the taste shifts between episodes
    sale_chances: np.ndarray  # for each of MARKUPS


class PricingAgent(StoredAgent):
    """Has a memory where the market lets it observe its sales, and none elsewhere."""

    acts_row_by_row = True

    def __init__(self, layout: Layout, plan: Plan) -> None:
        self.layout, self.plan = layout, plan
        self.checkpoints: list[tuple[int, PricingAgent]] = []
        self._levels = np.linspace(0, 1, len(plan.estimates))
        self._bits = 2 ** np.arange(len(plan.costs).bit_length() - 1)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        observations = as_batch(self.layout.size, observation)
        memory = self.recall(observations, state and Memory(*state), episode_start)
        actions = self.layout.actions(*self.choose(observations, memory))
        state = tuple(memory) if self.layout.sale_start else None
        return actions if np.ndim(observation) == 2 else actions[0], state

    def recall(self, observations: np.ndarray, memory: Memory | None, starts: Any = None) -> Memory:
        """The memory, brought up to date with the round that led to these observations."""
        layout, plan = self.layout, self.plan
        seen = layout.ratings(observations)
        if not layout.sale_start:
            return Memory(seen, np.empty(0), np.empty(0))
        if memory is None:
            memory, starts = Memory.blank(len(seen), len(plan.weights)), True
        starts = np.broadcast_to(np.asarray(starts, bool), len(seen))
        sold, prices = layout.last_sale(observations)
        if plan.shift_std:
            memory = memory._replace(shift_chances=self._shift_chances(memory, sold, prices))
        if starts.any():
            memory = memory.cleared(starts)
        beliefs = memory.beliefs
        if plan.costs.shape[1] > 1:
            quality = Quality(*plan.quality)
            informed, _ = quality.updated(beliefs, layout.newest_review(observations))
            beliefs = quality.drifted(np.where(sold | starts, informed, beliefs))
        return Memory(remembered(memory.ratings, seen, sold), beliefs, memory.shift_chances)

    def choose(self, observations: np.ndarray, memory: Memory) -> tuple[np.ndarray, np.ndarray]:
        """The prices, and the places of the next windows."""
        plan = self.plan
        pool_count, belief_count, level_count = plan.costs.shape
        means = (memory.ratings * plan.weights).sum(axis=1)
        levels = _nearest(means, 0, 1, level_count)
        pools, beliefs, shifts = np.zeros(len(means), np.int64), 0, 0.0
        if pool_count > 1:
            reviews = self.layout.pool(observations) if self.layout.pool_length else memory.ratings
            pools = (reviews[:, : len(self._bits)] > 0.5) @ self._bits
        if belief_count > 1:
            beliefs = _nearest(memory.beliefs, 0, 1, belief_count)
        if plan.shift_std:
            shifts = plan.shift_std * (memory.shift_chances * SHIFTS).sum(axis=1)
        # Keener customers are the same as a lower cost, with the price raised by as much.
        costs = _nearest(plan.costs[pools, beliefs, levels] - shifts, -REACH, REACH, len(COSTS))
        offsets = np.interp(means, self._levels, plan.estimates) - plan.estimates[levels]
        prices = plan.prices[levels, costs] + shifts + offsets
        return np.minimum(np.maximum(prices, 0), 1), plan.windows[pools, beliefs, levels]

    def _shift_chances(self, memory: Memory, sold: np.ndarray, prices: np.ndarray) -> np.ndarray:
        plan = self.plan
        means = (memory.ratings * plan.weights).sum(axis=1)
        markups = prices - np.interp(means, self._levels, plan.estimates)
        markups = markups[:, None] - plan.shift_std * SHIFTS
        chances = plan.sale_chances[_nearest(markups, -REACH, REACH, len(MARKUPS))]
        joint = memory.shift_chances * np.where(sold[:, None], chances, 1 - chances)
        return joint / joint.sum(axis=1, keepdims=True)

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return self.plan._asdict(), asdict(self.layout)

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        layout, plan = Layout(**description), Plan(**arrays)
        _check(layout, plan)
        return cls(layout, plan)


def _nearest(values: np.ndarray, low: float, high: float, count: int) -> Any:
    """Places on an even grid."""
    places = (values - low) * ((count - 1) / (high - low)) + 0.5
    return np.minimum(np.maximum(places, 0), count - 1).astype(np.int64)


def _check(layout: Layout, plan: Plan) -> None:
    if any(part.dtype.kind not in "fi" or not np.isfinite(part).all() for part in plan):
        raise ValueError("its arrays must hold finite numbers")
    if plan.costs.ndim != 3 or not plan.costs.size:
        raise ValueError("its costs must go by pool, belief and level")
    pools, beliefs, levels = plan.costs.shape
    places = max(plan.weights.size, layout.seen) if layout.sale_start else layout.seen
    shapes = {
        "weights": (places,),
        "estimates": (levels,),
        "windows": plan.costs.shape,
        "prices": (levels, len(COSTS)),
        "quality": (3,),
        "shift_std": (),
        "sale_chances": MARKUPS.shape,
    }
    for name, shape in shapes.items():
        if getattr(plan, name).shape != shape:
            raise ValueError(f"its {name} must have the shape {shape}")
    if pools.bit_count() != 1 or pools.bit_length() - 1 > (layout.pool_length or places):
        raise ValueError("its costs must have a row for each pool that it can tell apart")
    if not layout.sale_start and (beliefs > 1 or plan.shift_std):
        raise ValueError("it can track nothing without observing its sales")
    choices = max(layout.windows, 1)
    if plan.windows.dtype.kind != "i" or not np.isin(plan.windows, range(choices)).all():
        raise ValueError(f"its windows must be whole numbers from 0 to {choices - 1}")
    chances = np.concatenate([plan.quality[:2], plan.sale_chances])
    if chances.min() <= 0 or chances.max() >= 1 or not 0 <= plan.quality[2] <= 1:
        raise ValueError("its chances must lie between 0 and 1")
