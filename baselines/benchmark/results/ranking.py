"""Sweeps of one suite side by side: their order, and the chance that one beats another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from pathlib import Path
from typing import Any

from baselines.benchmark.protocols.base import Protocol
from baselines.benchmark.results import entries, statistics
from baselines.benchmark.results.entries import Entry
from baselines.benchmark.results.statistics import Improvement
from baselines.benchmark.results.summary import SweepResults
from baselines.benchmark.suites import Scenario, Suite
from conf_gym.checks import InputError

FORMAT = 1


@dataclass(frozen=True)
class Standings:
    protocol: Protocol[Any]
    ranked: list[Entry]  # best first
    unranked: list[Entry]
    # The chance that a run of the first beats one of the second, for each pair of the ranked.
    chances: dict[tuple[Entry, Entry], Improvement]
    # Where a sweep departs from the suite: the standings on the runs that all have, if any.
    shared: "Standings | None" = None

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Standings":
        ranked = sorted((entry for entry in entries if not entry.obstacles), key=_merit)
        unranked = [entry for entry in entries if entry.obstacles]
        chances = {
            (ours, theirs): _chance(ours.results, theirs.results)
            for ours, theirs in permutations(ranked, 2)
        }
        return cls(entries[0].results.protocol, ranked, unranked, chances)

    @property
    def suite(self) -> Suite:
        return self.protocol.suite

    @property
    def entries(self) -> list[Entry]:
        return [*self.ranked, *self.unranked]

    @property
    def has_published(self) -> bool:
        return any(entry.folder is None for entry in self.ranked)

    @property
    def runs(self) -> dict[str, list[int]]:
        """The seeds of each scenario that counts. All ranked sweeps have the same."""
        scenarios = self.entries[0].results.ranked
        return {each.scenario.name: [run.seed for run in each.runs] for each in scenarios}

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
            "shared": self.shared and self.shared.to_json() | {"runs": self.shared.runs},
        }


def compare(folders: Sequence[Path]) -> Standings:
    """These sweeps, and the published ones of their suite. Nothing is written to the folders."""
    own = entries.read(folders)
    suites = {entry.results.suite.name: entry.source for entry in own}
    if len(suites) > 1:
        held = " and ".join(f"{source!r} is of {suite}" for suite, source in suites.items())
        raise InputError(
            f"Sweeps of different suites cannot be compared: {held}. Name one suite's."
        )
    suite = own[0].results.suite
    everyone = entries.named_apart([*entries.read_published(suite.name), *own])
    standings = Standings.of(everyone)
    if any(entry.results.departures for entry in own):
        # Tuning sweeps share no run with the published ones.
        shared = _on_shared_runs(everyone) or _on_shared_runs(everyone[-len(own) :])
        return replace(standings, shared=Standings.of(shared) if shared else None)
    return standings


def _on_shared_runs(group: Sequence[Entry]) -> list[Entry]:
    """Each cut down to the runs that all have: of one market, budget and seed. Or else none."""

    def seeds(entry: Entry, scenario: Scenario) -> set[int]:
        held = (each for each in entry.results.ranked if each.scenario == scenario)
        return {run.seed for each in held for run in each.runs}

    scenarios = [each.scenario for each in group[0].results.ranked]
    shared = [(it, set.intersection(*(seeds(entry, it) for entry in group))) for it in scenarios]

    def cut(results: SweepResults) -> SweepResults:
        kept = [
            replace(each, runs=[run for run in each.runs if run.seed in common])
            for scenario, common in shared
            for each in results.ranked
            if common and each.scenario == scenario
        ]
        return replace(results, records=replace(results.records, scenarios=kept), departures=[])

    if not any(common for _, common in shared):
        return []
    return [replace(entry, results=cut(entry.results)) for entry in group]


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
        "agent": results.name,
        "learner": results.agent,
        "keywords": results.records.settings.keywords,
        "specialist": results.specialist,
        "floor": results.is_floor,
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
