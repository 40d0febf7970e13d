"""A plan as tables, the agent that follows it, and what that agent remembers.

Throughout the learner, a price is a share of the price range and a rating a share of its scale.

A sale has a *cost*: the future revenue that is lost when its review changes the display. That is
negative where the reviews are bad. The agent looks up the cost, then the best price at that cost.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.learners.interface import Arrays, StoredAgent
from baselines.learners.training import EnvView
from conf_gym.core.description import as_batch

MOST_RATINGS = 32  # older ones in a longer display are ignored
# The shifts of the taste that are told apart, in standard deviations over episodes.
SHIFTS = np.linspace(-2.5, 2.5, 41)
SHIFT_PRIOR = np.exp(-(SHIFTS**2) / 2) / np.exp(-(SHIFTS**2) / 2).sum()
# The grids of the tables, in units of the price range. Stored agents rest on them.
REACH = 2
COSTS = MARKUPS = np.linspace(-REACH, REACH, 1025)


@dataclass(frozen=True)
class PricingLayout:
    """Where things stand in an observation and an action."""

    size: int
    seen: int
    lowest_rating: float
    highest_rating: float
    pool_start: int
    pool_length: int  # 0 if the pool is not observed
    sale_start: int  # 0 if the last sale is not observed
    price_levels: int  # 0 if prices are continuous
    windows: int  # 0 if there is no choice

    @classmethod
    def of(cls, view: EnvView) -> Self:
        space, columns = view.observation_space, view.columns
        pool = list(columns.get("pool", ()))
        return cls(
            size=space.shape[0],
            seen=min(len(columns["ratings"]), MOST_RATINGS),
            lowest_rating=float(space.low[0]),
            highest_rating=float(space.high[0]),
            pool_start=int(pool[0]) if len(pool) else 0,
            pool_length=len(pool),
            sale_start=int(columns.get("sale", [0])[0]),
            price_levels=view.price_levels,
            windows=view.window_count if view.action_space.shape == (2,) else 0,
        )

    def __post_init__(self) -> None:
        counts = self.size, self.seen, self.pool_start, self.pool_length, self.sale_start
        if any(type(n) is not int or n < 0 for n in (*counts, self.price_levels, self.windows)):
            raise ValueError("its layout must count in whole numbers")
        sale_end = self.sale_start + 2 if self.sale_start else 0
        if (
            not self.seen
            or max(self.seen, self.pool_start + self.pool_length, sale_end) > self.size
        ):
            raise ValueError("its layout must lie within an observation")
        if not self.lowest_rating < self.highest_rating:
            raise ValueError("its lowest rating must be below its highest")

    def ratings(self, observations: np.ndarray) -> np.ndarray:
        return self._shares(observations[:, : self.seen])

    def pool(self, observations: np.ndarray) -> np.ndarray:
        return self._shares(observations[:, self.pool_start : self.pool_start + self.pool_length])

    def newest_review(self, observations: np.ndarray) -> np.ndarray:
        """After a sale, the buyer's. Under a window whose pool is hidden, it may be older."""
        return self._shares(observations[:, self.pool_start])

    def last_sale(self, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether the last round sold, and its price."""
        start = self.sale_start
        return observations[:, start] > 0.5, (observations[:, start + 1] + 1) / 2

    def actions(self, prices: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """A batch of actions. `windows` are places among the choices."""
        if self.price_levels:
            levels = np.rint(prices * (self.price_levels - 1)).astype(np.int64)
            return np.stack([levels, windows], axis=1) if self.windows else levels
        actions = np.empty((len(prices), 2 if self.windows else 1), np.float32)
        actions[:, 0] = 2 * prices - 1
        if self.windows:
            actions[:, 1] = (2 * windows + 1) / self.windows - 1
        return actions

    def _shares(self, ratings: np.ndarray) -> np.ndarray:
        return (ratings - self.lowest_rating) / (self.highest_rating - self.lowest_rating)


class Quality(NamedTuple):
    """A quality that is drawn anew, as low or high, at `rate` a round. Fields may be arrays."""

    low: Any
    high: Any
    rate: Any

    def updated(self, belief: Any, review: Any) -> tuple[Any, Any]:
        """The belief that it is high after a review of 0 or 1, and that review's probability."""
        if_high = belief * (1 - review + (2 * review - 1) * self.high)
        probability = if_high + (1 - belief) * (1 - review + (2 * review - 1) * self.low)
        return if_high / probability, probability

    def drifted(self, belief: Any) -> Any:
        """The belief a round later."""
        return belief + self.rate * (0.5 - belief)


class Memory(NamedTuple):
    """What an agent that observes its sales keeps track of. There is a row for each env."""

    ratings: np.ndarray  # those seen, then the older ones that sales have pushed out of sight
    beliefs: np.ndarray  # that the quality is high
    shift_beliefs: np.ndarray  # for each of SHIFTS

    @classmethod
    def blank(cls, envs: int, places: int) -> "Memory":
        """A fresh memory. Unseen reviews count as bad, since a low price sells and reveals one."""
        return cls(np.zeros((envs, places)), np.full(envs, 0.5), np.tile(SHIFT_PRIOR, (envs, 1)))

    def cleared(self, starts: np.ndarray) -> "Memory":
        """A copy that is blank in the rows where an episode starts."""
        copy = Memory(*(part.copy() for part in self))
        for part, blank in zip(copy, Memory.blank(1, self.ratings.shape[1]), strict=True):
            part[starts] = blank
        return copy


def remembered(ratings: np.ndarray, seen: np.ndarray, sold: np.ndarray) -> np.ndarray:
    """The ratings after a round: a sale pushes them down by one."""
    count = seen.shape[1]
    older = np.where(sold[:, None], ratings[:, count - 1 : -1], ratings[:, count:])
    return np.concatenate([seen, older], axis=1)


class Plan(NamedTuple):
    """The tables that an agent acts by. The fields' names are the keys of its stored arrays.

    A *level* is one of some evenly spaced mean ratings. A *pool* is the newest reviews as bits,
    with the newest lowest. An axis of length 1 is one that the plan ignores.
    """

    weights: np.ndarray  # of the ratings in their mean
    estimates: np.ndarray  # by level
    costs: np.ndarray  # by pool, belief and level
    windows: np.ndarray  # likewise: the next window's place among the choices
    prices: np.ndarray  # by level, for each of COSTS
    quality: np.ndarray  # the fields of a Quality
    shift_std: np.ndarray  # 0 unless the taste shifts between episodes
    sale_chances: np.ndarray  # the probability of a sale at each of MARKUPS


class PricingAgent(StoredAgent):
    """Follows a plan. It has a memory only where the market lets it observe its sales."""

    acts_row_by_row = True

    def __init__(self, layout: PricingLayout, plan: Plan) -> None:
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
            memory = memory._replace(shift_beliefs=self._shift_beliefs(memory, sold, prices))
        if starts.any():
            memory = memory.cleared(starts)
        beliefs = memory.beliefs
        if plan.costs.shape[1] > 1:
            quality = Quality(*plan.quality)
            informed, _ = quality.updated(beliefs, layout.newest_review(observations))
            beliefs = quality.drifted(np.where(sold | starts, informed, beliefs))
        return Memory(remembered(memory.ratings, seen, sold), beliefs, memory.shift_beliefs)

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
            shifts = plan.shift_std * (memory.shift_beliefs * SHIFTS).sum(axis=1)
        # Keener customers are the same as a lower cost, with the price raised by as much.
        costs = _nearest(plan.costs[pools, beliefs, levels] - shifts, -REACH, REACH, len(COSTS))
        offsets = np.interp(means, self._levels, plan.estimates) - plan.estimates[levels]
        prices = plan.prices[levels, costs] + shifts + offsets
        return np.minimum(np.maximum(prices, 0), 1), plan.windows[pools, beliefs, levels]

    def _shift_beliefs(self, memory: Memory, sold: np.ndarray, prices: np.ndarray) -> np.ndarray:
        plan = self.plan
        means = (memory.ratings * plan.weights).sum(axis=1)
        markups = prices - np.interp(means, self._levels, plan.estimates)
        markups = markups[:, None] - plan.shift_std * SHIFTS
        probabilities = plan.sale_chances[_nearest(markups, -REACH, REACH, len(MARKUPS))]
        joint = memory.shift_beliefs * np.where(sold[:, None], probabilities, 1 - probabilities)
        return joint / joint.sum(axis=1, keepdims=True)

    def to_stored(self) -> tuple[Arrays, dict[str, Any]]:
        return self.plan._asdict(), asdict(self.layout)

    @classmethod
    def from_stored(cls, arrays: Arrays, description: dict[str, Any]) -> Self:
        layout, plan = PricingLayout(**description), Plan(**arrays)
        _check(layout, plan)
        return cls(layout, plan)


def _nearest(values: np.ndarray, low: float, high: float, count: int) -> Any:
    """The place of each value's nearest point on an even grid."""
    places = (values - low) * ((count - 1) / (high - low)) + 0.5
    return np.minimum(np.maximum(places, 0), count - 1).astype(np.int64)


def _check(layout: PricingLayout, plan: Plan) -> None:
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
    probabilities = np.concatenate([plan.quality[:2], plan.sale_chances])
    if probabilities.min() <= 0 or probabilities.max() >= 1 or not 0 <= plan.quality[2] <= 1:
        raise ValueError("its probabilities must lie between 0 and 1")
