"""The quality behind the reviews: how it moves, and the ratings that it yields."""

from typing import Any

import numpy as np

from conf_gym.dynamics.compiler import inlined, optional
from conf_gym.dynamics.rules import Drift
from conf_gym.dynamics.state import Product


@inlined
def draw_rating(cdf: np.ndarray, quality: Any, uniform: Any) -> Any:
    """The code of a rating. From Python, the arguments may be arrays."""
    if len(cdf) == 1:
        return np.uint8(uniform < quality)
    code = 0
    for place in range(len(cdf)):
        code += uniform >= cdf[place]
    return code


@optional
def move_quality(drift: Drift, product: Product, noise: np.ndarray, row: int) -> None:
    (first, second), rounds, qualities = drift.ends, product.round, product.quality
    if drift.switch_rate:
        for market in range(len(rounds)):
            uniform, quality = noise[row, market], qualities[market]
            redrawn = first if uniform < drift.switch_rate / 2 else second
            qualities[market] = redrawn if uniform < drift.switch_rate else quality
    else:
        for market in range(len(rounds)):
            progress = min(rounds[market] / (drift.ramp_rounds - 1), 1.0)
            qualities[market] = first + (second - first) * progress
