"""The paper's quantities, computed exactly.

`market` is an env, a scenario's id or a dict of options. As in the paper, any real price is
allowed here, whatever `price_range` and `price_levels` say; `conf_gym.solve` keeps to them.

`price` is one number, a function of the displayed ratings, or a list: of a price for each count of
positive reviews, or in the order of `best_dynamic`'s displays. `ordering` takes the values of that
option and replaces the market's own.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from conf_gym import checks, meter
from conf_gym.exact.chains.averages import Averages, long_run
from conf_gym.exact.chains.states import States
from conf_gym.exact.limits import NoExactResult, require_stationary
from conf_gym.exact.planning.pricing import best_price
from conf_gym.exact.policies.tables import BLIND, View
from conf_gym.exact.solvers.static import best_static as _best_static
from conf_gym.market import Market
from conf_gym.market.actions import Prices
from conf_gym.market.limits import MAX_SEQUENCES
from conf_gym.market.quality import Switching
from conf_gym.market.sequences import Sequences
from conf_gym.scoring.source import market_of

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
    price: float
    revenue: float


class DynamicPrices(NamedTuple):
    """Row i of `displays` is a display's ratings, newest first, and `prices[i]` is its price.

    Where customers only count positive reviews, row i is a display with i of them.
    """

    prices: np.ndarray
    revenue: float
    displays: np.ndarray


@_knows_the_market
def revenue(market: Any, price: Price, ordering: Any = None) -> float:
    """Rev(σ, ρ): long-run revenue per round (Sections 3 to 5; windows and subsets, Appendix E)."""
    return _long_run(market, price, ordering).revenue


@_knows_the_market
def stationary_law(market: Any, price: Price, ordering: Any = None) -> np.ndarray:
    """The long-run share of rounds with 0, ..., c positive reviews on display.

    On a longer scale it has an axis for each displayed review, newest first, indexed by rating.
    """
    result = _long_run(market, price, ordering)
    displays = result.states.displays
    if displays.base == 2:
        return np.bincount(displays.codes().sum(axis=1, dtype=np.int64), result.display_law)
    return result.display_law.reshape([displays.base] * displays.length).T


@_knows_the_market
def mean_rating(market: Any, price: Price, ordering: Any = None) -> float:
    """The long-run mean of the displayed ratings."""
    return _long_run(market, price, ordering).mean_rating


@_knows_the_market
def belief_error(market: Any, price: Price, ordering: Any = None) -> float:
    """The long-run mean of (estimate − quality)² (Section 5)."""
    return _long_run(market, price, ordering).belief_error


@_knows_the_market
def best_static(market: Any, ordering: Any = None) -> StaticPrice:
    """The best single price."""
    fixed = _fixed(market, ordering)
    _require_finite_mean(fixed)
    return StaticPrice(*_best_static(fixed, fixed.valuations(_TAIL)))


@_knows_the_market
def best_dynamic(market: Any, ordering: Any = None) -> DynamicPrices:
    """The best prices by display: review offsetting under Newest, myopic under Random (4.2)."""
    fixed = _fixed(market, ordering)
    _require_finite_mean(fixed)
    name = fixed.ordering.as_option()
    if name != "random" and (name != "newest" or isinstance(fixed.quality, Switching)):
        raise NoExactResult(
            "The paper's best prices are for Random, and for Newest at a constant quality. "
            "Use conf_gym.solve for this market."
        )
    estimates, law = _estimates(fixed)
    ratings = fixed.quality.scale[fixed.displays.codes()]
    if name == "random":
        prices, gains = best_price(fixed.taste, fixed.valuations(_TAIL), estimates)
        return DynamicPrices(prices, float(law @ gains), ratings)
    mean = law @ estimates
    price, gain = _one_customer(fixed, mean)
    return DynamicPrices(estimates + (price - mean), gain, ratings)


@_knows_the_market
def cost_of_newest_first(market: Any, price: Price) -> float:
    """χ(ρ): Random's revenue over Newest's. Infinite if only Newest gets stuck."""
    return _ratio(revenue(market, price, "random"), revenue(market, price, "newest"))


@_knows_the_market
def static_cost(market: Any) -> float:
    """χ(Π_static): the cost when each ordering gets its own best single price."""
    return _ratio(best_static(market, "random").revenue, best_static(market, "newest").revenue)


@_knows_the_market
def dynamic_cost(market: Any) -> float:
    """χ(Π_dynamic): the cost when each ordering gets its own best prices by display."""
    return _ratio(best_dynamic(market, "random").revenue, best_dynamic(market, "newest").revenue)


@_knows_the_market
def cost_bound(market: Any, price: float) -> float:
    """β(p) >= χ(p): the chance of a sale at the best display over that at the worst (3.3)."""
    fixed = _fixed(market, "newest")
    sale = fixed.taste.sale(checks.number("price", price), _estimates(fixed)[0])
    return _ratio(sale.max(), sale.min())


@_knows_the_market
def static_cost_lower_bound(market: Any) -> float:
    """μ^c h(c) / (h(0) + the highest taste) <= χ(Π_static), for tastes that are never negative."""
    fixed = _fixed(market, "newest")
    lowest, highest = fixed.taste.span(0)
    if lowest < 0:
        raise checks.refusal("taste", fixed.taste.as_option(), "never negative for this bound")
    estimates, law = _estimates(fixed)
    best = estimates.argmax()
    return _ratio(law[best] * estimates[best], estimates.min() + highest)


@_knows_the_market
def dynamic_cost_bound(market: Any, sharp: bool = False) -> float:
    """2 / P(Θ >= 0) >= χ(Π_dynamic) (4.1). `sharp` multiplies it by P(Θ >= −max h)."""
    fixed = _fixed(market, "newest")
    estimates, _ = _estimates(fixed)
    if estimates.min() < 0:
        raise checks.refusal("the lowest estimate", estimates.min(), "0 or more for this bound")
    factor = fixed.taste.sale(0.0, estimates.max()) if sharp else 1.0
    return _ratio(2 * float(factor), float(fixed.taste.sale(0.0, 0.0)))


@_knows_the_market
def known_quality_revenue(market: Any, price: float | None = None) -> float:
    """Rev^K: revenue if customers knew the quality, at `price` or at the best (Appendix G)."""
    fixed = _fixed(market, "newest")
    if isinstance(fixed.quality, Switching):
        raise checks.refusal("quality", fixed.quality.as_option(), "constant for this benchmark")
    if price is None:
        return _one_customer(fixed, fixed.quality.mean)[1]
    return checks.number("price", price) * float(fixed.taste.sale(price, fixed.quality.mean))


def _fixed(source: Any, ordering: Any) -> Market:
    market = market_of(source)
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


def _estimates(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """h for each of the market's displays, and their law as independent reviews."""
    states = States(market.under("random"), BLIND)
    return states.estimate, states.chance


def _one_customer(market: Market, estimate: float) -> tuple[float, float]:
    """p* and r*, for a customer who values the product at Θ + estimate."""
    _require_finite_mean(market)
    low, high = market.taste.span(_TAIL)
    prices = Prices(min(low + estimate, 0), max(high + estimate, 0) + 1)
    price, gain = best_price(market.taste, prices, np.array([estimate]))
    return float(price[0]), float(gain[0])


def _long_run(source: Any, price: Price, ordering: Any) -> Averages:
    market = _fixed(source, ordering)
    quality, attention = market.quality, market.attention
    if callable(price):
        view = View(Sequences(len(quality.scale), attention))
        displays = quality.scale[States(market, view).displays.codes()]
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
    return long_run(market, view, np.array(prices), np.zeros(len(prices), np.int64))


def _ratio(above: float, below: float) -> float:
    """Two zeros are equal, so their ratio is 1."""
    return float(above / below) if below else (np.inf if above else 1.0)
