"""What a protocol provides: the rules by which a suite's runs are made and scored.

The rest of the benchmark calls these methods, and never asks which protocol it has. How the scores
are shown is a separate matter, which `reports/views/` has.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Generic, NamedTuple, TypeVar

from baselines.benchmark import metering
from baselines.benchmark.protocols.roster import Roster
from baselines.benchmark.records import (
    UNMETERED,
    FailedRun,
    FinishedRun,
    References,
    Run,
    ScenarioRecords,
    Scores,
    Settings,
)
from baselines.benchmark.suites import SUITES, Scenario, Suite, Task
from baselines.common import extras
from baselines.learners.table import LEARNERS, learner_for
from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.meter import Reading
from conf_gym.scenarios import short_name

Record = TypeVar("Record", bound=FinishedRun)


class Measure(NamedTuple):
    """A number that each run has, and that is aggregated. Reports show it as a percentage."""

    key: str  # in JSON
    title: str
    lower_is_better: bool = False
    unit: str = ""  # words that follow a headline's percentage, such as "of the optimum"


class Call(NamedTuple):
    """What came of calling a learner. `fields` are those of a `FinishedRun`, except `regret`."""

    returned: Any
    reading: Reading
    fields: dict[str, Any]


class Protocol(ABC, Generic[Record]):
    """How a suite's runs are made and scored.

    A subclass must write `run` and `score`, and set `record` and `measure`.

    Attributes:
        roster: The learners that can enter, and what they are called with.
        record: The class of a finished run's record.
        measure: What sweeps are ranked by. `score` reads it from a record.
        ranked_by: The estimate that decides the rank, "iqm" or "mean", and any that break a tie.
        draws_by_seed: Whether each seed meets a market of its own, so that runs compare in pairs.
        budget_is_data: Whether a budget is an amount of given data, and not of rounds to play.
        has_references: Whether a sweep stores `references` for each scenario.
        most_episodes: A run that starts more episodes than this is flagged.
    """

    roster = Roster(LEARNERS)
    record: type[Record]
    measure: Measure
    ranked_by: tuple[str, ...] = "iqm", "mean"
    draws_by_seed = True
    budget_is_data = False
    has_references = False
    most_episodes: int | None = None

    def __init__(self, suite: Suite) -> None:
        self.suite = suite

    # What a sweep consists of. By default each scenario is a family: a distribution over markets.

    def scenarios(
        self, names: Sequence[str], files: Sequence[Path], steps: int | None
    ) -> list[Scenario]:
        """The scenarios that `--env` and `--config` name, or else all of the suite's."""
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
        """A stored scenario as `scenarios` would give it today. Published ones have no options."""
        return Scenario(env_id, {}, budget)

    def for_seed(self, scenario: Scenario, seed: int) -> Scenario:
        """The scenario as this seed's run meets it, with the options of any market that it drew."""
        return scenario

    def require_suited(self, agent: str, scenario: Scenario) -> None:
        """Refuse one of our learners that cannot learn this scenario. A user's is not checked."""
        if agent in self.roster.table:
            learner_for(agent, self.for_seed(scenario, 0).market)

    def recipes(self, settings: Settings, scenario: Scenario) -> list[dict[str, Any]]:
        """Our learner's hyperparameters, and then the same ones as older releases recorded them.

        A sweep gets new runs only if the recipe that it stored is one of these.
        """
        if not (ours := self.roster.ours(settings.agent, settings.keywords)):
            return [{}]
        # One market stands for a whole family, and must be the same one when a sweep is resumed.
        market = self.for_seed(scenario, 0).market
        return [ours.settings_used(market, scenario.budget), ours.former_settings(market)]

    # Making a run, in its own process.

    def register(self, scenario: Scenario) -> None:
        """Make the id that a learner is given known in this process."""

    @abstractmethod
    def run(self, task: Task) -> tuple[Record, Any]:
        """Learn through `call`, and score. Returns the record, and a policy to store or None."""

    def load(self, task: Task) -> Callable[..., Any]:
        """The function that the task's run calls."""
        return self.roster.load(task)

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

    def scored_together(self, scenario: Scenario, runs: list[Run]) -> list[Run]:
        """A scenario's runs, with any scores added that depend on several of them."""
        return runs

    # Reading scores from the records.

    @abstractmethod
    def score(self, run: Record) -> float | None:
        """The run's value of `measure`."""

    def other_scores(self, ranked: Sequence[ScenarioRecords]) -> dict[Measure, Scores]:
        """The measures that are aggregated beside `measure`, each with the runs' values."""
        return {}

    def curve(self, records: ScenarioRecords, run: Record) -> list[dict[str, Any]]:
        """The run's learning curve: its checkpoints, each with `steps` and `score`."""
        return [{"steps": records.scenario.budget, "score": self.score(run)}]

    def run_as_json(self, records: ScenarioRecords, run: Run) -> dict[str, Any]:
        """The run as `results.json` holds it."""
        return run.to_json() | (UNMETERED if isinstance(run, FailedRun) else {})

    def csv_cells(self, records: ScenarioRecords, run: Record) -> dict[str, Any]:
        """The run's scores in `results.csv`, by column."""
        return {self.measure.key: self.score(run)}


def protocol_of(suite: str) -> Protocol[Any]:
    """The protocol of the suite of this name. Its module is imported only now."""
    return resolve_name(SUITES[suite].protocol_class)(SUITES[suite])
