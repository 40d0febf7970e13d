"""Standings as tables, and as one self-contained page."""

from collections import Counter
from pathlib import Path

from baselines.benchmark.reports import cells, charts, page
from baselines.benchmark.reports.cells import marked
from baselines.benchmark.reports.page import Section, Table
from baselines.benchmark.results.ranking import Entry, Standings
from baselines.benchmark.results.summary import Measure, SweepResults
from baselines.common.wording import percent
from conf_gym import checks

_TITLE = "conf-gym compare"
_ORDERS = {
    "iqm": "The order is that of the interquartile mean (IQM) over all runs. It ignores the worst "
    "quarter of them, so read it with the mean and the worst scenario.",
    "mean": "The order is that of the mean over all runs, which hides no scenario.",
}
_COLUMNS = {"iqm": "IQM", "mean": "mean", "worst": "worst"}


def headline(standings: Standings) -> str:
    places = [
        f"{_label(standings, entry)} ranks {standings.rank(entry)} of {len(standings.ranked)}"
        for entry in standings.ranked
        if entry.folder
    ]
    if not places:
        return f"None of your sweeps is ranked on the {standings.suite.name} suite."
    places += [f"{_label(standings, entry)} is not ranked" for entry in standings.unranked]
    return f"On the {standings.suite.name} suite, {'; '.join(places)}."


def warnings(standings: Standings) -> list[str]:
    found = cells.explained([entry.results for entry in standings.entries])
    found += standings.suite.protocol.comparison_warnings(_labelled(standings))
    if not standings.has_published:
        found.append(f"No results are published for the {standings.suite.name} suite.")
    return found


def tables(standings: Standings) -> list[Table]:
    made = [
        _ranking(standings),
        _unranked(standings),
        _other_intervals(standings),
        *standings.suite.protocol.comparison_tables(_labelled(standings)),
        _chances(standings),
    ]
    return [table for table in made if table.rows]


def as_page(standings: Standings) -> str:
    protocol = standings.suite.protocol
    ranked = {_label(standings, entry): entry.results for entry in standings.ranked}
    aggregates = {label: each.aggregate for label, each in ranked.items() if each.aggregate}
    sections: list[Section] = [*tables(standings)]
    sections[1:1] = [
        *([charts.estimates(aggregates, protocol.measure.title)] if aggregates else []),
        *protocol.comparison_pictures(ranked, _labelled(standings)),
    ]
    commands = [
        (entry.results.agent, publication.command)
        for entry in standings.ranked
        if (publication := entry.results.records.publication)
    ]
    if commands:
        sections.append(Table("What made the published results", ("agent", "command"), commands))
    explanation = (
        f"{protocol.explanation} {_ORDERS[protocol.ranked_by[0]]} Intervals and bands "
        "come from resampling the seeds within each scenario."
    )
    title = f"{_TITLE}: the {standings.suite.name} suite"
    return page.render(title, headline(standings), warnings(standings), explanation, sections)


def require_replaceable(path: Path) -> None:
    if path.exists() and f"<title>{_TITLE}:".encode() not in path.read_bytes():
        raise checks.refusal("--out", str(path), f"a new file, or a page that {_TITLE} wrote")


def _ranking(standings: Standings) -> Table:
    protocol = standings.suite.protocol
    first, *others = cells.estimates_in_order(protocol)
    rows = [
        (
            str(standings.rank(entry)),
            marked(entry.results.agent, entry.results),
            entry.source,
            cells.estimate(getattr(entry.results.aggregate, first)),
            *(percent(getattr(entry.results.aggregate, name).value) for name in others),
            *(cell(entry.results) for cell in protocol.ranking_columns.values()),
        )
        for entry in standings.ranked
    ]
    heading = f"Ranking by the {cells.ESTIMATES[first]} of each run's {protocol.measure.title}"
    heading += ", lowest first" * protocol.measure.lower_is_better
    estimates = f"{_COLUMNS[first]} (95% interval)", *(_COLUMNS[name] for name in others)
    return Table(
        heading, ("rank", "agent", "from", *estimates, *protocol.ranking_columns), rows, keys=2
    )


def _unranked(standings: Standings) -> Table:
    protocol = standings.suite.protocol
    rows = [
        (
            marked(entry.results.agent, entry.results),
            entry.source,
            *([percent(each.value) for each in entry.results.aggregate or ()] or ["n/a"] * 3),
            *(cell(entry.results) for cell in protocol.ranking_columns.values()),
            "; ".join(entry.obstacles),
        )
        for entry in standings.unranked
    ]
    columns = "agent", "from", *_COLUMNS.values(), *protocol.ranking_columns, "why"
    return Table("Not ranked: scores over the runs that each one has", columns, rows, keys=2)


def _other_intervals(standings: Standings) -> Table:
    protocol = standings.suite.protocol
    first, *others = cells.estimates_in_order(protocol)
    columns = {cells.ESTIMATES[name]: (protocol.measure, name) for name in others}
    columns |= {f"{name} {_COLUMNS[first]}": (it, first) for name, it in protocol.compared.items()}

    def cell(results: SweepResults, measure: Measure, name: str) -> str:
        found = results.aggregates[measure]
        return cells.estimate(getattr(found, name)) if found else "n/a"

    rows = [
        [_label(standings, entry), *(cell(entry.results, *each) for each in columns.values())]
        for entry in standings.ranked
    ]
    return Table("The other estimates, with 95% intervals", ("agent", *columns), rows)


def _chances(standings: Standings) -> Table:
    def cell(ours: Entry, theirs: Entry) -> str:
        if ours is theirs:
            return ""
        chance = standings.chances[ours, theirs]
        assert chance.interval  # a ranked sweep has several seeds
        low, high = chance.interval
        return f"{chance.probability:.0%} ({100 * low:.0f} to {100 * high:.0f})"

    entries = standings.ranked if len(standings.ranked) > 1 else []
    labels = [_label(standings, entry) for entry in entries]
    rows = [
        [label, *(cell(ours, theirs) for theirs in entries)]
        for label, ours in zip(labels, entries, strict=True)
    ]
    heading = "The chance that a run of the row's agent beats one of the column's"
    heading += " in the same market" * standings.suite.protocol.draws_by_seed
    return Table(heading, ("agent", *labels), rows)


def _labelled(standings: Standings) -> dict[str, SweepResults]:
    return {
        _label(standings, entry) + (" (not ranked)" if entry.obstacles else ""): entry.results
        for entry in standings.entries
    }


def _label(standings: Standings, entry: Entry) -> str:
    """The agent, with its source where that is needed to tell it from another."""
    uses = Counter(each.results.agent for each in standings.entries)
    agent = entry.results.agent
    return marked(f"{agent} ({entry.source})" if uses[agent] > 1 else agent, entry.results)
