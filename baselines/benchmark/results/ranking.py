"""Sweeps of one suite side by side: their order, and the chance that one beats another."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol.suites import SUITES, Suite
from baselines.benchmark.reports import sweep_report
from baselines.benchmark.results import published, records, statistics, summary
from conf_gym.checks import InputError

FORMAT = 1
PUBLISHED = "published"


@dataclass(frozen=True)
class Entry:
    """A sweep's results, and its folder unless it is a published one."""

    results: dict[str, Any]
    folder: Path | None = None

    @property
    def source(self) -> str:
        if self.folder is None:
            return PUBLISHED
        return f"./{PUBLISHED}" if str(self.folder) == PUBLISHED else str(self.folder)

    @property
    def shares(self) -> dict[str, Any] | None:
        return (self.results["aggregate"] or {}).get("fraction_of_optimum")

    @property
    def scores(self) -> statistics.Scores:
        return summary.measured(self.results["scenarios"])

    @property
    def obstacles(self) -> list[str]:
        """Why it cannot be ranked."""
        reasons = [f"it {departure}" for departure in self.results["departures"]]
        return reasons if self.shares else [*reasons, sweep_report.why_no_aggregate(self.results)]

    @property
    def is_metered(self) -> bool:
        runs = (run for scenario in self.results["scenarios"] for run in scenario["runs"])
        return all(run["error"] or run["steps_used"] is not None for run in runs)


@dataclass(frozen=True)
class Standings:
    suite: Suite
    ranked: list[Entry]  # best first
    unranked: list[Entry]

    @classmethod
    def of(cls, suite: Suite, entries: Sequence[Entry]) -> "Standings":
        ranked = sorted((entry for entry in entries if not entry.obstacles), key=_merit)
        return cls(suite, ranked, [entry for entry in entries if entry.obstacles])

    @property
    def has_published(self) -> bool:
        return any(entry.folder is None for entry in self.ranked)

    def rank(self, entry: Entry) -> int:
        """Equal scores share a rank."""
        return 1 + sum(_merit(other) < _merit(entry) for other in self.ranked)

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "suite": self.suite.name,
            "published": self.has_published,
            "ranking": [{"rank": self.rank(entry), **_row(entry)} for entry in self.ranked],
            "unranked": [_row(entry) | {"reasons": entry.obstacles} for entry in self.unranked],
            "probability_of_improvement": [
                {
                    **_identity(ours),
                    "over": _identity(theirs),
                    **statistics.probability_of_improvement(ours.scores, theirs.scores),
                }
                for ours, theirs in permutations(self.ranked, 2)
            ],
        }


def compare(folders: Sequence[Path]) -> Standings:
    """These sweeps, and the published ones of their suite. Nothing is written to the folders."""
    distinct = {folder.resolve(): folder for folder in folders}.values()
    entries = [Entry(summary.summarise(*records.read_sweep(each)), each) for each in distinct]
    suites = {entry.results["suite"]: entry.source for entry in entries}
    if len(suites) > 1:
        held = " and ".join(f"{source!r} is of {suite}" for suite, source in suites.items())
        raise InputError(
            f"Sweeps of different suites cannot be compared: {held}. Name one suite's."
        )
    [name] = suites
    return Standings.of(SUITES[name], [*map(Entry, published.read(name)), *entries])


def _merit(entry: Entry) -> tuple[float, float]:
    assert entry.shares
    return -entry.shares["iqm"], -entry.shares["mean"]


def _identity(entry: Entry) -> dict[str, Any]:
    results = entry.results
    return {"agent": results["agent"], "source": entry.source, "flags": results["flags"]}


def _row(entry: Entry) -> dict[str, Any]:
    return {
        **_identity(entry),
        **{name: entry.shares and entry.shares[name] for name in statistics.ESTIMATES},
        "metered": entry.is_metered,
        "command": entry.results.get("command"),
        "aggregate": entry.results["aggregate"],
    }
