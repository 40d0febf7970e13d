"""What a policy offers each customer, and what comes of that: at one price, or at a random one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import ActionDistribution, DistributionsAt
from conf_gym.pricing.description import Market

# Integrals over a price are cut into panels: at these quantiles of the policy's prices, in standard
# deviations, and at these tails of the tastes. The roughest are halved until the result settles.
PRICE_QUANTILES = -9, -7.5, -6, -4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6.5
TASTE_TAILS = 1e-9, 1e-5, 1e-3, 0.05, 0.3
NODES, ROUGHEST, MOST_SPLITS, SETTLED = 6, 8, 40, 5e-8
BISECTIONS = 32
# Play rounds actions to float32. That may move no more than this share of sales across a jump.
ROUNDED_BY, MOST_ROUNDED = 1e-7, 1e-4
NUMBERS_AT_ONCE = 2**18


class Customers(Protocol):
    """The customers whom a policy may face, with an estimate for each situation."""

    market: Market
    estimate: np.ndarray


class Offers(ABC):
    """What comes of a policy's offers. Each array has a mean for each customer."""

    price: np.ndarray
    sale: np.ndarray
    income: np.ndarray
    log_sale: np.ndarray
    excess: np.ndarray  # of the customer's valuation over the price, or 0 without a sale

    @abstractmethod
    def by_window(self) -> tuple[np.ndarray, ...]:
        """Pairs of a customer and a next window, with the probability of each, and of a sale."""


# Given customers, and the number of the observation that each leaves the policy.
OfferRule = Callable[[Customers, np.ndarray], Offers]


class FixedOffers(Offers):
    def __init__(self, customers: Customers, price: np.ndarray, window: np.ndarray) -> None:
        self._customers, self.price, self._window = customers, price, window
        self.log_sale = customers.market.taste.log_sale(price, customers.estimate)
        self.sale = np.exp(self.log_sale)
        self.income = self.sale * price

    @cached_property
    def excess(self) -> np.ndarray:  # type: ignore[override]
        return self._customers.market.taste.excess(self.price - self._customers.estimate)

    def by_window(self) -> tuple[np.ndarray, ...]:
        count = len(self.price)
        return np.arange(count), self._window, np.ones(count), self.sale


def fixed_rule(price: np.ndarray, window: np.ndarray) -> OfferRule:
    """The rule of a price and a window's place among the choices, for each observation."""
    return lambda customers, seen: FixedOffers(customers, price[seen], window[seen])


class RandomOffers(Offers):
    """The offers of a policy that samples, as means over its distribution of actions."""

    def __init__(
        self, distributions: DistributionsAt, customers: Customers, seen: np.ndarray
    ) -> None:
        market = customers.market
        # A complex number holds a pair, which `unique` sorts far faster than it does rows.
        cases, repeats = np.unique(seen + 1j * customers.estimate, return_inverse=True)
        first = distributions(seen[:1])
        width = (
            len(market.taste.corners) + 32
            if first.action_set is None
            else len(first.action_set) // 16
        )
        pieces = np.array_split(cases, math.ceil(len(cases) * (width + 1) * 16 / NUMBERS_AT_ONCE))
        means_of = _means_over_box if first.action_set is None else _means_over_set
        found = [
            means_of(market, distributions(each.real.astype(int)), each.imag)
            for each in pieces
            if len(each)
        ]
        means, self._chosen, self._sales = (
            np.vstack(each)[repeats] for each in zip(*found, strict=True)
        )
        self.price, self.sale, self.income, self.excess = means.T
        with np.errstate(divide="ignore"):
            self.log_sale = np.log(self.sale)

    def by_window(self) -> tuple[np.ndarray, ...]:
        pairs = self._chosen.nonzero()
        return *pairs, self._chosen[pairs], self._sales[pairs]


def _measures(market: Market, price: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """The price, the probability of a sale, the income and the excess, along a new first axis."""
    sale, excess = market.taste.sale(price, estimate), market.taste.excess(price - estimate)
    return np.array(np.broadcast_arrays(price, sale, sale * price, excess))


def _means_over_set(market: Market, actions: ActionDistribution, estimate: np.ndarray) -> Any:
    """Rows by customer: the mean measures, and the probabilities of each window and its sale."""
    price, window = market.actions.decode(actions.action_set)
    weighted = actions.probabilities * _measures(market, price, estimate[:, None])
    is_window = window[:, None] == np.arange(market.window_count)
    return weighted.sum(axis=2).T, actions.probabilities @ is_window, weighted[1] @ is_window


def _means_over_box(market: Market, actions: ActionDistribution, estimate: np.ndarray) -> Any:
    """The same means where the price is continuous, and the window is drawn on its own."""
    prices, count = market.actions.prices, len(estimate)
    low, high = actions.low[0], actions.high[0]
    tastes = np.append(market.taste.corners, [market.taste.span(tail) for tail in TASTE_TAILS])
    bends = (
        2 * (np.unique(tastes)[:, None] + estimate - prices.low) / (prices.high - prices.low) - 1
    )
    ends = np.tile([[low], [high]], count)
    edges = np.sort(np.vstack([ends, _quantiles(actions, count), bends]).clip(low, high), axis=0)

    def at(coordinates: np.ndarray) -> np.ndarray:
        return _measures(market, prices.decode(coordinates), estimate)

    below_low, below_high = actions.cdf(ends, 0)
    clipped = (at(ends) * [below_low, 1 - below_high]).sum(axis=1)
    under, over = ((bends + side * ROUNDED_BY).clip(low, high) for side in (-1, 1))
    sales_at_stake = (at(under) - at(over))[1] * (actions.cdf(over, 0) - actions.cdf(under, 0))
    if (sales_at_stake > MOST_ROUNDED).any():
        raise NoExactResult("The policy's prices lie within rounding of a customer's valuation.")
    means = clipped + _settled_integral(at, actions, edges, prices.high - prices.low)
    means[1] = means[1].clip(0, 1)
    cuts = np.linspace(-1, 1, market.window_count + 1)[1:-1, None] + np.zeros(count)
    below = actions.clipped_cdf(cuts, 1) if len(cuts) else cuts
    chosen = np.diff(below, axis=0, prepend=0, append=1).T
    return means.T, chosen, chosen * means[1, :, None]


def _quantiles(actions: ActionDistribution, count: int) -> np.ndarray:
    """Quantiles of the price's coordinate, by bisection: not every distribution has an inverse."""
    levels = special.ndtr(PRICE_QUANTILES)[:, None]
    point, step = np.full((len(levels), count), actions.low[0]), actions.high[0] - actions.low[0]
    for _ in range(BISECTIONS):
        step /= 2
        point += step * (actions.cdf(point + step, 0) < levels)
    return point + step * (levels > 0.5)


def _settled_integral(
    measures: Callable[..., Any],
    actions: ActionDistribution,
    edges: np.ndarray,
    price_span: float,
) -> np.ndarray:
    for _ in range(MOST_SPLITS):
        middles = (edges[1:] + edges[:-1]) / 2
        halves = _integrals(measures, actions, np.sort(np.vstack([edges, middles]), axis=0))
        _, sale, income, _ = halves[:, ::2] + halves[:, 1::2] - _integrals(measures, actions, edges)
        roughness = np.maximum(np.abs(sale), np.abs(income) / price_span)
        if roughness.sum(axis=0).max() <= SETTLED:
            return halves.sum(axis=1)
        splits = np.take_along_axis(middles, roughness.argsort(axis=0)[-ROUGHEST:], axis=0)
        edges = np.sort(np.vstack([edges, splits]), axis=0)
    raise NoExactResult("The policy's distribution is too rough to integrate.")


def _integrals(
    function: Callable[..., Any], actions: ActionDistribution, edges: np.ndarray
) -> np.ndarray:
    """∫ f dF over each panel, where f is smooth within it. By parts, so it needs no density."""
    nodes, cdf_nodes, by_parts = _panel_rule()

    def at(values_of: Callable[..., Any], shares: np.ndarray) -> np.ndarray:
        points = edges[:-1] + np.diff(edges, axis=0) * shares[:, None, None]
        values = values_of(points.reshape(-1, edges.shape[1]))
        return values.reshape(*values.shape[:-2], *points.shape)

    below = at(lambda points: actions.cdf(points, 0), cdf_nodes)
    return (at(function, nodes) * np.tensordot(by_parts, below - below[0], 1)).sum(axis=1)


@cache
def _panel_rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes on [0, 1] for f and for F, and the weight of each product of their values.

    Gauss's nodes avoid the ends, where f may jump. Lobatto's hold them, so F hides no step there.
    """
    nodes, _ = legendre.leggauss(NODES)
    highest = legendre.Legendre.basis(NODES)
    cdf_nodes = np.hstack([-1, highest.deriv().roots(), 1])
    weights = 2 / (NODES * (NODES + 1) * highest(cdf_nodes) ** 2)
    basis = np.linalg.inv(legendre.legvander(nodes, NODES - 1))
    by_parts = -legendre.legval(cdf_nodes, legendre.legder(basis)) * weights
    by_parts[:, -1] += legendre.legval(1, basis)
    return (nodes + 1) / 2, (cdf_nodes + 1) / 2, by_parts
