"""The suites. Like a scenario's id, a suite's name stands for one experiment, for good."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING

from conf_gym import checks
from conf_gym.families import FAMILIES

if TYPE_CHECKING:  # --help lists the suites, and must start quickly
    from conf_gym.pricing.description import Market
    from conf_gym.storefront.description import Storefront


@dataclass(frozen=True)
class Suite:
    """`budgets` has each scenario's steps, by id. All but the `unranked` enter the aggregate."""

    name: str
    budgets: Mapping[str, int]
    unranked: tuple[str, ...] = ()
    seeds: int = 5
    horizon: str | None = None  # as `evaluate` takes it
    ranks_bounds: bool = False  # whether a share of an upper bound counts like one of an optimum
    # Whether each seed draws a market, and a run is scored by what it earned while it learned.
    online: bool = False

    @property
    def measure(self) -> str:
        if self.online:
            return "the optimum earned while learning"
        whose = "episode's " if self.horizon else ""
        return f"the {whose}optimum" + (" or bound" if self.ranks_bounds else "")

    def budget(self, env_id: str, market: "Market | Storefront") -> int:
        """A market from outside gets what the suite's scenarios of its kind get."""
        from conf_gym.storefront.description import Storefront

        if env_id in self.budgets:
            return self.budgets[env_id]
        if len(budgets := set(self.budgets.values())) == 1:
            return budgets.pop()
        if isinstance(market, Storefront):
            return 3_000_000
        if market.history_weight and not market.window_choices:
            return 15_000_000
        return 10_000_000 if market.window_choices or market.drift else 3_000_000

    def ranks(self, env_id: str, optimum: float | None, attainable: bool) -> bool:
        if env_id in self.budgets:
            return env_id not in self.unranked
        return optimum is not None and optimum > 0 and (attainable or self.ranks_bounds)


def _ids(*names: str) -> tuple[str, ...]:
    return tuple(f"conf_gym/{name}-v0" for name in names)


def _budgets(**steps: int) -> Mapping[str, int]:
    return MappingProxyType(dict(zip(_ids(*steps), steps.values(), strict=True)))


CLASSIC = Suite(
    "classic",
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
    _budgets(WeakPrior=5000, NarrowTastes=5000, TenReviews=5000, FiveStars=5000, ChooseWindow=5000),
    horizon="episode",
)
HARD = Suite(
    "hard",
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
    _budgets(Regulars=3_000_000, Tiers=3_000_000, Niches=3_000_000, Catalogue=3_000_000),
    ranks_bounds=True,
)
# A run finds the market of its seed under its family's id.
FAMILY_IDS = {f"online/{family}-v0": family for family in FAMILIES}
ONLINE = Suite(
    "online",
    MappingProxyType(
        {
            f"online/{family}-v0": 5000
            for family in ("counts", "stars", "groups", "windows", "switching")
        }
    ),
    seeds=10,
    online=True,
)
SUITES = {suite.name: suite for suite in (CLASSIC, FRUGAL, HARD, ONLINE, STOREFRONT)}


def suite_named(name: str) -> Suite:
    return SUITES[checks.word("--suite", name, list(SUITES))]
