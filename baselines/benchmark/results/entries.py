"""Sweeps that are read together: where each is from, a name for it alone, and its rows of data."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from baselines.benchmark.records import FinishedRun, ScenarioRecords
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
        if self.folder is None:
            return PUBLISHED
        return f"./{PUBLISHED}" if str(self.folder) == PUBLISHED else str(self.folder)

    @property
    def obstacles(self) -> list[str]:
        """Why it cannot be ranked."""
        reasons = [f"it {departure}" for departure in self.results.departures]
        return reasons if self.results.aggregate else [*reasons, self.results.why_no_aggregate]

    def run_rows(self) -> Iterator[dict[str, Any]]:
        results = self.results
        for each in results.scenarios:
            for run in each.runs:
                score = results.protocol.score(run) if isinstance(run, FinishedRun) else None
                first = self._row(each, run.seed) | {"score": score}
                record = {
                    k: v for k, v in run.to_json().items() if k not in ("format", "traceback")
                }
                # Last, too, since a published score has no optimum of its own.
                row = results.row(each, run)
                rest = row | record | (record.get("score") or {}) | row
                flat = {key: it for key, it in rest.items() if not isinstance(it, dict | list)}
                yield (
                    first
                    | flat
                    | {"flags": record.get("flags", [])}
                    | first
                    | self._about(each, run.seed)
                )

    def curve_rows(self) -> Iterator[dict[str, Any]]:
        for each in self.results.scenarios:
            for run in each.finished:
                for point in self.results.protocol.curve(each, run):
                    yield self._row(each, run.seed) | point | self._about(each, run.seed)

    def _row(self, results: ScenarioRecords, seed: int) -> dict[str, Any]:
        suite = self.results.suite.name
        return {"agent": self.name, "suite": suite, "env": results.scenario.name, "seed": seed}

    def _about(self, results: ScenarioRecords, seed: int) -> dict[str, Any]:
        settings = self.results.records.settings
        return {
            "ranked": results.ranked and seed < self.results.suite.seeds,
            "specialist": settings.specialist,
            "floor": self.results.is_floor,
            "learner": settings.agent,
            "source": self.source,
            **{f"with_{key}": value for key, value in settings.keywords.items()},
        }


def read(folders: Sequence[Path], everything: bool = False) -> list[Entry]:
    distinct = {folder.resolve(): folder for folder in folders}.values()
    return [Entry(summarise(files.read_sweep(folder, everything)), folder) for folder in distinct]


def read_published(suite: str) -> list[Entry]:
    return [*map(Entry, published.read(suite))]


def named_apart(entries: Sequence[Entry]) -> list[Entry]:
    """Namesakes are told apart by their keywords, or else by their folders.

    A published sweep keeps its name, so that programs can rely on it.
    """
    marks: list[Callable[[Entry], str]] = [lambda it: it.results.keywords, lambda it: it.source]
    for mark in marks:
        uses = Counter((each.results.suite.name, each.name) for each in entries)
        entries = [
            replace(each, suffix=f" ({mark(each)})")
            if each.folder and mark(each) and uses[each.results.suite.name, each.name] > 1
            else each
            for each in entries
        ]
    return list(entries)
