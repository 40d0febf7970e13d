"""Standings as tables, and as one self-contained page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from baselines.benchmark.protocols.base import Measure
from baselines.benchmark.reports import cells, charts, page
from baselines.benchmark.reports.cells import marked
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
    found += cells.explained([entry.results for entry in (shared or standings).entries])
    found += view_of(standings.protocol).comparison_warnings(_labelled(shared or standings))
    if not standings.has_published:
        found.append(f"No results are published for the {standings.suite.name} suite.")
    return found


def tables(standings: Standings, in_full: bool = False) -> list[Table]:
    """Unless `in_full`, they leave out what concerns only published sweeps."""
    shown, whole = standings.shared or standings, []
    ranking = _ranking(shown)
    if standings.shared:
        ranking = ranking._replace(heading=f"{ranking.heading}, on the shared runs")
        # Beside scores on a part of the suite, those on all of it would mislead.
        if _places(standings):
            whole.append(_ranking(standings)._replace(heading="Ranking on the whole suite"))
    made = [
        _by_size(standings),
        ranking,
        *whole,
        _unranked(standings),
        _other_intervals(shown),
        *view_of(standings.protocol).comparison_tables(_labelled(shown)),
        _chances(shown, in_full),
    ]
    return [table for table in made if table.rows]


def as_page(standings: Standings) -> str:
    protocol, shown = standings.protocol, standings.shared or standings
    ranked = {label(entry): entry.results for entry in shown.ranked}
    sections: list[Section] = [*tables(standings, in_full=True)]
    sections[1:1] = [
        *([charts.picture_by_size(sized(standings))] if standings.by_size else []),
        *([charts.picture_of_estimates(ranked)] if ranked else []),
        *charts.of_scores(ranked),
        *view_of(protocol).pictures(_labelled(shown)),
    ]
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


def _ranking(standings: Standings) -> Table:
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
    heading = f"Ranking by the {cells.ESTIMATES[first]} of each run's {protocol.measure.title}"
    heading += ", lowest first" * protocol.measure.lower_is_better
    estimates = f"{cells.SHORT[first]} (95% interval)", *(cells.SHORT[name] for name in others)
    return Table(heading, ("rank", "agent", "from", *estimates, *further), rows, keys=2)


def _unranked(standings: Standings) -> Table:
    """With no scores, since each would be over other runs."""
    rows = [(label(it), it.source, "; ".join(it.obstacles)) for it in standings.unranked]
    return Table("Not ranked on the whole suite", ("agent", "from", "why"), rows, keys=2)


def _other_intervals(standings: Standings) -> Table:
    protocol = standings.protocol
    first, *others = cells.estimates_in_order(protocol)
    columns = {cells.ESTIMATES[name]: (protocol.measure, name) for name in others}
    columns |= {
        f"{name} {cells.SHORT[first]}": (it, first)
        for name, it in view_of(protocol).measures_with_intervals().items()
    }

    def cell(results: SweepResults, measure: Measure, name: str) -> str:
        found = results.aggregates[measure]
        return cells.estimate(getattr(found, name)) if found else "n/a"

    rows = [
        [label(entry), *(cell(entry.results, *each) for each in columns.values())]
        for entry in standings.ranked
    ]
    return Table("The other estimates, with 95% intervals", ("agent", *columns), rows)


def _chances(standings: Standings, in_full: bool) -> Table:
    def cell(ours: Entry, theirs: Entry) -> str:
        if ours is theirs:
            return ""
        chance = standings.chances[ours, theirs]
        ends = " to ".join(f"{100 * end:.0f}" for end in chance.interval or ())
        return f"{chance.probability:.0%}" + f" ({ends})" * bool(ends)

    entries = standings.ranked if len(standings.ranked) > 1 else []
    shown = [it for it in sorted(entries, key=lambda it: not it.folder) if it.folder or in_full]
    entries = [each for each in entries if [each] != shown]
    rows = [[label(ours), *(cell(ours, theirs) for theirs in entries)] for ours in shown]
    heading = "The chance that a run of the row's agent beats one of the column's"
    heading += " in the same market" * standings.protocol.draws_by_seed
    return Table(heading, ("agent", *map(label, entries)), rows)


def _labelled(standings: Standings) -> dict[str, SweepResults]:
    return {
        label(entry) + (" (not ranked)" if entry.obstacles else ""): entry.results
        for entry in standings.entries
    }


def label(entry: Entry) -> str:
    return marked(entry.name, entry.results)
