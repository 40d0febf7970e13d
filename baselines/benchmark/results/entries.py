"""Sweeps that are read together: where each is from, a name for it alone, and its rows of data.

A *sweep* is one learner's runs over a suite's scenarios and seeds. Users' sweeps and published ones
both become an `Entry`, so that `compare` and `load_results` treat them alike.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from baselines.benchmark.records import FinishedRun, Run, ScenarioRecords
from baselines.benchmark.results import files, published
from baselines.benchmark.results.summary import SweepResults, summarise

PUBLISHED = "published"


@dataclass(frozen=True, eq=False)
class Entry:
    """A sweep's results, and its folder unless it is a published one."""

    results: SweepResults
    folder: Path | None = None
    suffix: str = ""  # that tells it from another of the same name

    @property
    def name(self) -> str:
        return self.results.name + self.suffix

    @property
    def source(self) -> str:
        """Its folder, or "published". A folder of that very name gets "./" before it."""
        if self.folder is None:
            return PUBLISHED
        return f"./{PUBLISHED}" if str(self.folder) == PUBLISHED else str(self.folder)

    @property
    def obstacles(self) -> list[str]:
        """The reasons why the sweep cannot be ranked. There are none if it can."""
        reasons = [f"it {departure}" for departure in self.results.departures]
        return reasons if self.results.aggregate else [*reasons, self.results.why_no_aggregate]

    def run_rows(self) -> Iterator[dict[str, Any]]:
        """A row of `load_results` for each run."""
        for records in self.results.scenarios:
            for run in records.runs:
                row = self._which_run(records, run)
                is_finished = isinstance(run, FinishedRun)
                row["score"] = self.results.protocol.score(run) if is_finished else None
                # Where two have the same column, the earlier one stands. A published score has no
                # optimum of its own, for example, but its row of `results.csv` has the scenario's.
                for columns in (self.results.row(records, run), _single_values(run)):
                    for column, value in columns.items():
                        row.setdefault(column, value)
                row["flags"] = row.pop("flags", [])  # after the record's other columns
                yield row | self._about(records, run)

    def curve_rows(self) -> Iterator[dict[str, Any]]:
        """A row of `load_curves` for each checkpoint of each finished run."""
        for records in self.results.scenarios:
            for run in records.finished:
                for point in self.results.protocol.curve(records, run):
                    yield self._which_run(records, run) | point | self._about(records, run)

    def _which_run(self, records: ScenarioRecords, run: Run) -> dict[str, Any]:
        """A row's first columns."""
        suite, env = self.results.suite.name, records.scenario.name
        return {"agent": self.name, "suite": suite, "env": env, "seed": run.seed}

    def _about(self, records: ScenarioRecords, run: Run) -> dict[str, Any]:
        """A row's last columns: whether the run counts toward a rank, and what made it."""
        settings, suite = self.results.records.settings, self.results.suite
        has_suites_budget = suite.budgets.get(records.scenario.env_id) == records.scenario.budget
        return {
            "ranked": records.ranked and has_suites_budget and run.seed < suite.seeds,
            "specialist": settings.specialist,  # it has the market's rules built in
            "floor": self.results.is_floor,  # it learns next to nothing, by design
            "learner": settings.agent,
            "source": self.source,
            **{f"with_{key}": value for key, value in settings.keywords.items()},
        }


def _single_values(run: Run) -> dict[str, Any]:
    """The fields of a run's record, and of the score inside it, that fit in a table's cell."""
    record = run.to_json()
    record |= record.get("score") or {}
    return {
        key: value
        for key, value in record.items()
        if key not in ("format", "traceback") and not isinstance(value, dict | list)
    }


def read(folders: Sequence[Path], everything: bool = False) -> list[Entry]:
    """The sweeps in these folders, each once. `everything` is as in `files.read_sweep`."""
    distinct = {folder.resolve(): folder for folder in folders}.values()
    return [Entry(summarise(files.read_sweep(folder, everything)), folder) for folder in distinct]


def read_published(suite: str) -> list[Entry]:
    return [*map(Entry, published.read(suite))]


def named_apart(entries: Sequence[Entry]) -> list[Entry]:
    """Give each sweep a name of its own, by adding its keywords or else its folder.

    A published sweep keeps its name, so that programs can rely on it.
    """
    by_keywords = _with_suffixes(entries, lambda entry: entry.results.keywords)
    return _with_suffixes(by_keywords, lambda entry: entry.source)


def _with_suffixes(entries: Sequence[Entry], suffix_of: Callable[[Entry], str]) -> list[Entry]:
    uses = Counter((entry.results.suite.name, entry.name) for entry in entries)
    renamed = []
    for entry in entries:
        has_namesake = uses[entry.results.suite.name, entry.name] > 1
        if has_namesake and entry.folder and (suffix := suffix_of(entry)):
            entry = replace(entry, suffix=f" ({suffix})")
        renamed.append(entry)
    return renamed
