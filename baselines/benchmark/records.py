"""What a sweep stores, as plain data: its settings, its runs and its reference policies' scores.

A field of a `JsonRecord` is a key in a JSON file. `results/files.py` reads those files.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from baselines.benchmark.suites import Scenario, Suite
from baselines.common.typed_json import JsonRecord
from baselines.runs.scores import Comparison, Profile, Score, Yardstick

# Reads one number from a finished run's record, or None if that run has none.
OfRun = Callable[[Any], float | None]
# One number for each run, in a list for each scenario.
Scores = Sequence[Sequence[float]]

# A new field that may be absent needs no new format: releases ignore keys that they do not know.
FORMAT = 2
# The meter's fields, for a run that failed or that was made before there was a meter.
UNMETERED: dict[str, Any] = {"steps_used": None, "regret": None, "flags": []}
# A published file keeps these keys of a run and of a score. The rest are empty once it is read.
PUBLISHED_OF_RUN = "seed", "error", "seconds", "steps_used", "regret", "flags"
PUBLISHED_OF_SCORE = "revenue", "stderr", "exact", "fraction_of_optimum", "window", "label"
EMPTY_SCORE = {
    **dict.fromkeys(("optimum", "purchase_rate", "mean_rating", "belief_error")),
    "attainable": False,
    "note": "",
}


def only(content: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """The part of a dict that has these keys."""
    return {key: content[key] for key in keys if key in content}


def score_cells(score: Score | None) -> dict[str, Any]:
    """The columns that a policy's score fills in a CSV file."""
    return only(vars(score), ("revenue", "stderr", "exact", "fraction_of_optimum")) if score else {}


def unevenness(profile: Profile) -> str | None:
    """What is wrong with a stored profile whose lists differ in length, or None."""
    if len(profile.rating) == len(profile.price) == len(profile.time):
        return None
    return "its ratings, prices and times differ in number"


@dataclass(frozen=True)
class MarketSettings(JsonRecord):
    """One scenario's part of `settings.json`."""

    options: dict[str, Any]
    budget: int
    recipe: dict[str, Any] = field(default_factory=dict)  # the learner's settings, if it is ours
    seeds: list[int] | None = None  # whose runs the folder must hold to be finished


@dataclass(frozen=True, kw_only=True)
class Settings(JsonRecord):
    """`settings.json`: what the sweep is. `steps` is the budget that replaces the suite's."""

    format: int = FORMAT
    agent: str
    suite: str
    steps: int | None
    specialist: bool = False  # whether the learner has the model's form built in
    name: str | None = None  # in tables, in place of the agent's
    keywords: dict[str, Any] = field(default_factory=dict)  # those of `--with`
    code: str | None = None  # the fingerprint of a learner that cannot be imported
    markets: dict[str, MarketSettings]  # by env id


@dataclass(frozen=True, kw_only=True)
class FinishedRun(JsonRecord):
    """`runs/NAME-seedN.json`: what the meter saw. Each protocol's record adds its scores."""

    format: int = FORMAT
    seed: int
    seconds: float
    versions: dict[str, str] = field(default_factory=dict)
    steps_used: int | None
    episodes: int | None = None
    regret: float | None
    flags: list[str]
    oracle_calls: list[str] | None = None
    why_no_curve: str | None = None  # the error that scoring its checkpoints raised
    not_stored: str | None = None  # why the policy is not in `agents/`

    @property
    def against_bound(self) -> bool:
        """Whether the run has an optimum of its own, and that is only an upper bound."""
        return False

    @property
    def why_no_score(self) -> str | None:
        """Why it has no score, though it finished, as words that follow the run's name."""
        return None

    @property
    def why_unpublishable(self) -> str | None:
        """Why a sweep with this run must not be published, beyond its flags."""
        return "checkpoints could not be scored" if self.why_no_curve else None

    def damage(self, scenario: Scenario) -> str | None:
        """What is wrong with a folder's record of a run of this scenario, beyond its types."""
        return None

    def to_json(self) -> dict[str, Any]:
        return {"format": self.format, "seed": self.seed, "error": None} | super().to_json()

    def to_published(self) -> dict[str, Any]:
        """What the package keeps of it. A record leaves out what only its own report shows."""
        return self.to_json()

    @classmethod
    def from_published(cls, content: dict[str, Any], path: Path) -> Self:
        return cls.from_json(content, path)


@dataclass(frozen=True, kw_only=True)
class FailedRun(JsonRecord):
    """`runs/NAME-seedN.json`, if the learner raised an error or its process died."""

    format: int = FORMAT
    seed: int
    error: str
    traceback: str = ""


Run = FinishedRun | FailedRun


@dataclass(frozen=True)
class ReferenceScore(Score):
    label: str | None = None  # a caveat, such as that the policy sees more than a learner does


@dataclass(frozen=True, kw_only=True)
class References(Comparison):
    """`references/NAME.json`: a scenario's optimum, and what the reference policies earn."""

    format: int = FORMAT
    policies: dict[str, ReferenceScore]  # type: ignore[assignment]


# Stands in where a protocol scores no reference policies, as where each run has its own optimum.
NO_REFERENCES = References(
    optimum=None,
    attainable=False,
    policies={},
    best_baseline="",
    yardstick=Yardstick(rating=[], price=[], time=[], name=""),
)


@dataclass(frozen=True)
class ScenarioRecords:
    """A sweep's runs on one scenario, in the order of their seeds."""

    scenario: Scenario
    references: References
    runs: list[Run]
    ranked: bool  # whether the scenario enters the sweep's aggregate score

    @classmethod
    def of(cls, suite: Suite, scenario: Scenario, references: References, runs: list[Run]) -> Self:
        ranked = suite.ranks(scenario.env_id, references.optimum, references.attainable)
        return cls(scenario, references, runs, ranked)

    @property
    def finished(self) -> list[Any]:
        """The runs that did not fail. Their class is the `record` of the suite's protocol."""
        return [run for run in self.runs if isinstance(run, FinishedRun)]

    @property
    def flags(self) -> list[str]:
        return sorted({flag for run in self.finished for flag in run.flags})

    @property
    def has_bound(self) -> bool:
        """Whether its shares and regrets are against an upper bound, and not the optimum."""
        is_bound = self.references.optimum is not None and not self.references.attainable
        return is_bound or any(run.against_bound for run in self.finished)

    def measured(self, of_run: OfRun) -> list[float] | None:
        """`of_run` for every seed, or None if any run failed or has no such number."""
        values = [value for run in self.finished if (value := of_run(run)) is not None]
        return values if len(values) == len(self.runs) else None


def measured_in_all(scenarios: Iterable[ScenarioRecords], of_run: OfRun) -> Scores:
    """Empty unless every run has the number, since leaving one out would reward a crash."""
    measured = [each.measured(of_run) for each in scenarios]
    return [] if None in measured else [runs for runs in measured if runs]


@dataclass(frozen=True)
class Publication:
    """What made a published sweep."""

    command: str
    versions: dict[str, str]


@dataclass(frozen=True)
class SweepRecords:
    """All that is stored of a sweep, in a folder or in the package."""

    settings: Settings
    scenarios: list[ScenarioRecords]
    publication: Publication | None = None
    missing: Sequence[str] = ()  # runs that were asked for, and that a folder lacks
