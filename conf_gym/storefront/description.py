"""A storefront: its options, read and checked against each other, and what follows from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core.description import CUSTOMER_OPTIONS, Description
from conf_gym.core.estimator import Estimator, estimates_by_count, parse_estimator
from conf_gym.core.sequences import Sequences
from conf_gym.core.taste import Taste, parse_taste

MAX_PRODUCTS = 1000
MAX_SEGMENTS = 100
MAX_ATTENTION = 10

# `prices` and `qualities` must be given. Left out, `appeal` is 0 throughout.
OPTIONS: Mapping[str, Any] = {
    "prices": None,
    "qualities": None,
    "shares": (1,),
    "appeal": None,
    **CUSTOMER_OPTIONS,
}


@dataclass(frozen=True)
class Storefront(Description):
    """N products with posted prices and c reviews each, and M segments of customers.

    The fields are the options of `gym.make`. Build one with `Storefront.parse`. Wherever a
    product's reviews are one integer, they are its bits: 1 for positive, and the newest lowest.
    """

    kind, noun, defaults = "storefront", "storefront", OPTIONS

    prices: tuple[float, ...]
    qualities: tuple[float, ...]
    shares: tuple[float, ...]
    appeal: tuple[tuple[float, ...], ...]
    taste: Taste
    attention: int
    prior: tuple[float, ...]
    estimator: Estimator

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> Self:
        if options.get("prices") is None:
            hint = " Did you mean 'prices', not 'price'?" if "price" in options else ""
            raise checks.InputError(
                "prices: missing. The options qualities, shares and appeal belong to a storefront, "
                f"which needs a list of prices, one for each product.{hint}"
            )
        return super().parse(options)

    @classmethod
    def _from_options(cls, given: Mapping[str, Any]) -> Self:
        prices = checks.items("prices", given["prices"], checks.positive, 1, MAX_PRODUCTS)
        shares = _parse_shares(given["shares"])
        attention = checks.integer("attention", given["attention"], 1, MAX_ATTENTION)
        return cls(
            prices=prices,
            qualities=_one_each(
                "qualities", given["qualities"], checks.probability, len(prices), "prices"
            ),
            shares=shares,
            appeal=_parse_appeal(given["appeal"], len(prices), len(shares)),
            taste=parse_taste(given["taste"]),
            attention=attention,
            prior=checks.items("prior", given["prior"], checks.positive, 2, 2),
            estimator=parse_estimator(given["estimator"], np.array([0.0, 1.0]), attention),
        )

    def __post_init__(self) -> None:
        _ = self.estimates  # refuses an estimator that minds the order of the reviews

    @property
    def products(self) -> int:
        return len(self.prices)

    @property
    def segments(self) -> int:
        return len(self.shares)

    @cached_property
    def segment_distribution(self) -> np.ndarray:
        """`shares`, scaled to sum to 1 to the last digit."""
        return _read_only(np.array(self.shares) / math.fsum(self.shares))

    @cached_property
    def review_bits(self) -> np.ndarray:
        """For each integer that a product's reviews can be, a row of its ratings, newest first."""
        return _read_only(Sequences(2, self.attention).codes())

    @cached_property
    def positives(self) -> np.ndarray:
        """For each integer that a product's reviews can be, how many of them are positive."""
        return _read_only(self.review_bits.sum(axis=1, dtype=np.intp))

    @cached_property
    def estimates(self) -> np.ndarray:
        """h[j], the customer's estimate of a product with j positive reviews."""
        return _read_only(estimates_by_count(self.estimator, self.prior, self.attention))

    @cached_property
    def sale_probabilities(self) -> np.ndarray:
        """q[i, s, j], the probability that segment s buys product i at j positive reviews."""
        prices, appeal = np.array(self.prices), np.array(self.appeal)
        probabilities = self.taste.sale(prices[:, None, None], appeal[:, :, None] + self.estimates)
        return _read_only(probabilities)

    @cached_property
    def surpluses(self) -> np.ndarray:
        """[i, s, j]: what segment s can expect to gain from product i, at its true quality."""
        thresholds = (np.array(self.prices)[:, None] - self.appeal)[:, :, None] - self.estimates
        overrating = self.estimates - np.array(self.qualities)[:, None, None]
        return _read_only(self.taste.excess(thresholds) - self.sale_probabilities * overrating)

    @cached_property
    def count_distribution(self) -> np.ndarray:
        """[i, j]: the probability that j of product i's independent reviews are positive."""
        counts, quality = np.arange(self.attention + 1), np.array(self.qualities)[:, None]
        ways = np.bincount(self.positives)
        return _read_only(ways * quality**counts * (1 - quality) ** (self.attention - counts))

    @property
    def observation_size(self) -> int:
        return self.products * self.attention + self.segments

    @property
    def observation_space(self) -> spaces.Box:
        return spaces.Box(0, 1, (self.observation_size,), np.float32)

    @property
    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.products)

    def split_observation(self, observations: np.ndarray) -> dict[str, np.ndarray]:
        """Views of one observation or a batch: `ratings`, N by c, and the one-hot `segment`."""
        shape = *observations.shape[:-1], self.products, self.attention
        return {
            "ratings": observations[..., : -self.segments].reshape(shape),
            "segment": observations[..., -self.segments :],
        }

    def checked_actions(self, actions: Any, batch: tuple[int, ...], name: str) -> np.ndarray:
        """A flat array of products. `batch` is `(n,)`, or `()` for one action."""
        try:
            array = np.asarray(actions)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "fiu" or array.shape not in (batch, (*batch, 1)):
            allowed = f"whole numbers of shape {batch}" if batch else "one whole number"
            raise checks.refusal(f"{name} of shape {array.shape}", actions, allowed)
        array = array.reshape(-1)
        is_product = (array >= 0) & (array < self.products) & (array == np.floor(array))
        if not is_product.all():
            allowed = f"a product: a whole number from 0 to {self.products - 1}"
            raise checks.refusal(name, array[~is_product][0].item(), allowed)
        return array.astype(np.int64)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _one_each(option: str, value: Any, check: Any, count: int, other: str) -> tuple[Any, ...]:
    """A list as long as the option `other`, whose entries each pass `check`."""
    is_list = isinstance(value, list | tuple | range) or np.ndim(value) > 0
    if not (is_list and len(value) == count):
        allowed = f"a list of {count} entries, one for each of the {other}"
        raise checks.refusal(option, value, f"{allowed}, not {len(value)}" if is_list else allowed)
    return checks.items(option, value, check)


def _parse_shares(value: Any) -> tuple[float, ...]:
    shares = checks.items("shares", value, checks.probability, 1, MAX_SEGMENTS)
    return checks.probabilities("shares", list(shares))


def _parse_appeal(value: Any, products: int, segments: int) -> tuple[tuple[float, ...], ...]:
    if value is None:
        return ((0.0,) * segments,) * products
    if isinstance(value, list | tuple) and all(isinstance(row, list | tuple) for row in value):
        lengths = {len(row) for row in value}
        if products != segments and (len(value), lengths) == (segments, {products}):
            raise checks.InputError(
                f"appeal: got {segments} rows of {products} numbers, but it must have a row for "
                f"each of the {products} prices, and a number in it for each of the {segments} "
                "shares. Swap its rows and columns."
            )
    row = partial(_one_each, check=checks.number, count=segments, other="shares")
    return _one_each("appeal", value, row, products, "prices")
