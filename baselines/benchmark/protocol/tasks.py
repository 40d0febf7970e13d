"""What a sweep consists of: scenarios, and a task for each of their seeds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol.suites import FAMILY_IDS, Suite
from baselines.common.typed_json import JsonRecord
from conf_gym import SCENARIOS, STOREFRONTS, checks, draw_market, families, register
from conf_gym.core.files import read_market_file
from conf_gym.kinds import kind_of, parse_market
from conf_gym.pricing.description import Market
from conf_gym.scenarios import scenario_id, scenario_options, short_name
from conf_gym.storefront.description import Storefront

MAX_SEEDS = 10_000
# Every seed then fits in 32 bits, which is all that some libraries take.
MAX_FIRST_SEED = 2**32 - MAX_SEEDS


@dataclass(frozen=True)
class Scenario(JsonRecord):
    """A market with its budget, or a family of markets, which has no options until `for_seed`."""

    env_id: str
    options: dict[str, Any]
    budget: int

    @property
    def name(self) -> str:
        return short_name(self.env_id)

    @property
    def family(self) -> str | None:
        return FAMILY_IDS.get(self.env_id)

    @property
    def market(self) -> Market | Storefront:
        assert self.options or not self.family, "a family has a market only for a seed"
        return parse_market(self.options)

    @property
    def is_storefront(self) -> bool:
        return kind_of(self.options) == "storefront"

    @property
    def is_ours(self) -> bool:
        """Whether conf-gym registers its id. A market file's must be registered for each run."""
        return self.env_id in SCENARIOS or self.env_id in STOREFRONTS

    @property
    def scored_on(self) -> str | Market | Storefront:
        """An id carries its episode's length. A user's market has the usual one."""
        return self.env_id if self.is_ours else self.market

    def for_seed(self, seed: int) -> "Scenario":
        """What the run of this seed meets."""
        return replace(self, options=draw_market(self.family, seed)) if self.family else self

    def register(self) -> None:
        """Make its id known in this process."""
        if self.family:
            register(self.env_id, self.options, families.EPISODE_ROUNDS)
        elif not self.is_ours:
            register(self.env_id, self.options)


@dataclass(frozen=True)
class Task(JsonRecord):
    """One run to make. It is scored over `horizon`, as `evaluate` takes that."""

    agent: str
    scenario: Scenario
    seed: int
    horizon: str | None = None

    @property
    def name(self) -> str:
        return f"{self.scenario.name}-seed{self.seed}"


def scenarios(
    suite: Suite, envs: Sequence[str], files: Sequence[Path], steps: int | None
) -> list[Scenario]:
    """Those that are named, or else the suite's."""
    names = [name for entry in envs for name in entry.split(",")]
    if suite.online:
        return _families(suite, names, files, steps)
    for name in names:
        if name.strip().lower() in families.FAMILIES:
            raise checks.InputError(
                f"--env: {name!r} is a family of drawn markets, and no scenario of the "
                f"{suite.name} suite. Add --suite online."
            )
    ids = map(scenario_id, names) if names or files else suite.budgets
    chosen = {env_id: scenario_options(env_id) for env_id in ids}
    for path in files:
        name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
        if name.lower() in (short_name(env_id).lower() for env_id in chosen):
            raise checks.refusal("--config", str(path), "named unlike the sweep's other markets")
        chosen[f"custom/{name}-v0"] = read_market_file(path)
    markets = {env_id: parse_market(options) for env_id, options in chosen.items()}
    return [
        Scenario(env_id, market.options, steps or suite.budget(env_id, market))
        for env_id, market in markets.items()
    ]


def _families(
    suite: Suite, names: Sequence[str], files: Sequence[Path], steps: int | None
) -> list[Scenario]:
    if files:
        raise checks.InputError(
            f"--config: the {suite.name} suite draws its own markets, so it cannot take "
            f"{str(files[0])!r}. Name families with --env, or use the file in another suite."
        )
    ids = {FAMILY_IDS[env_id]: env_id for env_id in suite.budgets}
    named = [checks.word("--env", short_name(name.strip()).lower(), list(ids)) for name in names]
    chosen = dict.fromkeys(ids[name] for name in named or ids)
    return [Scenario(env_id, {}, steps or suite.budgets[env_id]) for env_id in chosen]
