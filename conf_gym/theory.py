"""The paper's quantities, computed exactly.

As in the paper, any real price is allowed here, whatever `price_range` and `price_levels` say.
`conf_gym.solve` keeps to them. "Newest" and "Random" are the orderings `"newest"` and `"random"`.

A list of prices has one for each count of positive reviews, from none to all, or else follows the
order of `best_dynamic`'s displays.

Most examples use ReviewPricing, the paper's own. Half its reviews are good, a customer reads one,
and their estimate is 1/3 after a bad one and 2/3 after a good one. Tastes are uniform on [0, 1], so
at a price of 1 the estimate is also the probability of a sale.

Example:
    >>> round(conf_gym.theory.cost_of_newest_first("conf_gym/ReviewPricing-v0", price=1), 6)
    1.125
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from conf_gym import checks, meter
from conf_gym.compat.envs.stack import market_of
from conf_gym.core.actions import Prices
from conf_gym.core.limits import MAX_SEQUENCES, NoExactResult, require_at_most
from conf_gym.core.sequences import Sequences
from conf_gym.pricing.description import Market
from conf_gym.pricing.exact.best_price import best_price
from conf_gym.pricing.exact.chains import TableAverages, long_run
from conf_gym.pricing.exact.memoryless import best_static as _best_static
from conf_gym.pricing.exact.offers import fixed_rule
from conf_gym.pricing.exact.policies import BLIND, View, without_order
from conf_gym.pricing.exact.states import States, require_stationary
from conf_gym.pricing.quality import Switching

__all__ = [
    "DynamicPrices",
    "StaticPrice",
    "belief_error",
    "best_dynamic",
    "best_static",
    "cost_bound",
    "cost_of_newest_first",
    "dynamic_cost",
    "dynamic_cost_bound",
    "known_quality_revenue",
    "mean_rating",
    "revenue",
    "static_cost",
    "static_cost_lower_bound",
    "stationary_law",
]

Price = float | Sequence[float] | np.ndarray | Callable[[np.ndarray], float]

_TAIL = 1e-15
_knows_the_market = meter.oracle("theory")


class StaticPrice(NamedTuple):
    """The result of `best_static`.

    Attributes:
        price: The best single price.
        revenue: What it earns a round, in the long run.

    Example:
        >>> price, revenue = conf_gym.theory.best_static("conf_gym/ReviewPricing-v0", "random")
        >>> round(price, 4), round(revenue, 4)
        (0.75, 0.5625)
    """

    price: float
    revenue: float


class DynamicPrices(NamedTuple):
    """The result of `best_dynamic`.

    Attributes:
        prices: The best price for each row of `displays`.
        revenue: What those prices earn a round, in the long run.
        displays: A row of ratings for each display, newest first. Where customers only count
            positive reviews, row `i` is a display with `i` of them.

    Example:
        >>> best = conf_gym.theory.best_dynamic("conf_gym/NarrowTastes-v0")
        >>> best.displays.tolist(), best.prices.round(6).tolist()
        ([[0.0], [1.0]], [-0.104545, 0.804545])
    """

    prices: np.ndarray
    revenue: float
    displays: np.ndarray


@_knows_the_market
def revenue(market: Any, price: Price, ordering: Any = None) -> float:
    """The long-run revenue per round at given prices.

    The paper's Rev(σ, ρ), of Sections 3 to 5. Windows and subsets are in Appendix E.

    Args:
        market: An env, a scenario's id or a dict of options.
        price: One price, a function of the displayed ratings, or a list of prices by display.
        ordering: A value of the `ordering` option, to use in place of the market's own.

    Returns:
        The revenue per round. It is 0 if the market gets stuck on reviews that never sell.

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If the prices do not fit the market, or if the agent picks its window and
            `ordering` is not given.

    Example:
        >>> market = "conf_gym/ReviewPricing-v0"
        >>> round(conf_gym.theory.revenue(market, price=1), 6)  # 4/9
        0.444444
        >>> round(conf_gym.theory.revenue(market, price=1, ordering="random"), 6)
        0.5
        >>> round(conf_gym.theory.revenue(market, price=[7 / 12, 11 / 12]), 6)
        0.5625
    """
    return _long_run(market, price, ordering).revenue


@_knows_the_market
def stationary_law(market: Any, price: Price, ordering: Any = None) -> np.ndarray:
    """The share of rounds that each display takes up, in the long run.

    Args:
        market: An env, a scenario's id or a dict of options.
        price: One price, a function of the displayed ratings, or a list of prices by display.
        ordering: A value of the `ordering` option, to use in place of the market's own.

    Returns:
        The shares of rounds with 0, 1, ..., `attention` positive reviews on display. On a longer
        rating scale, an array with an axis for each displayed review, newest first, indexed by
        rating.

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If the prices do not fit the market, or if the agent picks its window and
            `ordering` is not given.

    Example:
        A bad review sells half as often as a good one, so it stays twice as long.

        >>> conf_gym.theory.stationary_law("conf_gym/ReviewPricing-v0", price=1).round(4).tolist()
        [0.6667, 0.3333]
    """
    fixed = _fixed(market, ordering)
    view, prices = _prices_by_display(fixed, price)
    if not fixed.quality.is_binary:  # the result has an entry for each order
        listed = View(fixed.displays)
        require_at_most(listed.count, MAX_SEQUENCES, "displays")
        view, prices = listed, prices[listed.renumbered(view)]
    result = long_run(fixed, view, fixed_rule(prices, np.zeros(len(prices), np.int64)))
    displays = result.states.displays
    if displays.base == 2:
        return np.bincount(
            displays.codes().sum(axis=1, dtype=np.int64), result.display_distribution
        )
    return result.display_distribution.reshape([displays.base] * displays.length).T


@_knows_the_market
def mean_rating(market: Any, price: Price, ordering: Any = None) -> float:
    """The mean of the displayed ratings, in the long run.

    Args:
        market: An env, a scenario's id or a dict of options.
        price: One price, a function of the displayed ratings, or a list of prices by display.
        ordering: A value of the `ordering` option, to use in place of the market's own.

    Returns:
        The mean rating, on the market's own scale.

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If the prices do not fit the market, or if the agent picks its window and
            `ordering` is not given.

    Example:
        Half of all reviews are good, but only a third of those on display.

        >>> round(conf_gym.theory.mean_rating("conf_gym/ReviewPricing-v0", price=1), 4)
        0.3333
    """
    return _long_run(market, price, ordering).mean_rating


@_knows_the_market
def belief_error(market: Any, price: Price, ordering: Any = None) -> float:
    """How far customers' estimates are from the true quality (Section 5).

    Args:
        market: An env, a scenario's id or a dict of options.
        price: One price, a function of the displayed ratings, or a list of prices by display.
        ordering: A value of the `ordering` option, to use in place of the market's own.

    Returns:
        The long-run mean of (estimate − quality)².

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If the prices do not fit the market, or if the agent picks its window and
            `ordering` is not given.

    Example:
        >>> market = {"quality": {"kind": "switching", "low": 1 / 3, "high": 2 / 3, "rate": 0.2}}
        >>> round(conf_gym.theory.belief_error(market, price=1), 6)
        0.044491
        >>> round(conf_gym.theory.belief_error(market, price=1, ordering="random"), 6)
        0.055556
    """
    return _long_run(market, price, ordering).belief_error


@_knows_the_market
def best_static(market: Any, ordering: Any = None) -> StaticPrice:
    """The best single price, asked whatever the reviews say.

    Args:
        market: An env, a scenario's id or a dict of options.
        ordering: A value of the `ordering` option, to use in place of the market's own.

    Returns:
        The price and its long-run revenue per round.

    Raises:
        NoExactResult: If the market is not finite and stationary or has too many states, or
            if its taste has no finite mean.
        ValueError: If the agent picks this market's window, and `ordering` is not given.

    Example:
        >>> round(conf_gym.theory.best_static("conf_gym/ReviewPricing-v0").revenue, 6)
        0.535976
    """
    fixed = _fixed(market, ordering)
    _require_finite_mean(fixed)
    return StaticPrice(*_best_static(fixed, fixed.valuations(_TAIL)))


@_knows_the_market
def best_dynamic(market: Any, ordering: Any = None) -> DynamicPrices:
    """The best price for each display (Section 4.2).

    Under Newest these offset the reviews, so that every display sells equally often. Under Random
    they are the myopic prices.

    Args:
        market: An env, a scenario's id or a dict of options.
        ordering: A value of the `ordering` option, to use in place of the market's own.

    Returns:
        The prices, their long-run revenue per round, and the displays that they belong to.

    Raises:
        NoExactResult: Unless the ordering is Random, or Newest at a constant quality;
            `conf_gym.solve` covers more. Also wherever `best_static` raises it.
        ValueError: If the agent picks this market's window, and `ordering` is not given.

    Example:
        >>> best = conf_gym.theory.best_dynamic("conf_gym/ReviewPricing-v0")
        >>> best.prices.round(4).tolist()  # 7/12 and 11/12
        [0.5833, 0.9167]
        >>> round(best.revenue, 6)
        0.5625
    """
    fixed = _fixed(market, ordering)
    displays, prices, best = _best_by_display(fixed)
    require_at_most(fixed.displays.count, MAX_SEQUENCES, "displays")
    listed = fixed.displays.codes()
    return DynamicPrices(prices[displays.number(listed)], best, fixed.quality.scale[listed])


@_knows_the_market
def cost_of_newest_first(market: Any, price: Price) -> float:
    """The Cost of Newest First at given prices: the paper's χ(ρ).

    Args:
        market: An env, a scenario's id or a dict of options.
        price: One price, a function of the displayed ratings, or a list of prices by display.

    Returns:
        Random's revenue over Newest's. It is infinite if only Newest earns nothing, and 1 if
        both earn nothing.

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If a price is not a number, or a list of them has the wrong length.

    Example:
        Random earns 1/2 and Newest 4/9.

        >>> round(conf_gym.theory.cost_of_newest_first("conf_gym/ReviewPricing-v0", price=1), 6)
        1.125
    """
    return _ratio(revenue(market, price, "random"), revenue(market, price, "newest"))


@_knows_the_market
def static_cost(market: Any) -> float:
    """The cost when each ordering gets its own best single price: the paper's χ(Π_static).

    Args:
        market: An env, a scenario's id or a dict of options.

    Returns:
        Random's best static revenue over Newest's.

    Raises:
        NoExactResult: If the market is not finite and stationary or has too many states, or
            if its taste has no finite mean.

    Example:
        Random earns 0.264463 and Newest 0.118257.

        >>> round(conf_gym.theory.static_cost("conf_gym/WeakPrior-v0"), 3)
        2.236
    """
    return _ratio(best_static(market, "random").revenue, best_static(market, "newest").revenue)


@_knows_the_market
def dynamic_cost(market: Any) -> float:
    """The cost when each ordering gets its own best prices by display: the paper's χ(Π_dynamic).

    Args:
        market: An env, a scenario's id or a dict of options.

    Returns:
        Random's best dynamic revenue over Newest's.

    Raises:
        NoExactResult: If the quality switches, and wherever `best_static` raises it.

    Example:
        Random earns 0.301653 and Newest 0.25.

        >>> round(conf_gym.theory.dynamic_cost("conf_gym/WeakPrior-v0"), 3)
        1.207
    """
    *_, random = _best_by_display(_fixed(market, "random"))
    *_, newest = _best_by_display(_fixed(market, "newest"))
    return _ratio(random, newest)


@_knows_the_market
def cost_bound(market: Any, price: float) -> float:
    """An upper bound on `cost_of_newest_first` at one price: the paper's β(p), of Section 3.3.

    Args:
        market: An env, a scenario's id or a dict of options.
        price: One price.

    Returns:
        The probability of a sale at the best display over that at the worst.

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If the price is not a number.

    Example:
        The probabilities are 2/3 and 1/3.

        >>> round(conf_gym.theory.cost_bound("conf_gym/ReviewPricing-v0", price=1), 6)
        2.0
    """
    fixed = _fixed(market, "newest")
    sale = fixed.taste.sale(checks.number("price", price), _fresh_displays(fixed).estimate)
    return _ratio(sale.max(), sale.min())


@_knows_the_market
def static_cost_lower_bound(market: Any) -> float:
    """A lower bound on `static_cost`, for tastes that are never negative (Section 4.1).

    Args:
        market: An env, a scenario's id or a dict of options.

    Returns:
        μᶜ h(c) / (h(0) + the highest taste), where μ is the quality, c the attention, and h(n)
        the estimate after n positive reviews.

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If a taste can be negative.

    Example:
        Here it is (1/2 × 2/3) / (1/3 + 1).

        >>> round(conf_gym.theory.static_cost_lower_bound("conf_gym/ReviewPricing-v0"), 6)
        0.25
    """
    fixed = _fixed(market, "newest")
    lowest, highest = fixed.taste.span(0)
    if lowest < 0:
        raise checks.refusal("taste", fixed.taste.as_option(), "never negative for this bound")
    fresh = _fresh_displays(fixed)
    best = fresh.estimate.argmax()
    return _ratio(fresh.probability[best] * fresh.estimate[best], fresh.estimate.min() + highest)


@_knows_the_market
def dynamic_cost_bound(market: Any, sharp: bool = False) -> float:
    """An upper bound on `dynamic_cost` (Section 4.1).

    Args:
        market: An env, a scenario's id or a dict of options.
        sharp: Whether to tighten the bound by a factor, the probability that a customer would take
            the product for free at the best display.

    Returns:
        2 / P(taste ≥ 0), times that factor if `sharp`.

    Raises:
        NoExactResult: If the market is not finite and stationary, or has too many states.
        ValueError: If an estimate can be negative.

    Example:
        Half of WeakPrior's tastes are negative.

        >>> round(conf_gym.theory.dynamic_cost_bound("conf_gym/WeakPrior-v0"), 6)
        4.0
    """
    fixed = _fixed(market, "newest")
    estimates = _fresh_displays(fixed).estimate
    if estimates.min() < 0:
        raise checks.refusal("the lowest estimate", estimates.min(), "0 or more for this bound")
    factor = fixed.taste.sale(0.0, estimates.max()) if sharp else 1.0
    return _ratio(2 * float(factor), float(fixed.taste.sale(0.0, 0.0)))


@_knows_the_market
def known_quality_revenue(market: Any, price: float | None = None) -> float:
    """The revenue if customers knew the true quality: the benchmark of Appendix G.

    Args:
        market: An env, a scenario's id or a dict of options.
        price: One price. By default, the best one.

    Returns:
        The revenue per round.

    Raises:
        NoExactResult: If the market is not finite and stationary, or if the best price is asked
            for and the taste has no finite mean.
        ValueError: If the quality switches, or the price is not a number.

    Example:
        At a quality of 1/2, a price p sells with probability 3/2 − p, and 3/4 is best.

        >>> market = "conf_gym/ReviewPricing-v0"
        >>> round(conf_gym.theory.known_quality_revenue(market, price=1), 6)
        0.5
        >>> round(conf_gym.theory.known_quality_revenue(market), 6)
        0.5625
    """
    fixed = _fixed(market, "newest")
    if isinstance(fixed.quality, Switching):
        raise checks.refusal("quality", fixed.quality.as_option(), "constant for this benchmark")
    if price is None:
        return _one_customer(fixed, fixed.quality.mean)[1]
    return checks.number("price", price) * float(fixed.taste.sale(price, fixed.quality.mean))


def _fixed(source: Any, ordering: Any) -> Market:
    market = market_of(source)
    if not isinstance(market, Market):
        raise NoExactResult(
            "The paper's quantities are for one seller who prices one product, and this is a "
            f"{market.noun}. conf_gym.solve gives its optimum, or a bound above it."
        )
    require_stationary(market)
    if ordering is None and market.window_choices:
        raise checks.refusal("ordering", None, "given, since this market leaves it to the agent")
    return market.under(market.ordering.as_option() if ordering is None else ordering)


def _require_finite_mean(market: Market) -> None:
    if not np.isfinite(market.taste.expectation):
        raise NoExactResult(
            "This taste has no finite mean, so there may be no best price among all real ones. "
            "conf_gym.solve finds the best within price_range."
        )


def _fresh_displays(market: Market) -> States:
    """Each display that customers tell apart, with its probability as independent reviews."""
    return States(market.under("random"), BLIND)


def _best_by_display(market: Market) -> tuple[Sequences, np.ndarray, float]:
    """The displays that customers tell apart, the best price for each, and the revenue."""
    _require_finite_mean(market)
    name = market.ordering.as_option()
    if name != "random" and (name != "newest" or isinstance(market.quality, Switching)):
        raise NoExactResult(
            "The paper's best prices are for Random, and for Newest at a constant quality. "
            "Use conf_gym.solve for this market."
        )
    fresh = _fresh_displays(market)
    if name == "random":
        prices, gains = best_price(market.taste, market.valuations(_TAIL), fresh.estimate)
        return fresh.displays, prices, float(fresh.probability @ gains)
    mean = fresh.probability @ fresh.estimate
    price, gain = _one_customer(market, mean)
    return fresh.displays, fresh.estimate + (price - mean), gain


def _one_customer(market: Market, estimate: float) -> tuple[float, float]:
    """p* and r*, for a customer who values the product at Θ + estimate."""
    _require_finite_mean(market)
    low, high = market.taste.span(_TAIL)
    prices = Prices(min(low + estimate, 0), max(high + estimate, 0) + 1)
    price, gain = best_price(market.taste, prices, np.array([estimate]))
    return float(price[0]), float(gain[0])


def _long_run(source: Any, price: Price, ordering: Any) -> TableAverages:
    market = _fixed(source, ordering)
    view, prices = _prices_by_display(market, price)
    return long_run(market, view, fixed_rule(prices, np.zeros(len(prices), np.int64)))


def _prices_by_display(market: Market, price: Price) -> tuple[View, np.ndarray]:
    """A user's prices as a table, and the view that numbers its entries."""
    quality, attention = market.quality, market.attention
    if callable(price):
        view = View(Sequences(len(quality.scale), attention))
        require_at_most(view.count, MAX_SEQUENCES, "displays")
        displays = quality.scale[view.display.codes()]
        prices = [
            checks.number(f"price({shown})", np.asarray(price(shown))[()]) for shown in displays
        ]
    elif not isinstance(price, list | tuple) and np.ndim(price) == 0:
        view, prices = BLIND, [checks.number("price", price)]
    else:
        prices = list(checks.items("price", price, checks.number, 1, MAX_SEQUENCES))
        by_count = quality.is_binary and len(prices) != market.displays.count
        view = View(Sequences(2, attention, True) if by_count else market.displays)
        each = "count of positive reviews" if view.display.by_count else "display"
        checks.length("price", prices, view.count, f"one for each {each}")
    return without_order(market, view, np.array(prices))


def _ratio(above: float, below: float) -> float:
    """Two zeros are equal, so their ratio is 1."""
    return float(above / below) if below else (np.inf if above else 1.0)
