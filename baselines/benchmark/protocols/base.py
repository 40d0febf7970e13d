"""What a protocol provides. The rest of the benchmark asks these methods, and never which it is.

A run's process imports its protocol, so Matplotlib is imported only by the methods that draw.
"""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from baselines.benchmark import metering
from baselines.benchmark.reports.page import Picture, Section, Table
from baselines.benchmark.results.records import (
    UNMETERED,
    FailedRun,
    FinishedRun,
    References,
    Run,
    Settings,
)
from baselines.benchmark.results.statistics import Scores
from baselines.benchmark.results.summary import Measure, ScenarioResults, SweepResults
from baselines.benchmark.running import user_learner
from baselines.benchmark.suites import Scenario, Suite, Task
from baselines.common import extras
from baselines.learners.table import LEARNERS, learner_for
from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.meter import Reading
from conf_gym.scenarios import short_name

Record = TypeVar("Record", bound=FinishedRun)
# Sweeps, by the label that each is shown under.
Labelled = Mapping[str, SweepResults]


class Call(NamedTuple):
    """A call of a learner. `fields` are those of a `FinishedRun`, but for `regret`."""

    returned: Any
    reading: Reading
    fields: dict[str, Any]


class Protocol(ABC, Generic[Record]):
    """How a suite's runs are made, recorded, ranked and shown.

    Attributes:
        arguments: The names of those that a learner is called with.
        record: The class of a finished run's record.
        measure: What sweeps are ranked by. `score` reads it from a record.
        unit: Words that follow a score, such as "of the optimum".
        explanation: What the reader of a report must know of the scores.
        ranked_by: The estimate that decides the rank, "iqm" or "mean", and any that break a tie.
        draws_by_seed: Whether each seed meets a market of its own, so that runs compare in pairs.
        has_references: Whether a sweep stores `references` for each scenario.
        most_episodes: A run that starts more is flagged.
        compared: Those of `other_measures` that a leaderboard shows, by a short name.
        ranking_columns: Further columns of a leaderboard, each with its cell for a sweep.
        learners: Ours, by the names that `--agent` takes.
        our_method: The one of theirs that a run calls.
    """

    arguments: tuple[str, ...] = "env_id", "seed", "budget"
    record: type[Record]
    measure: Measure
    unit: str
    explanation: str
    ranked_by: tuple[str, ...] = "iqm", "mean"
    draws_by_seed = True
    has_references = False
    most_episodes: int | None = None
    compared: Mapping[str, Measure] = {}
    ranking_columns: ClassVar[Mapping[str, Callable[[SweepResults], str]]] = {}
    learners: ClassVar[Mapping[str, str]] = LEARNERS
    our_method = "learn"

    def __init__(self, suite: Suite) -> None:
        self.suite = suite

    # What a sweep consists of. Unless these are replaced, its scenarios are the suite's families.

    def scenarios(
        self, names: Sequence[str], files: Sequence[Path], steps: int | None
    ) -> list[Scenario]:
        """Those that `--env` and `--config` name, or else the suite's."""
        if files:
            raise InputError(
                f"--config: the {self.suite.name} suite draws its own markets, so it cannot take "
                f"{str(files[0])!r}. Name families with --env, or use the file in another suite."
            )
        ids = {short_name(env_id): env_id for env_id in self.suite.budgets}
        named = [checks.word("--env", short_name(it.strip()).lower(), list(ids)) for it in names]
        chosen = dict.fromkeys(ids[name] for name in named or ids)
        return [Scenario(env_id, {}, steps or self.suite.budgets[env_id]) for env_id in chosen]

    def stored_scenario(self, env_id: str, options: dict[str, Any] | None, budget: int) -> Scenario:
        """A stored sweep's, as `scenarios` would give it today. Published ones have no options."""
        return Scenario(env_id, {}, budget)

    def for_seed(self, scenario: Scenario, seed: int) -> Scenario:
        """What the run of this seed meets."""
        return scenario

    # Who learns: one of ours, or a user's function.

    def our_learner(self, agent: str, keywords: Mapping[str, Any] | None = None) -> Any:
        """The one of that name, with these settings changed, or None."""
        if agent not in self.learners:
            return None
        learner = resolve_name(self.learners[agent])
        if not keywords:
            return learner()
        if unknown := [key for key in keywords if key not in learner.adjustable]:
            raise InputError(
                f"--with: {agent} has no setting {unknown[0]!r}. Its settings are: "
                f"{', '.join(learner.adjustable) or 'none'}."
                f"{checks.suggestion(unknown[0], learner.adjustable)}"
            )
        return learner(**{k: learner.adjustable[k](f"--with {k}", v) for k, v in keywords.items()})

    def require_agent(self, agent: str, declared_specialist: bool) -> bool:
        """Whether it is a specialist. A user declares this, and ours say it themselves."""
        if re.fullmatch(r"\w[\w.]*:\w+", agent):
            return declared_specialist
        checks.word("--agent", agent, list(self.learners), "module:function")
        specialist = self.our_learner(agent).specialist
        if declared_specialist and not specialist:
            raise InputError(
                f"--specialist: {agent} is a general learner. "
                "The flag is for a learner of your own, given as --agent module:function."
            )
        return specialist

    def require_suited(self, agent: str, scenario: Scenario) -> None:
        """Which markets a user's learner suits is not known."""
        if agent in self.learners:
            learner_for(agent, self.for_seed(scenario, 0).market)

    def recipes(self, settings: Settings, scenario: Scenario) -> list[dict[str, Any]]:
        """The settings of our learner, and then what older sweeps recorded for the same ones."""
        if not (ours := self.our_learner(settings.agent, settings.keywords)):
            return [{}]
        # One market stands for a whole family, and must be the same one when a sweep is resumed.
        market = self.for_seed(scenario, 0).market
        return [ours.settings_used(market, scenario.budget), ours.former_settings(market)]

    def load(self, task: Task) -> Callable[..., Any]:
        """This runs the user's module, so it belongs in a run's own process."""
        if ours := self.our_learner(task.agent, task.keywords):
            return getattr(ours, self.our_method)
        return partial(user_learner.load(task, self.arguments), **task.keywords)

    # One run.

    def register(self, scenario: Scenario) -> None:
        """Make the id that a learner is given known in this process."""

    @abstractmethod
    def run(self, task: Task) -> tuple[Record, Any]:
        """Learn through `call`, and score. Returns the record, and a policy to store or None."""

    def call(self, task: Task, *arguments: Any, marks: Iterable[int] = ()) -> Call:
        """Call the learner under the meter, which notes the revenue at the rounds in `marks`."""
        # A module can play rounds or ask the solver as it is imported, so that is metered too.
        with metering.watching(marks) as reading:
            learn = self.load(task)
            started = time.perf_counter()
            returned = learn(*arguments)
            seconds = time.perf_counter() - started
        fields = {
            "seed": task.seed,
            "seconds": round(seconds, 2),
            "versions": extras.versions(),
            "steps_used": metering.steps_used(reading),
            "episodes": reading.episodes if reading.complete else None,
            "flags": metering.flags(reading, task.scenario.budget, self.most_episodes),
            "oracle_calls": sorted(reading.oracle),
        }
        return Call(returned, reading, fields)

    def references(self, scenario: Scenario) -> References:
        """Score the reference policies. Only a protocol that `has_references` is asked."""
        raise NotImplementedError

    # Results.

    @abstractmethod
    def score(self, run: Record) -> float | None:
        """The run's `measure`."""

    def curve(self, results: ScenarioResults, run: Record) -> list[dict[str, Any]]:
        """Its checkpoints, each with `steps` and `score`."""
        return [{"steps": results.scenario.budget, "score": self.score(run)}]

    def other_measures(self, results: SweepResults) -> dict[Measure, Scores]:
        """What is aggregated besides, with the runs' numbers for each scenario that has them."""
        return {}

    def run_as_json(self, results: ScenarioResults, run: Run) -> dict[str, Any]:
        """A run in `results.json`."""
        return run.to_json() | (UNMETERED if isinstance(run, FailedRun) else {})

    def csv_cells(self, results: ScenarioResults, run: Record) -> dict[str, Any]:
        """A run's scores in `results.csv`, by column."""
        return {self.measure.key: self.score(run)}

    def faults_in_publishing(self, results: SweepResults) -> dict[str, bool]:
        """Further reasons not to publish a sweep, and whether each applies."""
        return {}

    # What a sweep's report and a leaderboard show, besides the aggregates and the ranking.

    @abstractmethod
    def sweep_tables(self, results: SweepResults) -> list[Table]:
        """For the terminal and the page."""

    def sweep_sections(self, results: SweepResults) -> list[Section]:
        """For the page alone."""
        return []

    def sweep_warnings(self, results: SweepResults) -> list[str]:
        return []

    def comparison_tables(self, sweeps: Labelled) -> list[Table]:
        return []

    def comparison_pictures(self, sweeps: Labelled) -> list[Picture]:
        """Those that are its own. A sweep's report shows them too."""
        return []

    def comparison_warnings(self, sweeps: Labelled) -> list[str]:
        return []
