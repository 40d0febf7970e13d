"""All that scoring knows of a kind of market: the class `ScoredMarket`, and the records it uses.

Each kind subclasses it, so that general code can simulate the market, value a policy's table and
find the optimum without asking which kind it has.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np

from conf_gym.core.limits import NoExactResult
from conf_gym.core.model import Model
from conf_gym.core.tracker import Tracker

LONG_RUN, EPISODE = HORIZONS = "long-run", "episode"
DISCOUNTED = "discounted"  # the horizon that a discount sets

OUT_OF_REACH = "Wrappers may hide part of the observation, or keep actions from the market."
RESTRICTED = "The optimum is over the prices that get through the wrappers."
# Markets are played in batches of at most this many, and about this much memory.
BATCH, BATCH_BYTES = 1024, 2**26

# An optimum counts as attained by a policy that earns all but this share of it.
AGREEMENT = 1e-4

FIGURE_RUNS, FIGURE_ROUNDS = 256, 2000

# A network's rounding can differ with the size of a batch, and a row's place in it.
ROUNDING = 1e-5


class Observations(NamedTuple):
    """Every observation of a market, a row each, in the order of their numbers."""

    rows: np.ndarray
    possible: np.ndarray  # the numbers of those that can occur
    number: Callable[[np.ndarray], np.ndarray]


class Averages(NamedTuple):
    """A policy's means a round. A measure that has no meaning in a market is `None`."""

    revenue: float
    purchase_rate: float
    customer_surplus: float | None = None
    mean_rating: float | None = None
    belief_error: float | None = None


class TableValue(NamedTuple):
    """The exact score of a policy's table."""

    averages: Averages
    stuck: str | None = None  # where the long run ends up, if that is far from a usual episode


class Outcomes(NamedTuple):
    """What came of some logged rounds. Each array has an entry for each of them."""

    reward: np.ndarray
    sold: np.ndarray
    sale_probability: np.ndarray
    price: np.ndarray
    mean_rating: np.ndarray | None = None
    belief_error: np.ndarray | None = None
    surplus: Callable[[], np.ndarray] | None = None  # the customer's mean, worked out on demand


@dataclass(frozen=True)
class Regret:
    """What a round gives up against the optimum, by a solver's values for the true state.

    Any policy's revenue is `optimum` less its mean regret, to within the numerical `error`. The
    values act as a control variate: that estimate has far less sampling noise than the rewards.
    """

    optimum: float
    error: float
    of: Callable[[np.ndarray, Outcomes], np.ndarray]  # given logged rounds, and their outcomes
    runs: int  # how many make a precise score, if the policy is quick
    extras: Any = None  # what a batch must log besides. It is sent to worker processes
    method: str = "as the optimum less regret"  # for a score's note


@dataclass(frozen=True)
class Optimum:
    """The most that a policy can earn. Unless it is `attainable`, `revenue` is an upper bound."""

    revenue: float
    attainable: bool
    # Gives the best policy known, with its revenue or else `None`.
    best_policy: Callable[[], tuple[Any, float | None]]
    regret: Regret | None = None
    # It has less sampling noise, but holds only for a policy that sees just its observations.
    uninformed_regret: Regret | None = None
    is_restricted: bool = False  # to the actions that wrappers let through
    may_be_out_of_reach: bool = False  # behind wrappers, for all that play has shown

    @property
    def note(self) -> list[str]:
        if self.may_be_out_of_reach:
            return [OUT_OF_REACH]
        return [RESTRICTED] if self.is_restricted else []


class Reach(NamedTuple):
    """The market's actions that get through some wrappers: a set of rows, or else a box."""

    action_set: np.ndarray | None
    low: np.ndarray
    high: np.ndarray

    def holds(self, actions: np.ndarray) -> bool:
        """Whether all these actions, a row each, are among them."""
        if self.action_set is None:
            return bool(
                ((actions >= self.low - ROUNDING) & (actions <= self.high + ROUNDING)).all()
            )
        return {*map(tuple, np.unique(actions, axis=0))} <= {*map(tuple, self.action_set)}


class ActionDistribution(NamedTuple):
    """The random action that reaches the market, for each of a batch of observations.

    A discrete one has `probabilities`, with a row over the `action_set` for each observation. In a
    continuous one, each coordinate is drawn on its own and then clipped between `low` and `high`.
    `cdf(points, coordinate)` is that of the draw, and takes a column of points by observation.
    """

    action_set: Any = None
    probabilities: Any = None
    cdf: Any = None
    low: Any = None
    high: Any = None

    def clipped_cdf(self, points: np.ndarray, coordinate: int) -> np.ndarray:
        """The probability of an action below each point."""
        low, high = self.low[coordinate], self.high[coordinate]
        below = self.cdf(points.clip(low, high), coordinate)
        return np.where(points <= low, 0, np.where(points > high, 1, below))


# A policy that samples: given the numbers of some observations, its distribution there.
DistributionsAt = Callable[[np.ndarray], ActionDistribution]


class Profile(NamedTuple):
    """A policy's prices and time by the mean displayed rating, as figures draw them."""

    rating: np.ndarray
    price: np.ndarray
    time: np.ndarray  # its share of the rounds
    shown: np.ndarray | None = None  # that share by group of customers, and by rating


class LoggedBatch(ABC):
    """Copies of a market, and a log of each round with a row for each quantity."""

    batch: Any  # as the market's envs hold one

    @abstractmethod
    def reset(self, rng: np.random.Generator, which: np.ndarray | None) -> None:
        """Start new episodes in the markets of the mask `which`, or else in all."""

    @abstractmethod
    def before_round(self) -> list[np.ndarray]:
        """The log's rows of the state. They may be views, which the round then changes."""

    @abstractmethod
    def after_round(self) -> list[np.ndarray]:
        """The log's rows of the outcome. This is called once after every round."""

    def watch(self, batch: Any, rng: np.random.Generator) -> None:
        """Log this batch, already started, from now on. A kind with a `Regret` must write it."""
        raise NotImplementedError


class ScoredMarket(ABC):
    """A market as scoring sees it.

    A kind of market must write the abstract methods. The others add exact scores and speed.

    A *table* is a policy with one action for each observation, in the market's own form.
    """

    default_horizon = LONG_RUN
    without_long_run: str | None = None  # what kind of market this is, if it has no long run
    warm_up_rounds = 0

    def __init__(self, description: Any) -> None:
        self.description = description
        self.observation_space = description.observation_space
        self.action_space = description.action_space
        # Equal for two markets in which each action means the same.
        self.action_meaning = f"a {description.noun}'s {self.action_space}"

    @abstractmethod
    def new_batch(self, size: int, streams: slice, extras: Any) -> LoggedBatch:
        """`size` copies, of which `streams` are logged, with what a `Regret`'s `extras` ask."""

    @abstractmethod
    def outcomes(self, log: np.ndarray) -> Outcomes:
        """What came of the rounds in a `LoggedBatch`'s log, which has a column for each."""

    @abstractmethod
    def optimum(self, rounds: int | None) -> Optimum:
        """The optimum over `rounds` or the long run. Raises `NoExactResult` if none is known."""

    def list_observations(self, most: int | None = None) -> Observations:
        """Every observation, for making a table. Raises `NoExactResult` if they are too many."""
        raise NoExactResult("This kind of market has no exact scores.")

    def table(self, actions: np.ndarray) -> Any:
        """The table of a policy that takes these actions, a row for each listed observation."""
        return actions

    def random_table(self, distributions_at: DistributionsAt) -> Any:
        """The table of a policy that samples its actions from stated distributions."""
        raise NoExactResult("This kind of market has no exact scores for policies that sample.")

    def own_table(self, policy: Any) -> Any:
        """The table of one of our own policies, or `None` if it does not know one."""
        return None

    def require_exact(self) -> None:  # noqa: B027  (most kinds rule nothing out)
        """Raises `NoExactResult` if no table could be valued, which spares making one."""

    def value(self, table: Any, rounds: int | None, episode: int) -> TableValue:
        """A table's exact score over `rounds`, or else in the long run.

        The long run is called stuck if it is far from what episodes of `episode` rounds show.
        """
        raise NotImplementedError

    def model(self) -> Model:
        """The market as an MDP. Raises `NoExactResult` if its states are infinite or too many."""
        raise NoExactResult("This kind of market has no model of its states.")

    def tracker(self) -> Tracker:
        """Follows a live market through the `model`, or raises `NoExactResult`."""
        return Tracker(self.model())

    def discounted_value(self, table: Any, discount: float) -> Averages | None:
        """A table's discounted score if that is known without the `model`, and so at any size."""
        return None

    def as_played(self, policy: Any) -> Any:
        """One of this market's policies, in the actions of the market that `within` narrowed."""
        return policy

    def within(self, reach: Reach) -> "ScoredMarket | None":
        """This market with only those actions, or `None` if its optimum is not known."""
        low, high = action_bounds(self.action_space)
        if reach.action_set is None:
            is_whole = np.allclose([reach.low, reach.high], [low, high], 0, ROUNDING)
        else:
            is_finite = not isinstance(self.action_space, gym.spaces.Box)
            is_whole = is_finite and len(np.unique(reach.action_set, axis=0)) == np.prod(
                high - low + 1
            )
        return self if is_whole else None

    def can_show(self, observations: np.ndarray) -> bool:
        """Whether these could be the market's own observations, unchanged by any wrapper."""
        return all(each in self.observation_space for each in observations)

    def batch_size(self, rounds: int) -> int:
        """How many copies to play at once."""
        return BATCH

    def figure_size(self, episode: int) -> tuple[int, int]:
        """The runs, and the rounds of each, that are enough for a figure though not for a score."""
        return FIGURE_RUNS, min(episode, FIGURE_ROUNDS)

    def profile(self, logs: Iterable[np.ndarray]) -> Profile:
        """The profile of the rounds in these logs."""
        outcomes = self.outcomes(np.hstack([*logs]))
        price, rating = outcomes.price, outcomes.mean_rating
        time = np.full(len(price), 1 / len(price))
        return Profile(np.zeros(len(price)) if rating is None else rating, price, time)

    def table_profile(self, table: Callable[[], Any]) -> Profile:
        """A table's profile, with no sampling. `table` is called only if it would be of use."""
        raise NoExactResult("This kind of market's figures are simulated.")

    def known_optimum(self, rounds: int | None) -> Optimum | None:
        with suppress(NoExactResult):
            return self.optimum(rounds)
        return None

    def runs_without_regret(self, rounds: int) -> int:
        """How many runs make a precise score where no solver helps, if the policy is quick."""
        return 2 * BATCH

    def act_alike(self, observations: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
        """Whether two rows of actions for each observation differ by no more than rounding."""
        return np.array_equal(first, second)


@runtime_checkable
class Tallying(Protocol):
    """A market that can sum its rounds in compiled code, which makes `simulate` much quicker."""

    def can_tally(self, table: Any) -> bool: ...

    def tally(
        self, size: int, rng: np.random.Generator, tallies: np.ndarray, policy: Any
    ) -> np.ndarray:
        """Play a table or a function for a round a row of `tallies`. Returns each revenue."""


def agree(lower: float, upper: float) -> bool:
    """Whether a policy that earns `lower` counts as attaining the bound `upper`."""
    return bool(upper - lower <= AGREEMENT * abs(upper) + 1e-12)


def action_bounds(space: Any) -> np.ndarray:
    """The lowest and the highest action of a box or a discrete space, as flat rows."""
    if isinstance(space, gym.spaces.Box):
        return np.array([space.low, space.high], np.float64).reshape(2, -1)
    counts = space.n if isinstance(space, gym.spaces.Discrete) else space.nvec
    return np.array([space.start, space.start + counts - 1], np.float64).reshape(2, -1)


def all_actions(space: Any) -> np.ndarray:
    """A batch of every action of a `Discrete` or `MultiDiscrete` space, the last part fastest."""
    low, high = action_bounds(space).astype(np.int64)
    return (low + np.argwhere(np.ones(high - low + 1))).reshape(-1, *space.shape)


def rounds_that_count(discount: float, rest: float) -> int:
    """The number of rounds after which all later ones have the share `rest` of the weight."""
    return math.ceil(math.log(rest) / math.log(discount)) if discount else 1
