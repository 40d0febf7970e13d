"""A learner trains within a budget, and the policy that it ends with is scored."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, ClassVar, Self

from baselines.benchmark import metering
from baselines.benchmark.protocols.base import Labelled, Protocol
from baselines.benchmark.reports import cells, references
from baselines.benchmark.reports.cells import flagged, over_seeds
from baselines.benchmark.reports.page import Section, Table, Text
from baselines.benchmark.results import records
from baselines.benchmark.results.records import FinishedRun, References, Run, only
from baselines.benchmark.results.statistics import Scores
from baselines.benchmark.results.summary import Measure, ScenarioResults, SweepResults
from baselines.benchmark.suites import Scenario, Suite, Task
from baselines.runs.scores import Curve, Profile, Score
from conf_gym import checks, register
from conf_gym.core.files import read_market_file
from conf_gym.families import FAMILIES
from conf_gym.kinds import parse_market, scored_market
from conf_gym.scenarios import scenario_id, scenario_options, short_name

GAP_CLOSED = Measure("gap_closed", "gap closed")
LONG_RUN = Measure("long_run_fraction_of_optimum", "share of the long run's optimum")
# The gap starts at the best of these. BestStatic alone can lose to chance, as over an episode.
IGNORE_REVIEWS = "best_static", "fixed_price", "uniform_random"
# A static price this close to the optimum leaves no gap worth dividing by.
SMALLEST_GAP = 1e-6
USUAL_BUDGET = 3_000_000
CURVE_DECIMALS = 7  # of a published revenue
_SCORES = "score", "long_run"


@dataclass(frozen=True, kw_only=True)
class PolicyRun(FinishedRun):
    """A published one has no `profile`, and may have no `curve`."""

    score: Score  # over the suite's horizon
    long_run: Score | None = None  # where that horizon is the episode
    curve: Curve = field(default_factory=list)
    profile: Profile | None = None
    diagnosis: str | None = None  # of a poor score

    def damage(self, scenario: Scenario) -> str | None:
        if not self.profile:
            return "it lacks 'profile'"
        return records.unevenness(self.profile) if self.curve else "its curve is empty"

    def to_published(self) -> dict[str, Any]:
        content = self.to_json()
        scores = only(content, _SCORES).items()
        brief = {key: only(score, records.PUBLISHED_OF_SCORE) for key, score in scores}
        curve = [[steps, round(revenue, CURVE_DECIMALS)] for steps, revenue in self.curve]
        return only(content, records.PUBLISHED_OF_RUN) | brief | ({"curve": curve} if curve else {})

    @classmethod
    def from_published(cls, content: dict[str, Any], path: Path) -> Self:
        scores = {key: records.EMPTY_SCORE | it for key, it in only(content, _SCORES).items()}
        return cls.from_json(content | scores, path)


class FinalPolicy(Protocol[PolicyRun]):
    record = PolicyRun
    draws_by_seed = False
    has_references = True
    ranking_columns: ClassVar = {"regret": cells.mean_regret}
    explanation = (
        "The gap closed is (revenue − static) / (optimum − static), where static is the revenue of "
        f"the best reference policy that ignores the reviews. {cells.METER_COLUMNS}"
    )

    def __init__(self, suite: Suite) -> None:
        super().__init__(suite)
        whose = "episode's " if suite.horizon else ""
        self.unit = f"of the {whose}optimum" + (" or bound" if suite.ranks_bounds else "")
        self.measure = Measure("fraction_of_optimum", f"share {self.unit}")
        self.compared = {"long-run": LONG_RUN} if suite.horizon else {}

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
        return [
            Scenario(env_id, market.options, steps or self._budget(env_id, market))
            for env_id, market in markets.items()
        ]

    def _budget(self, env_id: str, market: Any) -> int:
        """A market from outside gets what the suite's scenarios that are like it get."""
        if env_id in self.suite.budgets:
            return self.suite.budgets[env_id]
        if len(budgets := set(self.suite.budgets.values())) == 1:
            return budgets.pop()
        return _BUDGETS_BY_KIND.get(market.kind, lambda _: USUAL_BUDGET)(market)

    def stored_scenario(self, env_id: str, options: dict[str, Any] | None, budget: int) -> Scenario:
        """An option that has been added since takes its default."""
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
        curve = comparison.learning_curve(env, policy, horizon)
        record = PolicyRun(
            **fields,
            regret=metering.regret(reading, scenario, score.optimum),
            score=score,
            long_run=long_run,
            curve=curve or [(scenario.budget, score.revenue)],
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

    def curve(self, results: ScenarioResults, run: PolicyRun) -> list[dict[str, Any]]:
        best = run.score.optimum or results.references.optimum or 0
        return [
            {"steps": steps, "score": revenue / best if best > 0 else None, "revenue": revenue}
            for steps, revenue in run.curve
        ]

    def other_measures(self, results: SweepResults) -> dict[Measure, Scores]:
        found = {GAP_CLOSED: [it.measured(partial(_gap_closed, it)) for it in results.ranked]}
        if self.suite.horizon:
            found[LONG_RUN] = [each.measured(_long_run_share) for each in results.ranked]
        return {measure: list(filter(None, scores)) for measure, scores in found.items()}

    def run_as_json(self, results: ScenarioResults, run: Run) -> dict[str, Any]:
        content = super().run_as_json(results, run)
        if isinstance(run, PolicyRun):
            content["score"][GAP_CLOSED.key] = _gap_closed(results, run)
        return content

    def csv_cells(self, results: ScenarioResults, run: PolicyRun) -> dict[str, Any]:
        others = {GAP_CLOSED.key: _gap_closed(results, run), LONG_RUN.key: _long_run_share(run)}
        return cells.of_score(run.score) | others

    def sweep_tables(self, results: SweepResults) -> list[Table]:
        def shares(each: ScenarioResults) -> list[str]:
            return [
                over_seeds(each, self.score),
                over_seeds(each, self.score, min),
                *([over_seeds(each, _long_run_share)] if self.suite.horizon else []),
                over_seeds(each, partial(_gap_closed, each)),
            ]

        def revenues(each: ScenarioResults) -> list[str]:
            return [
                over_seeds(each, _revenue, median, cells.revenue),
                over_seeds(each, _revenue, min, cells.revenue),
                over_seeds(each, lambda run: run.score.stderr, max, cells.revenue),
                references.best(each.references),
            ]

        return [
            _by_scenario(
                f"Scenarios in the aggregate: {self.measure.title}",
                results.ranked,
                ("long run", "gap closed") if self.suite.horizon else ("gap closed",),
                shares,
            ),
            _by_scenario(
                "Other scenarios, outside the aggregate: revenue",
                [each for each in results.scenarios if not each.ranked],
                ("stderr", "best reference"),
                revenues,
            ),
            references.bounds(results.scenarios),
        ]

    def sweep_sections(self, results: SweepResults) -> list[Section]:
        from baselines.benchmark.reports import charts

        scenarios = results.scenarios
        known = references.revenues(scenarios), references.notes(scenarios)
        return [
            *(table for table in known if table.rows),
            *_diagnoses(scenarios),
            *(charts.scenario(results.name, each) for each in scenarios if each.finished),
        ]

    def comparison_tables(self, sweeps: Labelled) -> list[Table]:
        """Medians over the seeds: shares where scenarios are ranked, and otherwise revenues."""
        scenarios: dict[Hashable, dict[str, ScenarioResults]] = {}
        for label, sweep in sweeps.items():
            for results in sweep.scenarios:
                env_id = results.scenario.env_id
                # Two market files can have one name, and yet differ.
                key = env_id if results.scenario.is_ours else (env_id, results.scenario.market)
                scenarios.setdefault(key, {})[label] = results

        # An older sweep may predate a scenario's solver.
        known = {
            key: max(held.values(), key=lambda each: each.references.optimum is not None)
            for key, held in scenarios.items()
        }

        def table(
            title: str, keys: list[Hashable], cell: Callable[[ScenarioResults], str]
        ) -> Table:
            rows = []
            for key in keys:
                held, first = map(scenarios[key].get, sweeps), known[key]
                medians = (flagged(cell(each), each.flags) if each else "not run" for each in held)
                rows.append([first.scenario.name, cells.optimum(first.references), *medians])
            optimum = cells.optimum_heading(known[key] for key in keys)
            return Table(title, ("scenario", optimum, *sweeps), rows)

        ranked = [key for key, each in known.items() if each.ranked]
        others = [key for key, each in known.items() if not each.ranked]
        solved = [key for key, each in known.items() if each.references.optimum is not None]
        revenue = partial(over_seeds, of_run=_revenue, show=cells.revenue)
        best = [references.best(known[key].references) for key in others]
        lost = "Median regret: revenue lost in each round of training"
        return [
            table(f"Median {self.measure.title}", ranked, partial(over_seeds, of_run=self.score)),
            table("Outside the ranking: median revenue", others, revenue).with_column(
                "best reference", best
            ),
            references.bounds(known.values()),
            table(lost, solved, cells.median_regret),
        ]

    def comparison_warnings(self, sweeps: Labelled) -> list[str]:
        labels = ", ".join(label for label, each in sweeps.items() if not each.is_metered)
        return [f"Steps were not counted, so the budget is on trust: {labels}."] if labels else []


def _pricing_budget(market: Any) -> int:
    if market.history_weight and not market.window_choices:
        return 15_000_000
    return 10_000_000 if market.window_choices or market.drift else USUAL_BUDGET


_BUDGETS_BY_KIND = {"pricing": _pricing_budget}


def _revenue(run: PolicyRun) -> float:
    return run.score.revenue


def _long_run_share(run: PolicyRun) -> float | None:
    return run.long_run.fraction_of_optimum if run.long_run else None


def _diagnoses(scenarios: Sequence[ScenarioResults]) -> Iterator[Text]:
    """Of each scenario's worst run that has one."""
    for each in scenarios:
        if poor := [run for run in each.finished if run.diagnosis]:
            run = min(poor, key=_revenue)
            yield Text(f"Why seed {run.seed} loses on {each.scenario.name}", run.diagnosis)


def _gap_closed(results: ScenarioResults, run: PolicyRun) -> float | None:
    optimum, policies = results.references.optimum, results.references.policies
    if not (results.ranked and optimum and "best_static" in policies):
        return None
    static = max(score.revenue for score in only(policies, IGNORE_REVIEWS).values())
    gap = optimum - static
    return (run.score.revenue - static) / gap if gap > SMALLEST_GAP * optimum else None


def _by_scenario(
    heading: str,
    scenarios: Sequence[ScenarioResults],
    measures: Sequence[str],
    scores: Callable[[ScenarioResults], list[str]],
) -> Table:
    """`scores` gives the median, the worst seed, and then the `measures`."""
    rows = [
        (
            flagged(each.scenario.name, each.flags),
            f"{each.scenario.budget:,}",
            cells.optimum(each.references),
            *scores(each),
            cells.most_used(each, lambda run: run.steps_used),
            cells.median_regret(each),
        )
        for each in scenarios
    ]
    optimum = cells.optimum_heading(scenarios)
    columns = "scenario", "steps", optimum, "median", "worst seed", *measures, "used", "regret"
    return Table(heading, columns, rows)
