"""The suites, and what a sweep of one consists of: scenarios, and a task for each of their seeds.

Like a scenario's id, a suite's name stands for one experiment, for good.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from baselines.common.typed_json import JsonRecord
from conf_gym import checks
from conf_gym.kinds import parse_market
from conf_gym.scenarios import named_markets, short_name

# Named and not imported, since --help lists the suites and must start quickly.
FINAL_POLICY = "baselines.benchmark.protocols.final_policy:FinalPolicy"

MAX_STEPS = 10**12
MAX_SEEDS = 10_000
# Every seed then fits in 32 bits, which is all that some libraries take.
MAX_FIRST_SEED = 2**32 - MAX_SEEDS


@dataclass(frozen=True)
class Suite:
    """One experiment: scenarios with their budgets, a number of seeds, and a protocol."""

    name: str
    protocol_class: str  # as `module:Class`
    budgets: Mapping[str, int]  # the rounds that a run may play, by env id
    unranked: tuple[str, ...] = ()  # the ids that are reported, but stay out of the aggregate
    seeds: int = 5
    horizon: str | None = None  # as `evaluate` takes it
    ranks_bounds: bool = False  # whether a share of an upper bound counts like one of an optimum

    def ranks(self, env_id: str, optimum: float | None, attainable: bool) -> bool:
        """Whether a scenario enters the aggregate. One from outside the suite needs an optimum."""
        if env_id in self.budgets:
            return env_id not in self.unranked
        return optimum is not None and optimum > 0 and (attainable or self.ranks_bounds)


def _ids(*names: str) -> tuple[str, ...]:
    return tuple(f"conf_gym/{name}-v0" for name in names)


def _budgets(**steps: int) -> Mapping[str, int]:
    return MappingProxyType(dict(zip(_ids(*steps), steps.values(), strict=True)))


def _families(namespace: str, steps: int, *names: str) -> Mapping[str, int]:
    """The same budget for each of these families of drawn markets, by the family's id."""
    return MappingProxyType({f"{namespace}/{name}-v0": steps for name in names})


CLASSIC = Suite(
    "classic",
    FINAL_POLICY,
    _budgets(
        ReviewPricing=3_000_000,
        WeakPrior=3_000_000,
        NarrowTastes=3_000_000,
        ThreeReviews=3_000_000,
        TenReviews=3_000_000,
        LongTail=3_000_000,
        Pessimists=3_000_000,
        FiveStars=3_000_000,
        RandomOrder=3_000_000,
        RecentWindow=3_000_000,
        ChooseWindow=10_000_000,
        SwitchingQuality=3_000_000,
        RisingQuality=10_000_000,
        ColdStart=15_000_000,
        SelfSelection=10_000_000,
    ),
    unranked=_ids("SwitchingQuality", "RisingQuality", "ColdStart", "SelfSelection"),
)
FRUGAL = Suite(
    "frugal",
    FINAL_POLICY,
    _budgets(WeakPrior=5000, NarrowTastes=5000, TenReviews=5000, FiveStars=5000, ChooseWindow=5000),
    horizon="episode",
)
HARD = Suite(
    "hard",
    FINAL_POLICY,
    _budgets(
        OneBadReview=3_000_000,
        Segments=3_000_000,
        RarePraise=3_000_000,
        Curator=3_000_000,
        Inbox=3_000_000,
        HiddenQuality=3_000_000,
        UnknownMarket=3_000_000,
    ),
    ranks_bounds=True,
)
# A storefront has no long run, so it is scored over its episode without being told to.
STOREFRONT = Suite(
    "storefront",
    FINAL_POLICY,
    _budgets(Regulars=3_000_000, Tiers=3_000_000, Niches=3_000_000, Catalogue=3_000_000),
    ranks_bounds=True,
)
ONLINE = Suite(
    "online",
    "baselines.benchmark.protocols.online:Online",
    _families("online", 5000, "counts", "stars", "groups", "windows", "switching"),
    seeds=10,
)
# A task's budget is the rounds in its logs.
_TASKS = _families("offline", 20_000, "abtest", "habit", "stars", "insider", "storefront")
OPE = Suite("ope", "baselines.benchmark.protocols.offline:Estimation", _TASKS, seeds=10)
OPE_V2 = Suite("ope-v2", "baselines.benchmark.protocols.offline:EstimationV2", _TASKS, seeds=10)
OFFLINE = Suite("offline", "baselines.benchmark.protocols.offline:Learning", _TASKS, seeds=10)
RIVALS = Suite(
    "rivals",
    "baselines.benchmark.protocols.rivals:Rivals",
    _budgets(
        Bertrand=2_000_000,
        Duopoly=2_000_000,
        Underdog=2_000_000,
        Crowd=2_000_000,
        PriceWatch=2_000_000,
    ),
)
SUITES = {
    it.name: it for it in (CLASSIC, FRUGAL, HARD, ONLINE, STOREFRONT, OPE, OPE_V2, OFFLINE, RIVALS)
}


def suite_named(name: str) -> Suite:
    return SUITES[checks.word("--suite", name, list(SUITES))]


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
        """What `evaluate` is given: our id, which sets an episode's length, or else the market."""
        return self.env_id if self.is_ours else self.market


@dataclass(frozen=True)
class Task(JsonRecord):
    """One run to make. Its `scenario` has the options of any market that the seed drew."""

    suite: str
    agent: str
    scenario: Scenario
    seed: int
    keywords: dict[str, Any] = field(default_factory=dict)  # for the learner
    pickled: str | None = None  # a learner that cannot be imported, in base 64

    @property
    def name(self) -> str:
        return f"{self.scenario.name}-seed{self.seed}"
