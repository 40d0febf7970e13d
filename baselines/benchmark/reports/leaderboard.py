"""What `conf-gym compare` shows of the standings: a headline, warnings, tables and a page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from baselines.benchmark.protocols.base import Measure, Protocol
from baselines.benchmark.reports import cells, charts, page
from baselines.benchmark.reports.cells import Sweeps, marked
from baselines.benchmark.reports.page import Section, Table
from baselines.benchmark.reports.views.table import view_of
from baselines.benchmark.results import files
from baselines.benchmark.results.entries import Entry
from baselines.benchmark.results.ranking import Standings
from baselines.benchmark.results.summary import SweepResults
from baselines.common.wording import percent

TITLE = "conf-gym compare"
_ORDERS = {
    "iqm": "The order is that of the interquartile mean (IQM) over all runs. It ignores the worst "
    "quarter of them, so read it with the mean and the worst scenario.",
    "mean": "The order is that of the mean over all runs, which hides no scenario.",
}


def headline(standings: Standings) -> str:
    suite, said = standings.suite.name, []
    if places := _places(standings):
        places += [f"{label(entry)} is not ranked" for entry in standings.unranked]
        said.append(f"On the {suite} suite, {'; '.join(places)}.")
    if standings.shared and (places := _places(standings.shared)):
        said.append(f"On the shared runs, {'; '.join(places)}.")
    return " ".join(said) or f"None of your sweeps is ranked on the {suite} suite."


def _places(standings: Standings) -> list[str]:
    """The rank of each of the user's own sweeps, in words."""
    return [
        f"{label(entry)} ranks {standings.rank(entry)} of {len(standings.ranked)}"
        for entry in standings.ranked
        if entry.folder
    ]


def shared_runs(results: SweepResults) -> str:
    """The runs of a sweep that was cut down to the shared ones, as words that follow "the"."""
    by_seeds: dict[str, list[str]] = {}
    for name, seeds in results.seeds.items():
        words = f"{'seeds' if len(seeds) > 1 else 'seed'} {', '.join(map(str, seeds))}"
        if len(seeds) > 2 and seeds[-1] - seeds[0] == len(seeds) - 1:
            words = f"seeds {seeds[0]} to {seeds[-1]}"
        by_seeds.setdefault(words, []).append(name)
    count = sum(map(len, results.seeds.values()))
    which = "; ".join(f"{seeds} of {', '.join(names)}" for seeds, names in by_seeds.items())
    return f"{count} {'runs' if count > 1 else 'run'} that all these sweeps share: {which}"


def sized(standings: Standings) -> dict[str, dict[int, SweepResults]]:
    """Each method's results by the rounds in its logs, under a label with all its sweeps' flags."""
    found = {}
    for name, entries in standings.by_size.items():
        sizes = {rounds: entry.results for rounds, entry in entries.items()}
        found[marked(name, *sizes.values())] = sizes
    return found


def warnings(standings: Standings) -> list[str]:
    shared, found = standings.shared, []
    if shared:
        found.append(f"Scores are over the {shared_runs(shared.entries[0].results)}.")
        if standings.has_published and not shared.has_published:
            found.append("The published sweeps are left out, as they have none of those runs.")
    elif standings.by_size:
        [first, *_] = next(iter(standings.by_size.values())).values()
        found.append(f"Scores by the rounds in the logs are over the {shared_runs(first.results)}.")
    elif any(entry.results.departures for entry in standings.entries):
        found.append(
            "These sweeps share no run that counts: none of the same scenario, budget and seed. "
            "So their scores cannot be compared."
        )
    for entry in standings.entries:
        if entry.folder and entry.results.records.missing:
            found.append(files.unfinished(entry.folder, entry.results.records.missing))
    found += cells.explained(list(_sweeps(standings).values()))
    found += view_of(standings.protocol).comparison_warnings(_sweeps(standings))
    if not standings.has_published:
        found.append(f"No results are published for the {standings.suite.name} suite.")
    return found


def tables(standings: Standings, in_full: bool = False) -> list[Table]:
    """The ranking first. Unless `in_full`, what concerns only published sweeps is left out."""
    by_scenario = view_of(standings.protocol).comparison_tables(_sweeps(standings))
    # Beside scores on a part of the suite, this would mislead, unless it has a sweep of the user's.
    whole = [_ranking(standings, "Ranking on the whole suite")] if _places(standings) else []
    if standings.by_size:
        made = [_by_size(standings), *whole, *by_scenario]
    else:
        shown, heading = standings.shared or standings, _ranking_heading(standings.protocol)
        rankings = [_ranking(standings, heading)]
        if standings.shared:
            rankings = [_ranking(shown, f"{heading}, on the shared runs"), *whole]
        made = [
            *rankings,
            _unranked(standings),
            _other_intervals(shown),
            *by_scenario,
            _improvements(shown, in_full),
        ]
    return [table for table in made if table.rows]


def as_page(standings: Standings) -> str:
    protocol, shown = standings.protocol, standings.shared or standings
    pictures = []
    if standings.by_size:
        pictures = [charts.picture_by_size(sized(standings))]
    elif ranked := {label(entry): entry.results for entry in shown.ranked}:
        pictures = [charts.picture_of_estimates(ranked), *charts.of_scores(ranked)]
    pictures += view_of(protocol).pictures(_sweeps(standings))
    first_table, *other_tables = tables(standings, in_full=True)
    sections: list[Section] = [first_table, *pictures, *other_tables]
    commands = [
        (entry.name, publication.command)
        for entry in shown.ranked
        if (publication := entry.results.records.publication)
    ]
    if commands:
        sections.append(Table("What made the published results", ("agent", "command"), commands))
    explanation = (
        f"{view_of(protocol).explanation} {_ORDERS[protocol.ranked_by[0]]} Intervals and bands "
        "come from resampling the seeds within each scenario."
    )
    title = f"{TITLE}: the {standings.suite.name} suite"
    return page.render(title, headline(standings), warnings(standings), explanation, sections)


def is_page(path: Path) -> bool:
    """Whether `as_page` wrote this file, in any release."""
    return f"<title>{TITLE}:".encode() in path.read_bytes()


def _by_size(standings: Standings) -> Table:
    methods = sized(standings)
    every_size = sorted({rounds for sizes in methods.values() for rounds in sizes})

    def cell(results: SweepResults | None) -> str:
        if results is None:
            return "not run"
        return cells.estimate(results.aggregate.mean) if results.aggregate else "runs failed"

    rows = [[name, *map(cell, map(sizes.get, every_size))] for name, sizes in methods.items()]
    heading = f"Mean {standings.protocol.measure.title}, by the rounds in the logs"
    return Table(heading, ("agent", *(f"{rounds:,}" for rounds in every_size)), rows)


def _ranking_heading(protocol: Protocol[Any]) -> str:
    estimate, measure = cells.ESTIMATES[protocol.ranked_by[0]], protocol.measure
    heading = f"Ranking by the {estimate} of each run's {measure.title}"
    return f"{heading}, lowest first" if measure.lower_is_better else heading


def _ranking(standings: Standings, heading: str) -> Table:
    protocol = standings.protocol
    first, *others = cells.estimates_in_order(protocol)
    view = view_of(protocol)
    further: dict[str, Callable[[SweepResults], str]] = {
        measure.title: partial(cells.mean_of, measure) for measure in view.beside_rank
    }
    if view.shows_regret:
        further["regret"] = cells.mean_regret
    rows = [
        (
            str(standings.rank(entry)),
            label(entry),
            entry.source,
            cells.estimate(getattr(entry.results.aggregate, first)),
            *(percent(getattr(entry.results.aggregate, name).value) for name in others),
            *(cell(entry.results) for cell in further.values()),
        )
        for entry in standings.ranked
    ]
    estimates = f"{cells.SHORT[first]} (95% interval)", *(cells.SHORT[name] for name in others)
    return Table(heading, ("rank", "agent", "from", *estimates, *further), rows, keys=2)


def _unranked(standings: Standings) -> Table:
    """Why sweeps have no rank. Their scores are left out, since each would be over other runs."""
    rows = [(label(it), it.source, "; ".join(it.obstacles)) for it in standings.unranked]
    return Table("Not ranked on the whole suite", ("agent", "from", "why"), rows, keys=2)


def _other_intervals(standings: Standings) -> Table:
    protocol = standings.protocol
    first, *others = cells.estimates_in_order(protocol)
    columns = {cells.ESTIMATES[name]: (protocol.measure, name) for name in others}
    columns |= {
        f"{name} {cells.SHORT[first]}": (it, first)
        for name, it in view_of(protocol).with_intervals.items()
        if any(it in entry.results.aggregates for entry in standings.ranked)
    }

    def cell(results: SweepResults, measure: Measure, name: str) -> str:
        found = results.aggregates[measure]
        return cells.estimate(getattr(found, name)) if found else "n/a"

    rows = [
        [label(entry), *(cell(entry.results, *each) for each in columns.values())]
        for entry in standings.ranked
    ]
    return Table("The other estimates, with 95% intervals", ("agent", *columns), rows)


def _improvements(standings: Standings, in_full: bool) -> Table:
    """The probability of improvement. The user's sweeps have rows, and the others if `in_full`."""

    def cell(ours: Entry, theirs: Entry) -> str:
        if ours is theirs:
            return ""
        found = standings.improvements[ours, theirs]
        if found.interval is None:
            return f"{found.probability:.0%}"
        low, high = found.interval
        return f"{found.probability:.0%} ({100 * low:.0f} to {100 * high:.0f})"

    down = [entry for entry in standings.ranked if entry.folder]
    if in_full:
        down += [entry for entry in standings.ranked if not entry.folder]
    # A lone row needs no column for itself.
    across = [entry for entry in standings.ranked if [entry] != down]
    rows = [[label(ours), *(cell(ours, theirs) for theirs in across)] for ours in down if across]
    heading = "The probability that a run of the row's agent beats one of the column's"
    if standings.protocol.draws_by_seed:
        heading += " in the same market"
    return Table(heading, ("agent", *map(label, across)), rows)


def compared(standings: Standings) -> dict[str, Entry]:
    """The sweeps that are shown side by side, cut down to any shared runs, by their labels."""
    if standings.by_size:
        return {
            marked(f"{name}, {rounds:,} rounds", entry.results): entry
            for name, sizes in standings.by_size.items()
            for rounds, entry in sizes.items()
        }
    return {
        label(entry) + (" (not ranked)" if entry.obstacles else ""): entry
        for entry in (standings.shared or standings).entries
    }


def _sweeps(standings: Standings) -> Sweeps:
    return {name: entry.results for name, entry in compared(standings).items()}


def label(entry: Entry) -> str:
    """A sweep's name, with its marks and flags."""
    return marked(entry.name, entry.results)
