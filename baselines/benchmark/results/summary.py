"""From records to results: each run's measures, their aggregates, and departures from the suite."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from baselines.benchmark.protocols.base import Measure, Protocol, protocol_of
from baselines.benchmark.records import (
    FORMAT,
    FailedRun,
    Run,
    ScenarioRecords,
    Scores,
    SweepRecords,
    measured_in_all,
    only,
)
from baselines.benchmark.results import statistics
from baselines.benchmark.results.statistics import Aggregate
from baselines.benchmark.suites import Suite
from baselines.common import wording
from conf_gym.scenarios import short_name


class Failure(NamedTuple):
    env: str
    seed: int
    error: str


@dataclass(frozen=True)
class SweepResults:
    """A sweep's records with the protocol that scores them, from which all reports are made.

    `departures` say how the sweep differs from its suite, in words that follow "it".
    """

    records: SweepRecords
    protocol: Protocol[Any]
    departures: list[str]

    @property
    def agent(self) -> str:
        return self.records.settings.agent

    @property
    def name(self) -> str:
        return self.records.settings.name or self.agent

    @property
    def keywords(self) -> str:
        """The learner's `--with` settings, as they are written on the command line."""
        return wording.keywords(self.records.settings.keywords)

    @property
    def specialist(self) -> bool:
        return self.records.settings.specialist

    @cached_property
    def is_floor(self) -> bool:
        """Whether its learner is one of our trivial ones, which any real method should beat."""
        return getattr(self.protocol.roster.ours(self.agent), "floor", False)

    @property
    def suite(self) -> Suite:
        return self.protocol.suite

    @property
    def scenarios(self) -> list[ScenarioRecords]:
        return self.records.scenarios

    @property
    def ranked(self) -> list[ScenarioRecords]:
        return [each for each in self.scenarios if each.ranked]

    @property
    def finished(self) -> list[Any]:
        return [run for each in self.scenarios for run in each.finished]

    @property
    def seeds(self) -> dict[str, list[int]]:
        """The seeds of each ranked scenario, by its name."""
        return {each.scenario.name: [run.seed for run in each.runs] for each in self.ranked}

    @property
    def failures(self) -> list[Failure]:
        return [
            Failure(each.scenario.env_id, run.seed, run.error)
            for each in self.scenarios
            for run in each.runs
            if isinstance(run, FailedRun)
        ]

    @property
    def flags(self) -> list[str]:
        return sorted({flag for each in self.scenarios for flag in each.flags})

    @property
    def is_metered(self) -> bool:
        return all(run.steps_used is not None for run in self.finished)

    @property
    def unscored(self) -> list[str]:
        """Each run that finished without a score, and why."""
        return [
            f"seed {run.seed} of {each.scenario.name} {run.why_no_score}"
            for each in self.scenarios
            for run in each.finished
            if run.why_no_score
        ]

    @property
    def why_no_aggregate(self) -> str:
        if self.failures:
            return "runs failed"
        return next(iter(self.unscored), "no scenario that counts has an optimum")

    @property
    def scores(self) -> Scores:
        """The score of each run of each ranked scenario. It is empty if any run has none."""
        return measured_in_all(self.ranked, self.protocol.score)

    @cached_property
    def aggregate(self) -> Aggregate | None:
        return _aggregate(self.protocol.measure, self.scores)

    @cached_property
    def aggregates(self) -> dict[Measure, Aggregate | None]:
        """Every measure's aggregate, first that which decides the rank. Empty without that one."""
        if self.aggregate is None:
            return {}
        found: dict[Measure, Aggregate | None] = {self.protocol.measure: self.aggregate}
        for measure, scores in self.protocol.other_scores(self.ranked).items():
            found[measure] = _aggregate(measure, scores)
        return found

    @property
    def mean_regret(self) -> float | None:
        """The mean regret of the ranked scenarios' runs, if each of them has one."""
        regrets = [
            value for runs in measured_in_all(self.ranked, lambda run: run.regret) for value in runs
        ]
        return sum(regrets) / len(regrets) if regrets else None

    @property
    def ranks_a_bound(self) -> bool:
        return any(each.has_bound for each in self.ranked)

    def cut_to(self, seeds: Mapping[str, Container[int]]) -> "SweepResults":
        """The results of only these seeds, by env id, as if the suite had no other runs."""
        held = {each.scenario.env_id: each for each in self.scenarios}
        kept = []
        for env_id, wanted in seeds.items():
            runs = [run for run in held[env_id].runs if run.seed in wanted]
            runs = self.protocol.scored_together(held[env_id].scenario, runs)
            kept.append(replace(held[env_id], runs=runs))
        return replace(self, records=replace(self.records, scenarios=kept), departures=[])

    def to_json(self) -> dict[str, Any]:
        """What `results.json` holds."""
        return {
            "format": FORMAT,
            "agent": self.name,
            "learner": self.agent,
            "keywords": self.records.settings.keywords,
            "specialist": self.specialist,
            "floor": self.is_floor,
            "suite": self.suite.name,
            "steps": self.records.settings.steps,
            "departures": self.departures,
            "flags": self.flags,
            "aggregate": self.aggregates_as_json(),
            "failures": [failure._asdict() for failure in self.failures],
            "scenarios": [self._scenario_as_json(each) for each in self.scenarios],
        }

    def row(self, results: ScenarioRecords, run: Run) -> dict[str, Any]:
        """The run's row in `results.csv`."""
        row = {
            "agent": self.name,
            "env": results.scenario.env_id,
            "seed": run.seed,
            "budget": results.scenario.budget,
            "suite": self.suite.name,
            "specialist": self.specialist,
        }
        if self.protocol.has_references:
            row |= only(vars(results.references), ("optimum", "attainable"))
        if isinstance(run, FailedRun):
            return row | {"error": run.error}
        row |= only(vars(run), ("seconds", "steps_used", "regret", "episodes", "flags"))
        return row | self.protocol.csv_cells(results, run)

    def aggregates_as_json(self) -> dict[str, Any] | None:
        return {it.key: found and found.to_json() for it, found in self.aggregates.items()} or None

    def _scenario_as_json(self, results: ScenarioRecords) -> dict[str, Any]:
        return {
            "env": results.scenario.env_id,
            "name": results.scenario.name,
            "budget": results.scenario.budget,
            **(results.references.to_json() if self.protocol.has_references else {}),
            "runs": [self.protocol.run_as_json(results, run) for run in results.runs],
            "ranked": results.ranked,
        }


def summarise(records: SweepRecords) -> SweepResults:
    protocol = protocol_of(records.settings.suite)
    return SweepResults(records, protocol, _departures(protocol.suite, records.scenarios))


def _aggregate(measure: Measure, scores: Scores) -> Aggregate | None:
    return statistics.aggregate(scores, measure.lower_is_better) if scores else None


def _departures(suite: Suite, scenarios: Sequence[ScenarioRecords]) -> list[str]:
    budgets = {each.scenario.env_id: each.scenario.budget for each in scenarios}
    seeds = {tuple(run.seed for run in each.runs) for each in scenarios}
    found = []
    if missing := [short_name(env_id) for env_id in suite.budgets if env_id not in budgets]:
        listed = f"{len(missing)} of the {len(suite.budgets)} scenarios"
        found.append(f"lacks {', '.join(missing) if len(missing) <= 3 else listed}")
    if added := [short_name(env_id) for env_id in budgets if env_id not in suite.budgets]:
        found.append(f"adds {', '.join(added)}")
    if other := {steps for key, steps in budgets.items() if suite.budgets.get(key, steps) != steps}:
        found.append(f"has a budget of {min(other):,} steps")
    if seeds != {tuple(range(suite.seeds))}:
        found.append(f"has {_seeds_in_words(seeds)}, not seeds 0 to {suite.seeds - 1}")
    return found


def _seeds_in_words(seeds: set[tuple[int, ...]]) -> str:
    """Such as "3 seeds from 1000 to 1002". `seeds` has each scenario's, in rising order."""
    counts = " or ".join(map(str, sorted({len(each) for each in seeds})))
    words = "1 seed" if counts == "1" else f"{counts} seeds"
    if all(each == tuple(range(len(each))) for each in seeds):
        return words
    first, last = min(each[0] for each in seeds), max(each[-1] for each in seeds)
    return f"{words} from {first} to {last}" if first < last else f"seed {first}"
