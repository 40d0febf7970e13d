"""The wording of scores, marks and flags in tables, which all the reports share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from statistics import fmean, median
from typing import Any

from baselines.benchmark.metering import FLAGS
from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.records import OfRun, References, ScenarioRecords
from baselines.benchmark.reports.page import Table
from baselines.benchmark.results.statistics import Estimate
from baselines.benchmark.results.summary import SweepResults
from baselines.common import wording
from baselines.common.wording import percent

# Sweeps, by the label that each is shown under.
Sweeps = Mapping[str, SweepResults]

FLOOR, SPECIALIST, TOLD_MORE = "floor", "specialist", "told more"
_MEANINGS = {
    FLOOR: "no serious method, but a score that can be had without one",
    SPECIALIST: "a learner has the model's form built in, though none of its numbers",
    **{flag: f"a learner {did}" for flag, did in FLAGS.items()},
}
ESTIMATES = {"iqm": "interquartile mean", "mean": "mean", "worst": "worst scenario"}
SHORT = {"iqm": "IQM", "mean": "mean", "worst": "worst"}

METER_COLUMNS = (
    "“Used” is the most rounds that a seed played. Regret is the revenue lost in each round "
    "played: a scenario shows its median over the seeds, and a ranking its mean over the runs."
)


def estimate(found: Estimate) -> str:
    """A percentage with its interval, such as "97.10% (96.50 to 97.80)"."""
    if found.interval is None:
        return percent(found.value)
    low, high = found.interval
    return f"{percent(found.value)} ({100 * low:z.2f} to {100 * high:z.2f})"


def estimates_in_order(protocol: Protocol[Any]) -> list[str]:
    """The keys of `ESTIMATES`, starting with the one that decides the rank."""
    return list(dict.fromkeys([*protocol.ranked_by, *ESTIMATES]))


def optimum(references: References) -> str:
    return wording.optimum(references.to_json())


def revenue(amount: float) -> str:
    return f"{amount:.5f}"


def optimum_heading(scenarios: Iterable[ScenarioRecords]) -> str:
    return "optimum or bound" if any(each.has_bound for each in scenarios) else "optimum"


def median_regret(results: ScenarioRecords) -> str:
    return over_seeds(
        results, lambda run: run.regret, show=lambda it: _regret(it, results.has_bound)
    )


def most_used(results: ScenarioRecords, count: OfRun) -> str:
    return over_seeds(results, count, max, "{:,}".format)


def mean_of(measure: Measure, results: SweepResults) -> str:
    found = results.aggregates.get(measure)
    return percent(found.mean.value if found else None)


def mean_regret(results: SweepResults) -> str:
    return _regret(results.mean_regret, results.ranks_a_bound)


def _regret(amount: float | None, against_bound: bool) -> str:
    if amount is None:
        return "n/a"
    return f"≤ {amount:z.4f}" if against_bound else f"{amount:z.4f}"


def flagged(text: str, flags: Sequence[str]) -> str:
    return f"{text} [{', '.join(flags)}]" if flags else text


def marked(text: str, *sweeps: SweepResults) -> str:
    """The text with these sweeps' marks and flags, which a reader must see beside a score."""
    return flagged(text, list(dict.fromkeys(mark for each in sweeps for mark in _marks(each))))


def explained(sweeps: Sequence[SweepResults]) -> list[str]:
    """A sentence for each mark in these sweeps' tables."""
    used = {mark for results in sweeps for mark in _marks(results)}
    found = [f"{mark}: {meaning}." for mark, meaning in _MEANINGS.items() if mark in used]
    told = {results.name: _extra_knowledge(results) for results in sweeps}
    found += [
        f"{TOLD_MORE}: unlike other learners, {agent} is told {what}."
        for agent, what in told.items()
        if what
    ]
    if any(each.has_bound for results in sweeps for each in results.scenarios):
        larger = "A share of the true optimum may be larger"
        if any(run.regret is not None for each in sweeps for run in each.finished):
            larger += ", and a regret that is marked ≤ smaller"
        found.append(f"Where only an upper bound is known, it takes the optimum's place. {larger}.")
    return found


def _marks(results: SweepResults) -> list[str]:
    applies = {
        FLOOR: results.is_floor,
        SPECIALIST: results.specialist,
        TOLD_MORE: bool(_extra_knowledge(results)),
    }
    return [*(mark for mark in applies if applies[mark]), *results.flags]


def _extra_knowledge(results: SweepResults) -> str | None:
    """What one of our learners is told beyond the rules, if anything."""
    ours = results.protocol.roster.ours(results.agent)
    return ours.extra_knowledge if ours else None


def over_seeds(
    results: ScenarioRecords,
    of_run: OfRun,
    pick: Callable[[list[float]], float] = median,
    show: Callable[[float], str] = percent,
) -> str:
    """A scenario's cell: `of_run` reads each run's number, and `pick` sums them up."""
    if failed := len(results.runs) - len(results.finished):
        return f"{failed} of {len(results.runs)} failed"
    values = results.measured(of_run)
    return show(pick(values)) if values else "n/a"


def by_family(sweeps: Sweeps) -> dict[str, dict[str, ScenarioRecords]]:
    """The sweeps' runs by the name of their scenario or family, and then by the sweep's label."""
    families: dict[str, dict[str, ScenarioRecords]] = {}
    for label, results in sweeps.items():
        for each in results.scenarios:
            families.setdefault(each.scenario.name, {})[label] = each
    return families


def family_means(
    sweeps: Sweeps,
    shown: Mapping[str, OfRun],
    show: Callable[[float], str] = percent,
) -> list[Table]:
    """A table under each heading, with a row for each sweep and a column for each family."""
    families = by_family(sweeps)

    def cell(held: ScenarioRecords | None, of_run: OfRun) -> str:
        return flagged(over_seeds(held, of_run, fmean, show), held.flags) if held else "not run"

    return [
        Table(
            heading,
            ("agent", *families),
            [[name, *(cell(it.get(name), of_run) for it in families.values())] for name in sweeps],
        )
        for heading, of_run in shown.items()
        if any(of_run(run) is not None for each in sweeps.values() for run in each.finished)
    ]
