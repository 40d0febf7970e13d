"""The families of markets that the online suite draws from, and `conf_gym.draw_market`.

Published scores and users' sweeps rest on these draws. Never change one: add a family.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from conf_gym import checks, meter

EPISODE_ROUNDS = 5000
# Numbers are rounded, so that every machine's logarithm gives the same market.
_DIGITS = 5

Options = dict[str, Any]
T = TypeVar("T")


class Draws:
    """NumPy keeps the streams of `RandomState` for good, and not those of `Generator`."""

    def __init__(self, family: str, seed: int) -> None:
        entropy = np.random.SeedSequence(seed, spawn_key=tuple(family.encode()))
        self._rng = np.random.RandomState(np.random.MT19937(entropy))

    def uniform(self, low: float, high: float) -> float:
        return round(self._rng.uniform(low, high), _DIGITS)

    def log_uniform(self, low: float, high: float) -> float:
        return round(math.exp(self._rng.uniform(math.log(low), math.log(high))), _DIGITS)

    def integer(self, low: int, high: int) -> int:
        """Both ends are included."""
        return int(self._rng.randint(low, high + 1, dtype=np.int64))

    def shares(self, *shape: int) -> np.ndarray:
        return self._rng.random_sample(shape)

    def one_of(self, choices: Sequence[T]) -> T:
        return choices[self.integer(0, len(choices) - 1)]

    def dirichlet(self, concentrations: Sequence[int]) -> list[float]:
        """The largest share takes up the rounding, so that they still sum to 1."""
        shares = [round(share, _DIGITS) for share in self._rng.dirichlet(concentrations).tolist()]
        largest = shares.index(max(shares))
        shares[largest] = round(shares[largest] + 1 - math.fsum(shares), _DIGITS)
        return shares


def _common(draw: Draws) -> Options:
    width, centre = draw.log_uniform(0.1, 0.6), draw.uniform(-0.1, 0.2)
    low, high = round(centre - width, _DIGITS), round(centre + width, _DIGITS)
    tastes = (
        {"kind": "uniform", "low": low, "high": high},
        {"kind": "normal", "mean": centre, "std": width / 2},
        {"kind": "exponential", "scale": width},
    )
    return {
        "taste": draw.one_of(tastes),
        "quality": draw.uniform(0.25, 0.85),
        "prior": [draw.log_uniform(0.03, 0.5), draw.log_uniform(0.03, 0.5)],
        "attention": draw.integer(1, 6),
    }


def _counts(draw: Draws) -> Options:
    options = _common(draw)
    if draw.one_of((True, False)):
        options["estimator"] = {"kind": "quantile", "level": draw.uniform(0.15, 0.5)}
    return options


def _stars(draw: Draws) -> Options:
    taste, attention = _common(draw)["taste"], draw.integer(2, 3)
    return {"taste": taste, **star_ratings(draw, attention)}


def star_ratings(draw: Draws, attention: int) -> Options:
    probs = draw.dirichlet([2, 1, 1, 2, 4])
    weights = sorted(draw.dirichlet([2] * attention), reverse=True)
    return {
        "quality": {"kind": "ratings", "values": [0.0, 0.25, 0.5, 0.75, 1.0], "probs": probs},
        "attention": attention,
        "estimator": {"kind": "weighted", "weights": weights},
    }


def _groups(draw: Draws) -> Options:
    options, count = _common(draw), draw.integer(2, 5)
    values: set[float] = set()
    while len(values) < count:  # rounding can make two of them equal
        values.add(draw.uniform(-0.4, 1))
    probs = draw.dirichlet([2] * count)
    return options | {"taste": {"kind": "discrete", "values": sorted(values), "probs": probs}}


def _windows(draw: Draws) -> Options:
    options, attention = _common(draw), draw.integer(1, 2)
    choices = [attention, draw.integer(attention + 1, 4), draw.integer(5, 8)]
    return options | {"attention": attention, "window_choices": choices, "observe": ["pool"]}


def _switching(draw: Draws) -> Options:
    options, attention = _common(draw), draw.integer(1, 2)
    quality = {
        "kind": "switching",
        "low": draw.uniform(0.05, 0.3),
        "high": draw.uniform(0.55, 0.9),
        "rate": draw.log_uniform(0.005, 0.05),
    }
    return options | {"attention": attention, "quality": quality, "observe": ["sale"]}


FAMILIES: dict[str, Callable[[Draws], Options]] = {
    "counts": _counts,
    "stars": _stars,
    "groups": _groups,
    "windows": _windows,
    "switching": _switching,
}


@meter.oracle("draw_market")
def draw_market(family: str, seed: int) -> dict[str, Any]:
    """Draw a market of the online suite.

    The suite plays it in episodes of 5,000 rounds, which is no option of a market: pass
    `max_episode_steps=5000` for the same. A benchmark run that calls this function while it
    learns is flagged as an oracle.

    Args:
        family: One of "counts", "stars", "groups", "windows" and "switching".
        seed: An integer, 0 or more. The same family and seed give the same market in every
            release. The suite reports seeds 0 to 9, so tune on 1,000 and up.

    Returns:
        The market's options as plain JSON, for `gym.make`, `solve` or `register`.

    Raises:
        ValueError: If the family or the seed is not allowed.

    Example:
        >>> options = conf_gym.draw_market("windows", seed=1000)
        >>> options["observe"]
        ['pool']
        >>> conf_gym.register("tuning/Windows-v0", options, max_episode_steps=5000)
        >>> conf_gym.solve("tuning/Windows-v0").attainable
        True
    """
    checks.word("family", family, list(FAMILIES))
    return FAMILIES[family](Draws(family, checks.seed("seed", seed)))
