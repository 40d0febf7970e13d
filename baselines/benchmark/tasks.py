"""What a sweep consists of: scenarios, and a task for each of their seeds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from baselines.benchmark.suites import SUITES
from baselines.common.typed_json import JsonRecord
from conf_gym.kinds import parse_market
from conf_gym.scenarios import named_markets, short_name

if TYPE_CHECKING:
    from baselines.benchmark.protocols.base import Protocol

MAX_SEEDS = 10_000
# Every seed then fits in 32 bits, which is all that some libraries take.
MAX_FIRST_SEED = 2**32 - MAX_SEEDS


@dataclass(frozen=True)
class Scenario(JsonRecord):
    """A market with its budget, or a family, which has no options until a seed draws from it."""

    env_id: str
    options: dict[str, Any]
    budget: int

    @property
    def name(self) -> str:
        return short_name(self.env_id)

    @property
    def market(self) -> Any:
        return parse_market(self.options)

    @property
    def is_ours(self) -> bool:
        """Whether conf-gym registers its id. Any other must be registered for each run."""
        return self.env_id in named_markets()

    @property
    def scored_on(self) -> Any:
        """An id carries its episode's length. A user's market has the usual one."""
        return self.env_id if self.is_ours else self.market


@dataclass(frozen=True)
class Task(JsonRecord):
    """One run to make. Its `scenario` is what this seed meets."""

    suite: str
    agent: str
    scenario: Scenario
    seed: int

    @property
    def name(self) -> str:
        return f"{self.scenario.name}-seed{self.seed}"

    @property
    def protocol(self) -> "Protocol[Any]":
        return SUITES[self.suite].protocol
