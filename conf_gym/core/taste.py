"""What a customer adds to the reviews' estimate: the paper's Θ, with distribution F.

To add a taste, write a `Taste` here and list it in `KINDS`.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from conf_gym import checks
from conf_gym.core.options import OptionKind, key, parse_kind

# A customer who is indifferent buys, even where 0.7 + 0.1 rounds to just under 0.8.
# This is a share of the price, or of 1 for smaller prices.
TIE = 1e-12
# With more discrete tastes than this, a binary search draws them faster than comparisons do.
FEW_VALUES = 16
MOST_PEAKS = 16  # of revenue under a SciPy taste, that are refined


class Taste(OptionKind, ABC):
    @abstractmethod
    def draw(self, rng: np.random.Generator, out: np.ndarray) -> None:
        """Fill `out` with independent tastes."""

    @abstractmethod
    def log_survival(self, threshold: np.ndarray) -> np.ndarray:
        """log P(Θ >= threshold). Logs keep a far tail apart from no sale at all."""

    @abstractmethod
    def excess(self, threshold: np.ndarray) -> np.ndarray:
        """E[max(Θ − threshold, 0)]."""

    @abstractmethod
    def span(self, tail: float) -> tuple[float, float]:
        """The lowest and highest taste, leaving out mass `tail` on a side without an end."""

    @abstractmethod
    def peaks(self, cost: np.ndarray) -> np.ndarray:
        """For each cost, a row that holds every local maximum t of (t − cost) P(Θ >= t)."""

    @property
    @abstractmethod
    def expectation(self) -> float: ...

    @property
    def corners(self) -> np.ndarray:
        """Thresholds where the probability of a sale jumps or bends."""
        ends = np.array(self.span(0))
        return ends[np.isfinite(ends)]

    def log_sale(self, price: Any, estimate: Any) -> np.ndarray:
        """log P(Θ + estimate >= price), the paper's q."""
        with np.errstate(divide="ignore"):
            return self.log_survival(np.subtract(price, estimate))

    def sale(self, price: Any, estimate: Any) -> np.ndarray:
        return np.exp(self.log_sale(price, estimate))

    def one_sale(self, price: float, estimate: float) -> float:
        """`sale` for one customer. A taste may spare NumPy's calls, which outlast an env's step."""
        return float(self.sale(price, estimate))


@dataclass(frozen=True)
class Uniform(Taste):
    kind = "uniform"
    low: float = key(checks.number)
    high: float = key(checks.number)

    def __post_init__(self) -> None:
        checks.ordered("taste.low and taste.high", self.low, self.high)

    def draw(self, rng: np.random.Generator, out: np.ndarray) -> None:
        rng.random(out=out)
        out *= self.high - self.low
        out += self.low

    def log_survival(self, threshold: np.ndarray) -> np.ndarray:
        share = (self.high - threshold) / (self.high - self.low)
        # Rounding must not turn a price at the very edge into one that still sells.
        return np.log(np.where(share > 1e-14, np.minimum(share, 1), 0))

    def one_sale(self, price: float, estimate: float) -> float:
        return min(max((self.high + estimate - price) / (self.high - self.low), 0.0), 1.0)

    def excess(self, threshold: np.ndarray) -> np.ndarray:
        inside = np.clip(threshold, self.low, self.high)
        return (self.high - inside) ** 2 / (2 * (self.high - self.low)) + np.maximum(
            self.low - threshold, 0
        )

    def span(self, tail: float) -> tuple[float, float]:
        return self.low, self.high

    def peaks(self, cost: np.ndarray) -> np.ndarray:
        return np.maximum((self.high + cost) / 2, self.low)[:, None]

    @property
    def expectation(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Normal(Taste):
    kind = "normal"
    mean: float = key(checks.number)
    std: float = key(checks.positive)

    def draw(self, rng: np.random.Generator, out: np.ndarray) -> None:
        rng.standard_normal(out=out)
        out *= self.std
        out += self.mean

    def log_survival(self, threshold: np.ndarray) -> np.ndarray:
        return special.log_ndtr((self.mean - threshold) / self.std)

    def one_sale(self, price: float, estimate: float) -> float:
        return math.erfc((price - estimate - self.mean) / (self.std * math.sqrt(2))) / 2

    def excess(self, threshold: np.ndarray) -> np.ndarray:
        z = (self.mean - threshold) / self.std
        return self.std * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) + z * special.ndtr(z))

    def span(self, tail: float) -> tuple[float, float]:
        reach = -self.std * float(special.ndtri(tail))
        return self.mean - reach, self.mean + reach

    def peaks(self, cost: np.ndarray) -> np.ndarray:
        # In standard units the peak solves z − mills(z) = cost: read it off a grid, then polish.
        def mills(z: np.ndarray) -> np.ndarray:
            return np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2))

        z_cost = np.clip((cost - self.mean) / self.std, -1e15, 1e6)
        grid = np.linspace(-9, 40, 491)
        z = np.interp(z_cost, grid - mills(grid), grid)
        for _ in range(4):
            ratio = mills(z)
            z -= (z - ratio - z_cost) / (2 - z * ratio)
        return (self.mean + self.std * z)[:, None]

    @property
    def expectation(self) -> float:
        return self.mean


@dataclass(frozen=True)
class Exponential(Taste):
    kind = "exponential"
    scale: float = key(checks.positive)

    def draw(self, rng: np.random.Generator, out: np.ndarray) -> None:
        rng.standard_exponential(out=out)
        out *= self.scale

    def log_survival(self, threshold: np.ndarray) -> np.ndarray:
        return -np.maximum(threshold, 0) / self.scale

    def one_sale(self, price: float, estimate: float) -> float:
        return math.exp(min(estimate - price, 0.0) / self.scale)

    def excess(self, threshold: np.ndarray) -> np.ndarray:
        return self.scale * np.exp(self.log_survival(threshold)) + np.maximum(-threshold, 0)

    def span(self, tail: float) -> tuple[float, float]:
        return 0.0, -self.scale * float(np.log(tail)) if tail else np.inf

    def peaks(self, cost: np.ndarray) -> np.ndarray:
        return np.maximum(cost + self.scale, 0)[:, None]

    @property
    def expectation(self) -> float:
        return self.scale


@dataclass(frozen=True)
class Discrete(Taste):
    kind = "discrete"
    values: tuple[float, ...] = key(checks.number_list)
    probs: tuple[float, ...] = key(checks.probabilities)

    def __post_init__(self) -> None:
        checks.length("taste.probs", self.probs, len(self.values), "one for each value")

    @cached_property
    def _atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The values that occur, in rising order, and their probabilities."""
        values, probs = np.array(sorted(zip(self.values, self.probs, strict=True))).T
        return values[probs > 0], probs[probs > 0] / probs.sum()

    def draw(self, rng: np.random.Generator, out: np.ndarray) -> None:
        values, probs = self._atoms
        if len(values) > FEW_VALUES:
            out[...] = rng.choice(values, out.shape, p=probs)
            return
        # The same draws as `choice`, whose search would take half of a vector step.
        uniforms, cdf = rng.random(out=out), probs.cumsum()
        places = np.zeros(out.shape, np.uint8)
        for edge in cdf[:-1] / cdf[-1]:
            places += uniforms >= edge
        out[...] = values.take(places)

    def log_survival(self, threshold: np.ndarray) -> np.ndarray:
        values, probs = self._atoms
        at_least = np.append(np.minimum(probs[::-1].cumsum()[::-1], 1), 0)
        return np.log(at_least[np.searchsorted(values, threshold)])

    def log_sale(self, price: Any, estimate: Any) -> np.ndarray:
        return super().log_sale(price - TIE * np.maximum(np.abs(price), 1), estimate)

    def one_sale(self, price: float, estimate: float) -> float:
        values, probs = self._atoms
        first_buyer = values.searchsorted(price - TIE * max(abs(price), 1) - estimate)
        return sum(probs[first_buyer:].tolist(), 0.0)

    def excess(self, threshold: np.ndarray) -> np.ndarray:
        values, probs = self._atoms
        at_least = probs[::-1].cumsum()[::-1]
        at_values = (values * probs)[::-1].cumsum()[::-1] - at_least * values
        return np.interp(threshold, values, at_values) + np.maximum(values[0] - threshold, 0)

    def span(self, tail: float) -> tuple[float, float]:
        return float(self.corners[0]), float(self.corners[-1])

    def peaks(self, cost: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.corners, (len(cost), len(self.corners)))

    @property
    def corners(self) -> np.ndarray:
        return self._atoms[0].copy()

    @property
    def expectation(self) -> float:
        return float(np.dot(*self._atoms))


@dataclass(frozen=True)
class SciPyTaste(Taste):
    """Any continuous SciPy distribution. Two are equal if their `quantiles` or names are."""

    distribution: Any = field(compare=False)
    quantiles: tuple[float, ...] = field(repr=False)
    named: "NamedDistribution | None" = None  # how the option gave it, unless as an object

    def draw(self, rng: np.random.Generator, out: np.ndarray) -> None:
        out[...] = self.distribution.rvs(size=out.shape, random_state=rng)

    def log_survival(self, threshold: np.ndarray) -> np.ndarray:
        return self.distribution.logsf(threshold)

    def excess(self, threshold: np.ndarray) -> np.ndarray:
        points = self._grid[0]
        return self._excess(np.clip(threshold, points[0], points[-1])) + np.maximum(
            points[0] - threshold, 0
        )

    def span(self, tail: float) -> tuple[float, float]:
        low, high = self.distribution.support()
        return (
            float(low if np.isfinite(low) else self.distribution.ppf(tail)),
            float(high if np.isfinite(high) else self.distribution.isf(tail)),
        )

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Thresholds that follow the mass, cross its gaps and reach its tails, with P(Θ >= t)."""
        levels = np.append(np.linspace(0, 1, 1025)[1:-1], special.expit(np.linspace(-27, 27, 217)))
        points = np.append(self.distribution.ppf(levels), np.linspace(*self.span(1e-6), 1025))
        points = np.unique(points[np.isfinite(points)])
        points = points[np.append(True, np.diff(points) > 1e-9 * np.abs(points[1:]) + 1e-300)]
        points = np.concatenate([[points[0] - 1], points, [points[-1] + 1]])
        return points, self.distribution.sf(points)

    @cached_property
    def _excess(self) -> Callable[[np.ndarray], np.ndarray]:
        """The mean excess on the grid, which falls from the mean by the integral of P(Θ >= t)."""
        from scipy.interpolate import CubicHermiteSpline

        (points, survival), (nodes, weights) = self._grid, special.roots_sh_legendre(6)
        cells = self.distribution.sf(points[:-1, None] + np.diff(points)[:, None] * nodes) @ weights
        fallen = np.append(0, (cells * np.diff(points)).cumsum())
        mean = np.nan_to_num(self.expectation, posinf=0, neginf=0)
        spline = CubicHermiteSpline(points, mean - points[0] - fallen, -survival)
        return spline if mean == self.expectation else partial(np.multiply, np.nan)

    @cached_property
    def _marginal_revenue(self) -> np.ndarray:
        """Between neighbours on the grid: the cost above which the higher threshold earns more."""
        points, survival = self._grid
        lost = -np.diff(survival)
        where_flat = np.where(survival[1:] > 0, -np.inf, np.inf)
        return np.divide(-np.diff(points * survival), lost, out=where_flat, where=lost > 0)

    def peaks(self, cost: np.ndarray) -> np.ndarray:
        """The highest peaks on a grid, each refined within its bracket."""
        from scipy.optimize import elementwise  # an env's first step need not wait for it

        (points, survival), marginal = self._grid, self._marginal_revenue
        # A point is a peak for the costs that lie between the marginal revenues on its two sides.
        may_peak = (marginal[:-1] < cost.max()) & (cost.min() <= marginal[1:])
        inner = 1 + (np.flatnonzero(may_peak) if may_peak.any() else np.zeros(1, np.intp))
        is_peak = (marginal[inner - 1] < cost[:, None]) & (cost[:, None] <= marginal[inner])
        height = np.where(is_peak, (points[inner] - cost[:, None]) * survival[inner], -np.inf)
        most = int(np.clip(is_peak.sum(axis=1).max(), 1, MOST_PEAKS))
        at = inner[np.argpartition(-height, most - 1, axis=1)[:, :most]]
        found = elementwise.find_minimum(
            lambda threshold, cost: (cost - threshold) * self.distribution.sf(threshold),
            (points[at - 1], points[at], points[at + 1]),
            args=(cost[:, None],),
            tolerances={"xrtol": 1e-10, "frtol": 1e-15},
        )
        return np.where(np.isfinite(found.x), found.x, points[at])

    @property
    def expectation(self) -> float:
        return float(self.distribution.mean())

    def as_option(self) -> Any:
        if self.named:
            return self.named.as_option()
        return copy.deepcopy(getattr(self.distribution, "variable", self.distribution))


class _RandomVariable:
    """One of SciPy's newer distributions, such as `stats.Normal()`, under the older names."""

    def __init__(self, variable: Any) -> None:
        self.variable = variable
        self.support, self.median, self.mean = variable.support, variable.median, variable.mean
        self.cdf, self.sf, self.logsf = variable.cdf, variable.ccdf, variable.logccdf
        self.ppf, self.isf = variable.icdf, variable.iccdf

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray:
        return self.variable.sample(size, rng=random_state)

    def __reduce__(self) -> tuple[Any, ...]:
        return _RandomVariable, (self.variable,)


def _continuous_name(option: str, value: Any) -> str:
    """The name of one of SciPy's continuous distributions on the real line."""
    from scipy import stats  # most tastes need not wait for it

    names = [name for name, each in vars(stats).items() if isinstance(each, stats.rv_continuous)]
    names.remove("vonmises")  # it lies on a circle
    if not (isinstance(value, str) and value in names):
        allowed = "the name of a continuous distribution in scipy.stats, such as 'lognorm'"
        refusal = checks.refusal(option, value, allowed)
        raise checks.InputError(f"{refusal}{checks.suggestion(value, names)}")
    return value


@dataclass(frozen=True)
class NamedDistribution(OptionKind):
    """`scipy.stats.<name>(*args, loc=loc, scale=scale)`, as plain data that a file can hold."""

    kind = "scipy"
    name: str = key(_continuous_name)
    args: tuple[float, ...] = key(partial(checks.items, check=checks.number, shortest=0), ())
    loc: float = key(checks.number, 0.0)
    scale: float = key(checks.positive, 1.0)

    def taste(self) -> SciPyTaste:
        from scipy import stats

        family = getattr(stats, self.name)
        shapes = f"{self.name}'s shape parameters ({family.shapes or 'it has none'})"
        checks.length("taste.args", self.args, family.numargs, f"for {shapes}")
        if np.isnan(family.support(*self.args)).any():
            raise checks.refusal("taste.args", list(self.args), f"valid values of {shapes}")
        return SciPyTaste(family(*self.args, loc=self.loc, scale=self.scale), (), self)


KINDS: list[type[OptionKind]] = [Uniform, Normal, Exponential, Discrete, NamedDistribution]


def parse_taste(value: Any) -> Taste:
    if hasattr(value, "support") and (hasattr(value, "rvs") or hasattr(value, "icdf")):
        return _from_scipy(value)
    taste: Any = parse_kind("taste", value, KINDS, "from Python a SciPy distribution")
    return taste.taste() if isinstance(taste, NamedDistribution) else taste


def _from_scipy(distribution: Any) -> Taste:
    try:
        usable = np.ndim(median := distribution.median()) == 0 and np.isfinite(median)
    except TypeError:
        usable = False
    if not usable:
        raise checks.refusal("taste", distribution, "one SciPy distribution, with valid parameters")
    is_discrete = hasattr(distribution, "pmf")
    distribution = copy.deepcopy(distribution)
    if not hasattr(distribution, "rvs"):
        is_discrete = is_discrete and distribution.pmf(median) > 0
        distribution = _RandomVariable(distribution)
    if not is_discrete:
        levels = special.expit(np.linspace(-9, 9, 73))
        return SciPyTaste(distribution, tuple(distribution.ppf(levels).tolist()))

    family = getattr(distribution, "dist", distribution)
    if hasattr(family, "xk"):
        values, probs = family.xk + distribution.support()[0] - family.xk[0], family.pk
    else:
        low, high = distribution.ppf(1e-12), distribution.isf(1e-12)
        if not high - low < checks.MAX_LIST:
            raise checks.refusal("taste", distribution, f"on at most {checks.MAX_LIST:,} values")
        values = low + np.arange(round(high - low) + 1)
        # Between their values, only the older distributions keep the cdf level.
        past = 0.5 if hasattr(family, "pmf") else 0
        probs = np.diff(distribution.cdf(values + past), prepend=0)
    return parse_taste({"kind": "discrete", "values": values, "probs": probs})
