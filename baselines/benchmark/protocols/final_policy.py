"""A learner trains within a budget, and the policy that it ends with is scored."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from baselines.benchmark import metering
from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.records import (
    EMPTY_SCORE,
    PUBLISHED_OF_RUN,
    PUBLISHED_OF_SCORE,
    FinishedRun,
    References,
    Run,
    ScenarioRecords,
    Scores,
    only,
    score_cells,
    unevenness,
)
from baselines.benchmark.suites import Scenario, Suite, Task
from baselines.common import wording
from baselines.runs.scores import Curve, Profile, Score
from conf_gym import checks, register
from conf_gym.core.files import read_market_file
from conf_gym.families import FAMILIES
from conf_gym.kinds import parse_market, scored_market
from conf_gym.scenarios import scenario_id, scenario_options, short_name

GAP_CLOSED = Measure("gap_closed", "gap closed")
LONG_RUN = Measure("long_run_fraction_of_optimum", "share of the long run's optimum")
# The gap starts at the best of these. Over an episode, even random prices can beat BestStatic.
IGNORE_REVIEWS = "best_static", "fixed_price", "uniform_random"
# A static price this close to the optimum leaves no gap worth dividing by.
SMALLEST_GAP = 1e-6
USUAL_BUDGET = 3_000_000
CURVE_DECIMALS = 7  # of a published revenue
_SCORES = "score", "long_run"


@dataclass(frozen=True, kw_only=True)
class PolicyRun(FinishedRun):
    """A run with its final policy's scores. Once published, it has no `profile`."""

    score: Score  # over the suite's horizon
    long_run: Score | None = None  # where that horizon is the episode
    curve: Curve = field(default_factory=list)
    profile: Profile | None = None
    diagnosis: str | None = None  # of a poor score

    def damage(self, scenario: Scenario) -> str | None:
        if not self.profile:
            return "it lacks 'profile'"
        return unevenness(self.profile) if self.curve else "its curve is empty"

    def to_published(self) -> dict[str, Any]:
        content = self.to_json()
        kept = only(content, PUBLISHED_OF_RUN)
        for key, score in only(content, _SCORES).items():
            kept[key] = only(score, PUBLISHED_OF_SCORE)
        if self.curve:
            kept["curve"] = [[steps, round(it, CURVE_DECIMALS)] for steps, it in self.curve]
        return kept

    @classmethod
    def from_published(cls, content: dict[str, Any], path: Path) -> Self:
        scores = {key: EMPTY_SCORE | it for key, it in only(content, _SCORES).items()}
        return cls.from_json(content | scores, path)


class FinalPolicy(Protocol[PolicyRun]):
    """`learn(env_id, seed, budget)` returns a policy, whose share of the optimum is the score."""

    record = PolicyRun
    draws_by_seed = False
    has_references = True

    def __init__(self, suite: Suite) -> None:
        super().__init__(suite)
        whose = "episode's " if suite.horizon else ""
        unit = f"of the {whose}optimum" + (" or bound" if suite.ranks_bounds else "")
        self.measure = Measure("fraction_of_optimum", f"share {unit}", unit=unit)

    def scenarios(
        self, names: Sequence[str], files: Sequence[Path], steps: int | None
    ) -> list[Scenario]:
        for name in names:
            if name.strip().lower() in FAMILIES:
                raise checks.InputError(
                    f"--env: {name!r} is a family of drawn markets, and no scenario of the "
                    f"{self.suite.name} suite. Add --suite online."
                )
        ids = map(scenario_id, names) if names or files else self.suite.budgets
        chosen = {env_id: scenario_options(env_id) for env_id in ids}
        for path in files:
            name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
            if name.lower() in (short_name(env_id).lower() for env_id in chosen):
                allowed = "named unlike the sweep's other markets"
                raise checks.refusal("--config", str(path), allowed)
            chosen[f"custom/{name}-v0"] = read_market_file(path)
        markets = {env_id: parse_market(options) for env_id, options in chosen.items()}
        for env_id, market in markets.items():
            if market.kind == "game":
                raise checks.InputError(
                    f"--config: {short_name(env_id)} is a game, and not a market for one agent."
                )
        return [
            Scenario(env_id, market.options, steps or self._budget(env_id, market))
            for env_id, market in markets.items()
        ]

    def _budget(self, env_id: str, market: Any) -> int:
        """The suite's budget for a scenario. Any other market gets that of scenarios like it."""
        if env_id in self.suite.budgets:
            return self.suite.budgets[env_id]
        if len(budgets := set(self.suite.budgets.values())) == 1:
            return budgets.pop()
        return _pricing_budget(market) if market.kind == "pricing" else USUAL_BUDGET

    def stored_scenario(self, env_id: str, options: dict[str, Any] | None, budget: int) -> Scenario:
        """Options that were added after the sweep was stored take their defaults."""
        market = parse_market(scenario_options(env_id) if options is None else options)
        return Scenario(env_id, market.options, budget)

    def register(self, scenario: Scenario) -> None:
        if not scenario.is_ours:
            register(scenario.env_id, scenario.options)

    def run(self, task: Task) -> tuple[PolicyRun, Any]:
        from baselines.runs import comparison

        scenario, env, horizon = task.scenario, task.scenario.scored_on, self.suite.horizon
        policy, reading, fields = self.call(task, scenario.env_id, task.seed, scenario.budget)
        score, long_run = replace(comparison.score(env, policy, horizon), window=None), None
        if horizon and not scored_market(scenario.market).without_long_run:
            long_run = replace(comparison.score(env, policy), window=None)
        try:
            curve, why_no_curve = comparison.learning_curve(env, policy, horizon), None
        except Exception as error:  # the final policy's score stands without its checkpoints
            curve, why_no_curve = [], wording.error(error)
        record = PolicyRun(
            **fields,
            regret=metering.regret(reading, scenario, score.optimum),
            score=score,
            long_run=long_run,
            curve=curve or [(scenario.budget, score.revenue)],
            why_no_curve=why_no_curve,
            profile=comparison.profile(env, policy),
            diagnosis=comparison.diagnosis(env, policy, score),
        )
        return record, policy

    def references(self, scenario: Scenario) -> References:
        from baselines.runs import comparison

        scored = comparison.compare(scenario.scored_on, horizon=self.suite.horizon)
        return References.from_json(scored.to_json(), Path(scenario.name))

    def score(self, run: PolicyRun) -> float | None:
        return run.score.fraction_of_optimum

    def curve(self, records: ScenarioRecords, run: PolicyRun) -> list[dict[str, Any]]:
        best = run.score.optimum or records.references.optimum or 0
        return [
            {"steps": steps, "score": revenue / best if best > 0 else None, "revenue": revenue}
            for steps, revenue in run.curve
        ]

    def other_scores(self, ranked: Sequence[ScenarioRecords]) -> dict[Measure, Scores]:
        """Each is over the scenarios that have it: some have no gap to close, or no long run."""
        found = {GAP_CLOSED: [each.measured(partial(gap_closed, each)) for each in ranked]}
        if self.suite.horizon:
            found[LONG_RUN] = [each.measured(long_run_share) for each in ranked]
        return {measure: list(filter(None, scores)) for measure, scores in found.items()}

    def run_as_json(self, records: ScenarioRecords, run: Run) -> dict[str, Any]:
        content = super().run_as_json(records, run)
        if isinstance(run, PolicyRun):
            content["score"][GAP_CLOSED.key] = gap_closed(records, run)
        return content

    def csv_cells(self, records: ScenarioRecords, run: PolicyRun) -> dict[str, Any]:
        others = {GAP_CLOSED.key: gap_closed(records, run), LONG_RUN.key: long_run_share(run)}
        return score_cells(run.score) | others


def _pricing_budget(market: Any) -> int:
    """As in the classic suite, where ColdStart, ChooseWindow and RisingQuality get more."""
    if market.history_weight and not market.window_choices:
        return 15_000_000
    return 10_000_000 if market.window_choices or market.drift else USUAL_BUDGET


def long_run_share(run: PolicyRun) -> float | None:
    return run.long_run.fraction_of_optimum if run.long_run else None


def gap_closed(records: ScenarioRecords, run: PolicyRun) -> float | None:
    """The run's place between ignoring the reviews, which is 0, and the optimum, which is 1."""
    optimum, policies = records.references.optimum, records.references.policies
    if not (records.ranked and optimum and "best_static" in policies):
        return None
    static = max(score.revenue for score in only(policies, IGNORE_REVIEWS).values())
    gap = optimum - static
    return (run.score.revenue - static) / gap if gap > SMALLEST_GAP * optimum else None
