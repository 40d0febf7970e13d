"""Sweeps of one suite side by side: their order, and the probability that one beats another."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
    """Sweeps in order. One that departs from the suite, or has failed runs, is unranked."""

    protocol: Protocol[Any]
    ranked: list[Entry]  # best first
    unranked: list[Entry]
    # The probability that a run of the first beats one of the second, for each pair of the ranked.
    improvements: dict[tuple[Entry, Entry], Improvement]
    # Where a sweep departs from the suite: the standings on the runs that all have, if any.
    shared: "Standings | None" = None
    # Where sweeps differ in the size of their logs: each method's sweeps, by those logs' rounds.
    by_size: dict[str, dict[int, Entry]] = field(default_factory=dict)

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Standings":
        ranked = sorted((entry for entry in entries if not entry.obstacles), key=_merit)
        unranked = [entry for entry in entries if entry.obstacles]
        improvements = {
            (ours, theirs): _improvement(ours.results, theirs.results)
            for ours, theirs in permutations(ranked, 2)
        }
        return cls(entries[0].results.protocol, ranked, unranked, improvements)

    @property
    def suite(self) -> Suite:
        return self.protocol.suite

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
        shared = None
        if self.shared:
            shared = self.shared.to_json() | {"runs": self.shared.entries[0].results.seeds}
        return {
            "format": FORMAT,
            "suite": self.suite.name,
            "published": self.has_published,
            "ranking": [{"rank": self.rank(entry), **_row(entry)} for entry in self.ranked],
            "unranked": [_row(entry) | {"reasons": entry.obstacles} for entry in self.unranked],
            "probability_of_improvement": [
                {**_identity(ours), "over": _identity(theirs), **found.to_json()}
                for (ours, theirs), found in self.improvements.items()
            ],
            "shared": shared,
            "by_size": [
                {"rounds": rounds, **_row(entry)}
                for sizes in self.by_size.values()
                for rounds, entry in sizes.items()
            ],
        }


def compare(folders: Sequence[Path]) -> Standings:
    """Rank these sweeps among the published ones of their suite. Nothing is written."""
    own = entries.read(folders)
    suites = {entry.results.suite.name: entry.source for entry in own}
    if len(suites) > 1:
        held = " and ".join(f"{source!r} is of {suite}" for suite, source in suites.items())
        raise InputError(
            f"Sweeps of different suites cannot be compared: {held}. Name one suite's."
        )
    published = entries.read_published(own[0].results.suite.name)
    everyone = entries.named_apart([*published, *own])
    standings = Standings.of(everyone)
    if not any(entry.results.departures for entry in own):
        return standings
    # Sweeps on tuning seeds share no run with the published ones, but may with each other.
    shared = _on_shared_runs(everyone) or _on_shared_runs(everyone[len(published) :])
    if shared:
        return replace(standings, shared=Standings.of(shared))
    return replace(standings, by_size=_by_size(own, published))


def _on_shared_runs(group: Sequence[Entry], any_budget: bool = False) -> list[Entry]:
    """The sweeps, each cut down to the runs that all of them have. Empty if there is no such run.

    Runs match if they have the same market and seed, and unless `any_budget` the same budget.
    """

    def seeds(entry: Entry, scenario: Scenario) -> set[int]:
        found = set()
        for held in entry.results.ranked:
            budget = held.scenario.budget if any_budget else scenario.budget
            if held.scenario == replace(scenario, budget=budget):
                found |= {run.seed for run in held.runs}
        return found

    shared = {
        each.scenario.env_id: set.intersection(*(seeds(entry, each.scenario) for entry in group))
        for each in group[0].results.ranked
    }
    shared = {env_id: common for env_id, common in shared.items() if common}
    if not shared:
        return []
    return [replace(entry, results=entry.results.cut_to(shared)) for entry in group]


def _by_size(own: Sequence[Entry], published: Sequence[Entry]) -> dict[str, dict[int, Entry]]:
    """Each method's sweeps by the rounds in their logs, on the tasks that all the sweeps have."""
    if not own[0].results.protocol.budget_is_data:
        return {}
    cut = _on_shared_runs(own, any_budget=True)
    methods: dict[str, dict[int, Entry]] = {}
    for entry in cut:
        name, keywords = entry.results.name, entry.results.keywords
        if keywords:
            name += f" ({keywords})"
        if _size(entry) in methods.get(name, {}):
            name += f" ({entry.source})"
        methods.setdefault(name, {})[_size(entry)] = entry
    for entry in published:
        sizes = methods.get(entry.name, {})
        if {each.results.agent for each in sizes.values()} != {entry.results.agent}:
            continue
        # It is the same method on the suite's own size, and joins if it has all of those tasks.
        together = _on_shared_runs([cut[0], entry], any_budget=True)
        if together and together[0].results.seeds == cut[0].results.seeds:
            sizes.setdefault(_size(entry), together[1])
    return {name: dict(sorted(sizes.items())) for name, sizes in methods.items()}


def _size(entry: Entry) -> int:
    return entry.results.scenarios[0].scenario.budget


def _merit(entry: Entry) -> list[float]:
    """The key by which sweeps are sorted: the least is the best."""
    protocol, found = entry.results.protocol, entry.results.aggregate
    sign = 1 if protocol.measure.lower_is_better else -1
    return [sign * getattr(found, estimate).value for estimate in protocol.ranked_by]


def _improvement(ours: SweepResults, theirs: SweepResults) -> Improvement:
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
