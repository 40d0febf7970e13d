"""What every experiment is given, and what it hands back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

import conf_gym
from baselines.policies.reference import FixedPrice
from conf_gym.api.simulation import Simulation

T = TypeVar("T")

HOLDS, FAILS = "holds", "does not hold"
# A simulated difference counts once it is this many standard errors wide.
SIGMAS = 3


@dataclass(frozen=True)
class Claim:
    """What a paper says, whether that holds here, and the figures that were found."""

    claim: str
    verdict: str
    found: str


@dataclass(frozen=True)
class Findings:
    """What an experiment saves: the rows of its CSV, its figure and its claims."""

    rows: list[dict[str, Any]]
    figure: Figure
    claims: list[Claim]


class Study:
    """The scale, the random numbers and the progress bar of one experiment."""

    def __init__(self, quick: bool, seed: int, report: Callable[[int, int], None]) -> None:
        self.quick = quick
        self.rng = np.random.default_rng(seed)
        self._report = report

    def track(self, settings: Sequence[T]) -> Iterator[T]:
        for done, setting in enumerate(settings, 1):
            yield setting
            self._report(done, len(settings))

    def simulate(self, options: dict[str, Any], price: float, runs: int, rounds: int) -> Simulation:
        """Simulate a fixed price. Every call has its own customers, so results are independent."""
        # The top of the range is an exact action; other prices are rounded to float32.
        market = options | {"price_range": [price - 1, price]}
        seed = int(self.rng.integers(2**63))
        policy = FixedPrice(market, price)
        return conf_gym.simulate(market, policy, runs=runs, rounds=rounds, seed=seed)


def verdict(holds: Any) -> str:
    return HOLDS if holds else FAILS


def earns_less(lower: Simulation, higher: Simulation) -> bool:
    margin = SIGMAS * np.hypot(lower.mean_revenue_stderr, higher.mean_revenue_stderr)
    return bool(higher.mean_revenue - lower.mean_revenue > margin)
