"""Parameters that are drawn anew for each episode, and hidden from the agent."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from conf_gym import checks
from conf_gym.core.options import OptionKind

Range = tuple[float, ...]

_CHECKS: Mapping[str, Any] = {
    "quality": checks.probability,
    "taste_shift": checks.number,
    "taste_scale": checks.positive,
}


@dataclass(frozen=True)
class Variation(OptionKind):
    """Each range is drawn from uniformly. A customer's taste is then shift + scale × Θ."""

    quality: Range | None = None
    taste_shift: Range | None = None
    taste_scale: Range | None = None

    @property
    def moves_tastes(self) -> bool:
        return bool(self.taste_shift or self.taste_scale)

    def ranges(self, quality: float) -> np.ndarray:
        """A row for each of quality, shift and scale. One that does not vary has equal ends."""
        return np.array(
            [
                self.quality or (quality,) * 2,
                self.taste_shift or (0, 0),
                self.taste_scale or (1, 1),
            ],
            np.float64,
        )

    def at(self, shares: np.ndarray, quality: float) -> np.ndarray:
        """Rows of qualities, shifts and scales, given how far along its range each lies."""
        low, high = self.ranges(quality).T[:, :, None]
        return low + (high - low) * shares

    def widen(self, lowest: float, highest: float) -> tuple[float, float]:
        """A span of Θ as the span of the tastes over all draws."""
        _, shift, scale = self.ranges(0)
        return float(shift[0] + min(scale * lowest)), float(shift[1] + max(scale * highest))

    def as_option(self) -> dict[str, list[float]]:
        return {name: list(ends) for name in _CHECKS if (ends := getattr(self, name))}


def parse_variation(value: Any) -> Variation | None:
    if value is None:
        return None
    if not (isinstance(value, Mapping) and value):
        names = " or ".join(map(repr, _CHECKS))
        raise checks.refusal("vary", value, f"a mapping from {names} to [low, high]")
    ranges = {}
    for name, ends in value.items():
        check = _CHECKS[checks.word("a key of vary", name, list(_CHECKS))]
        low, high = ranges[name] = checks.items(f"vary.{name}", ends, check, 2, 2)
        if low > high:
            raise checks.refusal(f"vary.{name}", ends, "a low that does not lie above its high")
    return Variation(**ranges)
