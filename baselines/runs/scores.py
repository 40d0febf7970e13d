"""Scores as runs and sweeps store them. Each has `to_json()` and `from_json(content, path)`."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from baselines.common.typed_json import JsonRecord

# A size, a word such as "random" or "adaptive", or the options of an ordering by subsets.
Window = int | str | dict[str, Any]
# Steps trained, and the revenue of the policy by then.
Curve = list[tuple[int, float]]


def title(name: str) -> str:
    """The name of a reference policy in tables and figures, which is that of its class."""
    return name.title().replace("_", "")


@dataclass(frozen=True)
class Score(JsonRecord):
    """What `conf_gym.evaluate` found, and what is known of the policy besides."""

    revenue: float
    stderr: float
    exact: bool
    optimum: float | None
    attainable: bool
    fraction_of_optimum: float | None
    purchase_rate: float | None
    mean_rating: float | None
    belief_error: float | None
    note: str
    horizon: str | None = None  # the first release did not store it
    customer_surplus: float | None = None
    window: Window | None = None  # the one that the policy plays under
    price: float | None = None  # of a policy that has only one


@dataclass(frozen=True)
class Profile(JsonRecord):
    """A policy's mean `price` and share of the rounds, `time`, at each mean displayed `rating`.

    In a storefront these are of the product that was shown. There `shown[s][j]` is the share of
    all rounds in which a customer of segment s was shown a product with j positive reviews.
    """

    rating: list[float]
    price: list[float]
    time: list[float]
    shown: list[list[float]] | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Yardstick(Profile):
    """The profile of the best reference policy, which figures draw a learner's beside."""

    name: str


@dataclass(frozen=True)
class RandomOrdering(JsonRecord):
    """The paper's benchmark: myopic prices, had the market shown random reviews."""

    revenue: float
    stderr: float
    exact: bool
    window: Window


@dataclass(frozen=True, kw_only=True)
class Comparison(JsonRecord):
    """What a learner is compared with. The `optimum` is only a bound unless `attainable`."""

    optimum: float | None
    attainable: bool
    policies: dict[str, Score]
    left_out: dict[str, str] = field(default_factory=dict)  # the reason for each missing policy
    best_baseline: str
    random_ordering: RandomOrdering | None = None  # a storefront has none
    yardstick: Yardstick


@dataclass(frozen=True)
class GameScore(JsonRecord):
    """The numbers that `conf_gym.evaluate_game` found. The lists go by seller."""

    profits: list[float]
    best_profits: list[float]
    one_round_gains: list[float]
    long_run_profits: list[float] | None
    exploitability: float | None
    profit_gain: float | None
    long_run_profit_gain: float | None
    customer_surplus: float
    note: str

    @classmethod
    def of(cls, evaluation: Any) -> Self:
        found = (getattr(evaluation, each.name) for each in fields(cls))
        return cls(*(each.tolist() if hasattr(each, "tolist") else each for each in found))
