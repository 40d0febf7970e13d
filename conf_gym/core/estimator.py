"""How a customer turns the displayed ratings into an estimate of quality: the paper's h."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from conf_gym import checks
from conf_gym.core.limits import MAX_SEQUENCES
from conf_gym.core.options import OptionKind, key, parse_kind
from conf_gym.core.sequences import Sequences


class Estimator(OptionKind):
    """The value of the `estimator` option."""


class Posterior(Estimator):
    """A summary of the customer's Beta posterior."""

    def summary(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class Mean(Posterior):
    kind = "mean"

    def summary(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a / (a + b)

    def as_option(self) -> str:
        return self.kind


@dataclass(frozen=True)
class Quantile(Posterior):
    """A quantile of the posterior. Levels below one half make pessimists."""

    kind = "quantile"
    level: float = key(checks.probability)

    def __post_init__(self) -> None:
        if self.level in (0, 1):
            raise checks.refusal("estimator.level", self.level, "above 0 and below 1")

    def summary(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return special.betaincinv(a, b, self.level)


@dataclass(frozen=True)
class Table(Estimator):
    """h(0), ..., h(c), by the number of positive reviews (Appendix C.1)."""

    kind = "table"
    values: tuple[float, ...] = key(checks.number_list)


@dataclass(frozen=True)
class Weighted(Estimator):
    """The sum of weight × rating, newest first (Appendix A)."""

    kind = "weighted"
    weights: tuple[float, ...] = key(checks.number_list)


@dataclass(frozen=True)
class Function(Estimator):
    """A user's function, asked once about every display so that compiled code can look it up."""

    function: Callable[[np.ndarray], float] = field(compare=False)
    values: tuple[float, ...] = field(repr=False)

    def as_option(self) -> Callable[[np.ndarray], float]:
        return self.function


def parse_estimator(value: Any, scale: np.ndarray, attention: int) -> Estimator:
    """Checks the `estimator` option. `scale` has the possible ratings, in rising order."""
    if callable(value):
        return _tabulate(value, scale, attention)
    if isinstance(value, str):
        checks.word("estimator", value, ["mean"], "a mapping with a 'kind', or a function")
        return Mean()
    kinds: list[type[Estimator]] = [Mean, Quantile, Table, Weighted]
    estimator = parse_kind("estimator", value, kinds, "'mean', or a function")
    if isinstance(estimator, Table):
        if len(scale) != 2:
            allowed = "of another kind: a table counts positives, and these ratings are not binary"
            raise checks.refusal("estimator", value, allowed)
        reason = f"for 0 to {attention} positives, since attention is {attention}"
        checks.length("estimator.values", estimator.values, attention + 1, reason)
    if isinstance(estimator, Weighted):
        reason = f"since attention is {attention}"
        checks.length("estimator.weights", estimator.weights, attention, reason)
    return estimator


def estimates_by_count(estimator: Estimator, prior: Sequence[float], attention: int) -> np.ndarray:
    """h(0), ..., h(c) for binary reviews. An estimator that minds their order is refused."""
    displays = Sequences(2, attention).codes()
    positives = displays.sum(axis=1, dtype=np.intp)
    if isinstance(estimator, Weighted):
        by_display = displays @ np.array(estimator.weights)
    elif isinstance(estimator, Function):
        by_display = np.array(estimator.values)
    elif isinstance(estimator, Table):
        by_display = np.array(estimator.values)[positives]
    else:
        assert isinstance(estimator, Posterior)
        by_display = estimator.summary(prior[0] + positives, prior[1] + (attention - positives))
    by_count = by_display[2 ** np.arange(attention + 1) - 1]  # where the positives are the newest
    if not np.allclose(by_display, by_count[positives], rtol=1e-12, atol=1e-12):
        allowed = "one that goes by the count of positive reviews, whatever their order"
        raise checks.refusal("estimator", estimator.as_option(), allowed)
    return by_count


def _tabulate(function: Callable[[np.ndarray], Any], scale: np.ndarray, attention: int) -> Function:
    displays = Sequences(len(scale), attention)
    if displays.count > MAX_SEQUENCES:
        allowed = f"low enough to leave an estimator function at most {MAX_SEQUENCES:,} displays"
        raise checks.refusal("attention", attention, allowed)
    values = []
    for ratings in scale[displays.codes()]:
        call = f"estimator({ratings.tolist()})"
        estimate = function(ratings)
        values.append(checks.number(call, np.asarray(estimate)[()]))
    return Function(function, tuple(values))
