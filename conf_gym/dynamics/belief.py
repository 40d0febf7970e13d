"""The customer reads the display and forms an estimate."""

from typing import Any

import numpy as np
from scipy import special

from conf_gym.dynamics.compiler import kernel, optional
from conf_gym.dynamics.rules import Formula, Lookup, Ratings
from conf_gym.dynamics.state import Belief, Display


@kernel
def number_displays(codes: np.ndarray, strides: np.ndarray, numbers: np.ndarray) -> None:
    """Without strides, every display is number 0."""
    for market in range(len(numbers)):
        numbers[market] = 0
    for place in range(len(strides)):
        row, stride = codes[place], np.uint32(strides[place])
        for market in range(len(numbers)):
            numbers[market] += stride * row[market]


@optional
def look_up_estimates(lookup: Lookup, codes: np.ndarray, belief: Belief) -> None:
    number_displays(codes, lookup.strides, belief.number)
    for market in range(len(belief.number)):
        belief.estimate[market] = lookup.estimates[belief.number[market]]


@optional
def work_out_estimates(
    formula: Formula, ratings: Ratings, pool: Any, display: Display, belief: Belief
) -> None:
    estimate, attention = belief.estimate, len(display.codes)
    if len(formula.weights):
        for market in range(len(estimate)):
            estimate[market] = 0
        for place in range(attention):
            weight = formula.weights[place]
            for market in range(len(estimate)):
                rating = ratings.scale[display.codes[place, market]]
                if len(display.buyers):
                    rating += display.buyers[place, market]
                estimate[market] += weight * rating
        return

    worst, span = ratings.scale[0], ratings.scale[-1] - ratings.scale[0]
    for market in range(len(estimate)):
        read = 0.0
        for place in range(attention):
            read += ratings.shares[display.codes[place, market]]
        a, b = formula.prior
        if pool is not None:
            a += formula.history_weight * pool.positives[market]
            b += formula.history_weight * (pool.size[market] - pool.positives[market])
        a, b = a + read, b + (attention - read)
        belief.posterior[0, market], belief.posterior[1, market] = a, b
        estimate[market] = worst + span * (a / (a + b))


def take_quantile(level: float, ratings: Ratings, belief: Belief) -> None:
    """Replace the posterior's mean by its quantile, which compiled code cannot ask SciPy for."""
    worst, best = ratings.scale[0], ratings.scale[-1]
    belief.estimate[:] = worst + (best - worst) * special.betaincinv(*belief.posterior, level)
