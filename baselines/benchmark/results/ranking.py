"""Sweeps of one suite side by side: their order, and the chance that one beats another."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

from baselines.benchmark.results import files, published, statistics
from baselines.benchmark.results.statistics import Improvement
from baselines.benchmark.results.summary import SweepResults, summarise
from baselines.benchmark.suites import Suite
from conf_gym.checks import InputError

FORMAT = 1
PUBLISHED = "published"


@dataclass(frozen=True, eq=False)
class Entry:
    """A sweep's results, and its folder unless it is a published one."""

    results: SweepResults
    folder: Path | None = None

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


@dataclass(frozen=True)
class Standings:
    suite: Suite
    ranked: list[Entry]  # best first
    unranked: list[Entry]
    # The chance that a run of the first beats one of the second, for each pair of the ranked.
    chances: dict[tuple[Entry, Entry], Improvement]

    @classmethod
    def of(cls, suite: Suite, entries: Sequence[Entry]) -> "Standings":
        ranked = sorted((entry for entry in entries if not entry.obstacles), key=_merit)
        chances = {
            (ours, theirs): _chance(ours.results, theirs.results)
            for ours, theirs in permutations(ranked, 2)
        }
        return cls(suite, ranked, [entry for entry in entries if entry.obstacles], chances)

    @property
    def entries(self) -> list[Entry]:
        return [*self.ranked, *self.unranked]

    @property
    def has_published(self) -> bool:
        return any(entry.folder is None for entry in self.ranked)

    def rank(self, entry: Entry) -> int:
        """Equal scores share a rank."""
        return 1 + sum(_merit(other) < _merit(entry) for other in self.ranked)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "suite": self.suite.name,
            "published": self.has_published,
            "ranking": [{"rank": self.rank(entry), **_row(entry)} for entry in self.ranked],
            "unranked": [_row(entry) | {"reasons": entry.obstacles} for entry in self.unranked],
            "probability_of_improvement": [
                {**_identity(ours), "over": _identity(theirs), **chance.to_json()}
                for (ours, theirs), chance in self.chances.items()
            ],
        }


def compare(folders: Sequence[Path]) -> Standings:
    """These sweeps, and the published ones of their suite. Nothing is written to the folders."""
    distinct = {folder.resolve(): folder for folder in folders}.values()
    entries = [Entry(summarise(files.read_sweep(folder)), folder) for folder in distinct]
    suites = {entry.results.suite.name: entry.source for entry in entries}
    if len(suites) > 1:
        held = " and ".join(f"{source!r} is of {suite}" for suite, source in suites.items())
        raise InputError(
            f"Sweeps of different suites cannot be compared: {held}. Name one suite's."
        )
    suite = entries[0].results.suite
    return Standings.of(suite, [*map(Entry, published.read(suite.name)), *entries])


def _merit(entry: Entry) -> list[float]:
    """The least is the best."""
    protocol, found = entry.results.protocol, entry.results.aggregate
    sign = 1 if protocol.measure.lower_is_better else -1
    return [sign * getattr(found, estimate).value for estimate in protocol.ranked_by]


def _chance(ours: SweepResults, theirs: SweepResults) -> Improvement:
    higher, lower = (theirs, ours) if ours.protocol.measure.lower_is_better else (ours, theirs)
    if ours.protocol.draws_by_seed:
        return statistics.paired_probability_of_improvement(higher.scores, lower.scores)
    return statistics.probability_of_improvement(higher.scores, lower.scores)


def _identity(entry: Entry) -> dict[str, Any]:
    results = entry.results
    return {
        "agent": results.agent,
        "specialist": results.specialist,
        "source": entry.source,
        "flags": results.flags,
    }


def _row(entry: Entry) -> dict[str, Any]:
    results, found = entry.results, entry.results.aggregate
    publication = results.records.publication
    return {
        **_identity(entry),
        "iqm": found.iqm.value if found else None,
        "mean": found.mean.value if found else None,
        "worst": found.worst.value if found else None,
        "regret": results.mean_regret,
        "against_bound": results.ranks_a_bound,
        "metered": results.is_metered,
        "command": publication.command if publication else None,
        "aggregate": results.aggregates_as_json(),
    }
