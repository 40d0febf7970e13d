"""A whole market: its options, read and checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core import limits
from conf_gym.core.actions import Actions, Prices, parse_price_levels, parse_price_range
from conf_gym.core.description import CUSTOMER_OPTIONS, Description
from conf_gym.core.estimator import (
    Estimator,
    Function,
    Mean,
    Posterior,
    Table,
    Weighted,
    parse_estimator,
)
from conf_gym.core.sequences import Sequences
from conf_gym.core.taste import Taste, parse_taste
from conf_gym.pricing.ordering import Ordering, Pool, Random, Subsets, parse_ordering, parse_window
from conf_gym.pricing.quality import Constant, Quality, Ramp, Switching, parse_quality
from conf_gym.pricing.spaces import EXTRAS, Layout
from conf_gym.pricing.variation import Variation, parse_variation

# Every option of a market, with its default. docs/environment.md says what each one means.
OPTIONS: Mapping[str, Any] = {
    "quality": 0.5,
    **{name: CUSTOMER_OPTIONS[name] for name in ("attention", "prior", "estimator", "taste")},
    "ordering": "newest",
    "window_choices": None,
    "cold_start": False,
    "history_weight": 0,
    "self_selection": False,
    "price_range": None,
    "price_levels": None,
    "observe": (),
    "seen": None,
    "vary": None,
    "review_rate": 1,
}

# The mass of an unbounded taste that the default price range, and an observed rating, leave out.
PRICE_TAIL = 1e-4
RATING_TAIL = 1e-9


@dataclass(frozen=True)
class Market(Description):
    """A market's options, checked and immutable. An env's is `env.unwrapped.market`.

    The fields are the options of `gym.make`, and `OPTIONS` holds their defaults. Build one with
    `Market.parse`. Some fields hold objects, and `options` gives them all back as plain values.

    Attributes:
        quality: How good the reviews that buyers write are.
        attention: How many reviews a customer reads.
        prior: The two parameters of the customers' Beta prior.
        estimator: How a customer gets from the display to an estimate.
        taste: The distribution of the customers' tastes.
        ordering: Which reviews are displayed.
        window_choices: The orderings that the agent may pick from, or `None`.
        cold_start: Whether the product starts with only `attention` reviews.
        history_weight: How much each past review adds to the prior.
        self_selection: Whether a review includes the buyer's taste.
        price_range: The lowest and highest price, or `None` for the default range.
        price_levels: The number of prices on offer, or `None` for any in the range.
        observe: The extras in an observation.
        seen: How many of the displayed ratings the agent observes, or `None` for all.
        vary: The ranges that each episode draws from, or `None`.
        review_rate: The probability that a buyer leaves a review.
        options: A dict of all the above, as `parse` and `gym.make` take them.

    Example:
        >>> market = gym.make("conf_gym/ThreeReviews-v0").unwrapped.market
        >>> market.attention, market.options["prior"]
        (3, [0.25, 0.25])
    """

    kind, noun, defaults = "pricing", "market", OPTIONS

    quality: Quality
    attention: int
    prior: tuple[float, ...]
    estimator: Estimator
    taste: Taste
    ordering: Ordering
    window_choices: tuple[Ordering, ...] | None
    cold_start: bool
    history_weight: float
    self_selection: bool
    price_range: tuple[float, ...] | None
    price_levels: int | Prices | None  # only a solver sets `Prices`: those that wrappers leave
    observe: tuple[str, ...]
    seen: int | None = None
    vary: Variation | None = None
    review_rate: float = 1.0

    @classmethod
    def _from_options(cls, given: Mapping[str, Any]) -> Self:
        quality = parse_quality(given["quality"])
        attention = checks.integer("attention", given["attention"], 1, limits.MAX_ATTENTION)
        return cls(
            quality=quality,
            attention=attention,
            prior=checks.items("prior", given["prior"], checks.positive, 2, 2),
            estimator=parse_estimator(given["estimator"], quality.scale, attention),
            taste=parse_taste(given["taste"]),
            ordering=parse_ordering(given["ordering"], attention),
            window_choices=_parse_window_choices(given["window_choices"], attention),
            cold_start=checks.flag("cold_start", given["cold_start"]),
            history_weight=checks.number("history_weight", given["history_weight"], 0),
            self_selection=checks.flag("self_selection", given["self_selection"]),
            price_range=parse_price_range(given["price_range"]),
            price_levels=_parse_price_levels(given["price_levels"]),
            observe=_parse_observe(given["observe"]),
            seen=_parse_seen(given["seen"], attention),
            vary=parse_variation(given["vary"]),
            review_rate=checks.positive("review_rate", given["review_rate"], 1),
        )

    def __post_init__(self) -> None:
        if conflict := _first_conflict(self):
            option, allowed = conflict
            raise checks.refusal(option, self.options[option], allowed)

    @property
    def options(self) -> dict[str, Any]:
        """Every option, as `parse` takes it."""
        return super().options | {"window_choices": self.windows if self.window_choices else None}

    @property
    def observation_space(self) -> spaces.Box:
        return self.layout.space()

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.actions.space()

    @property
    def observation_size(self) -> int:
        return self.layout.size

    @property
    def window_count(self) -> int:
        return len(self.orderings)

    def under(self, ordering: Any) -> "Market":
        """The same customers and actions' prices under one fixed ordering, with no extras seen."""
        return self.replace(ordering=ordering, window_choices=None, observe=[], seen=None)

    @property
    def orderings(self) -> tuple[Ordering, ...]:
        """The orderings that can be in force, starting with that of the first display."""
        return self.window_choices or (self.ordering,)

    @property
    def windows(self) -> list[Any]:
        """`orderings` as users name them: Newest First is a window of `attention`."""
        names = [ordering.as_option() for ordering in self.orderings]
        return [self.attention if name == "newest" else name for name in names]

    def window_place(self, window: Any) -> int:
        """Where `window` stands in `windows`."""
        is_own = isinstance(window, Mapping) and window == self.ordering.as_option()
        ordering = self.ordering if is_own else parse_window("window", window, self.attention)
        if ordering not in self.orderings:
            raise checks.refusal("window", window, f"one of this market's, {self.windows}")
        return self.orderings.index(ordering)

    @cached_property
    def reach(self) -> int:
        """The largest finite window, or 0."""
        return max(ordering.reach for ordering in self.orderings)

    @property
    def drift(self) -> str | None:
        """What keeps this from being a finite stationary market, if anything does."""
        if isinstance(self.quality, Ramp):
            return "a quality ramp"
        if self.cold_start:
            return "a cold start"
        if self.self_selection:
            return "self-selection"
        return "parameters that vary" if self.vary else None

    @property
    def hides(self) -> str | None:
        """What an agent with memory could work out from its observed sales, if anything."""
        if "sale" not in self.observe:
            return None
        if self.vary:
            return "the parameters"
        if isinstance(self.quality, Switching) and self.reach:
            return "the quality"
        return "older reviews" if self.layout.seen < self.attention and self.reach else None

    @cached_property
    def ignores_order(self) -> bool:
        """Whether customers come to one estimate, in whatever order the ratings are displayed."""
        estimator = self.estimator
        if isinstance(estimator, Function):
            displays = Sequences(len(self.quality.scale), self.attention)
            values = np.array(estimator.values)
            if_sorted = values[displays.number(np.sort(displays.codes(), axis=1))]
            return np.allclose(values, if_sorted, rtol=1e-14, atol=1e-14)
        return not isinstance(estimator, Weighted) or len(set(estimator.weights)) == 1

    @property
    def counts_suffice(self) -> bool:
        """Whether the estimate is defined by the count of positives among binary ratings."""
        is_function = isinstance(self.estimator, Function)
        return self.quality.is_binary and not is_function and self.ignores_order

    @property
    def displays(self) -> Sequences:
        """The displays, as tables of estimates and the paper's lists of prices number them."""
        return Sequences(len(self.quality.scale), self.attention, self.counts_suffice)

    def estimates(self, codes: np.ndarray, history: tuple[Any, Any] = (0.0, 0.0)) -> np.ndarray:
        """h for each row of displayed rating codes, given the pool's positives and negatives."""
        estimator, scale = self.estimator, self.quality.scale
        if isinstance(estimator, Weighted):
            return scale[codes] @ np.array(estimator.weights)
        if isinstance(estimator, Table | Function):
            return np.array(estimator.values)[codes @ self.displays.strides]
        assert isinstance(estimator, Posterior)
        binary = self.quality.is_binary
        positives = (codes if binary else self.quality.shares[codes]).sum(axis=1, dtype=np.float64)
        a = self.prior[0] + self.history_weight * history[0] + positives
        b = self.prior[1] + self.history_weight * history[1] + (self.attention - positives)
        return scale[0] + np.ptp(scale) * estimator.summary(a, b)

    def _taste_span(self, tail: float) -> tuple[float, float]:
        span = self.taste.span(tail)
        return self.vary.widen(*span) if self.vary else span

    def _estimate_span(self, tail: float) -> tuple[float, float]:
        ends = self.quality.scale[[0, -1]]
        if self.self_selection:
            extremes = ends + self._taste_span(tail)
        elif self.history_weight:
            extremes = ends
        elif isinstance(self.estimator, Table | Function):
            extremes = np.array(self.estimator.values)
        elif isinstance(self.estimator, Weighted):
            extremes = np.sort(np.outer(self.estimator.weights, ends), axis=1).sum(axis=0)
        else:
            worst_and_best = np.array([[0], [len(self.quality.scale) - 1]])
            extremes = self.estimates(worst_and_best.repeat(self.attention, axis=1))
        return float(extremes.min()), float(extremes.max())

    def valuations(self, tail: float) -> Prices:
        """From the lowest taste plus the lowest estimate to the highest plus the highest."""
        low, high = np.add(self._taste_span(tail), self._estimate_span(tail)).tolist()
        # Identical customers who ignore reviews still need more than one price.
        return Prices(low, high) if low < high else Prices(low - 0.5, high + 0.5)

    @cached_property
    def actions(self) -> Actions:
        default, prices = self.valuations(PRICE_TAIL), self.price_levels
        if not isinstance(prices, Prices):
            low, high = self.price_range or (default.low, default.high)
            prices = Prices(low, high, prices)
        return Actions(prices, len(self.window_choices or ()))

    @cached_property
    def layout(self) -> Layout:
        pool_length = self.reach if "pool" in self.observe else 0
        shares = () if self.self_selection else tuple(self.quality.shares.tolist())
        bounds = self._estimate_span(RATING_TAIL) if self.self_selection else (0.0, 1.0)
        return Layout(self.seen or self.attention, self.observe, pool_length, shares, bounds)


def _parse_window_choices(value: Any, attention: int) -> tuple[Ordering, ...] | None:
    if value is None:
        return None
    check = partial(parse_window, attention=attention)
    windows = checks.items("window_choices", value, check, 1, limits.MAX_WINDOW_CHOICES)
    if len(set(windows)) < len(windows):
        raise checks.refusal("window_choices", value, "a list without repeats")
    return windows


def _parse_price_levels(value: Any) -> int | Prices | None:
    return value if isinstance(value, Prices) else parse_price_levels(value)


def _parse_observe(value: Any) -> tuple[str, ...]:
    check = partial(checks.word, known=EXTRAS)
    return checks.distinct("observe", checks.items("observe", value, check, 0, len(EXTRAS)))


def _parse_seen(value: Any, attention: int) -> int | None:
    if value is None:
        return None
    return checks.integer("seen (no more than attention)", value, 1, attention)


def _first_conflict(market: Market) -> tuple[str, str] | None:
    """The option of a meaningless combination, and what it must be instead."""
    ordering = "window_choices" if market.window_choices else "ordering"
    if market.window_choices and market.ordering.as_option() != "newest":
        return "ordering", "left out while window_choices lets the agent pick the ordering"
    if Pool() in market.orderings and not market.cold_start:
        return ordering, "free of 'pool' unless cold_start is true: the backlog is unlimited"
    if isinstance(market.ordering, Subsets) and market.cold_start:
        return "cold_start", "false under subsets, which may name reviews that nobody has written"
    if market.history_weight and not market.cold_start:
        return "history_weight", "0 unless cold_start is true: the backlog is unlimited"
    if market.history_weight and not isinstance(market.estimator, Posterior):
        return "history_weight", "0 unless the estimator is the mean or a quantile, with a prior"
    if "pool" in market.observe and not market.reach:
        return "observe", f"free of 'pool' while {ordering} has no finite window"
    if "pool" in market.observe and market.layout.seen < market.attention:
        return "observe", "free of 'pool' while seen hides reviews, which the pool would show"
    if market.vary and market.vary.quality and not isinstance(market.quality, Constant):
        return "vary", "free of 'quality' unless quality is one number, which the draw replaces"
    if market.price_range and not market.price_levels:
        valuations = market.valuations(PRICE_TAIL)
        widest = limits.MAX_PRICE_RANGE_EXCESS * max(-valuations.low, valuations.high)
        if np.ptp(market.price_range) > widest:
            return "price_range", f"at most {widest:g} wide, or float32 actions miss the best price"
    if market.self_selection:
        if market.estimator != Mean():
            return "estimator", "left out under self_selection: customers average the ratings"
        if market.history_weight:
            return "history_weight", "0 under self_selection, where customers have no prior"
        if Random() in market.orderings:
            return ordering, (
                "free of 'random' under self_selection, since a fresh review has no buyer "
                "to select; use 'pool' with cold_start"
            )
        if "history" in market.observe:
            return "observe", "free of 'history' under self_selection: ratings have no fixed scale"
    return None
