"""Standings as tables, and as one self-contained page."""

from collections import Counter
from pathlib import Path
from typing import Any

from baselines.benchmark.reports import charts, page, sweep_report
from baselines.benchmark.reports.page import Picture, Table
from baselines.benchmark.results import statistics, summary
from baselines.benchmark.results.ranking import Entry, Standings
from baselines.common.wording import optimum, percent
from conf_gym import checks

_TITLE = "conf-gym compare"
_ESTIMATES = ("IQM", "mean", "worst scenario")


def headline(standings: Standings) -> str:
    places = [
        f"{_label(standings, entry)} ranks {standings.rank(entry)} of {len(standings.ranked)}"
        for entry in standings.ranked
        if entry.folder
    ]
    if not places:
        return f"None of these sweeps is ranked on the {standings.suite.name} suite."
    places += [f"{_label(standings, entry)} is not ranked" for entry in standings.unranked]
    return f"On the {standings.suite.name} suite, {'; '.join(places)}."


def warnings(standings: Standings) -> list[str]:
    entries = [*standings.ranked, *standings.unranked]
    found = sweep_report.explained([flag for entry in entries for flag in entry.results["flags"]])
    if unmetered := [_label(standings, entry) for entry in entries if not entry.is_metered]:
        found.append(f"Steps were not counted, so the budget is on trust: {', '.join(unmetered)}.")
    if not standings.has_published:
        found.append(f"No results are published for the {standings.suite.name} suite.")
    return found


def tables(standings: Standings) -> list[Table]:
    made = [ranking(standings), _unranked(standings), *by_scenario(standings), chances(standings)]
    return [table for table in made if table.rows]


def ranking(standings: Standings) -> Table:
    beside = ["long-run IQM"] if standings.suite.horizon else []
    rows = [
        [
            standings.rank(entry),
            sweep_report.flagged(entry.results["agent"], entry.results["flags"]),
            entry.source,
            *_estimates(entry),
            *(_long_run(entry) for _ in beside),
        ]
        for entry in standings.ranked
    ]
    heading = f"Ranking by interquartile mean (IQM) of shares of {standings.suite.measure}"
    return Table(
        f"{heading}, with 95% intervals", ("rank", "agent", "from", *_ESTIMATES, *beside), rows
    )


def by_scenario(standings: Standings) -> list[Table]:
    """Medians over the seeds: shares where scenarios are ranked, and elsewhere revenues."""
    labels = [_label(standings, entry) for entry in standings.ranked]
    shares, revenues = [], []
    for runs in zip(*(entry.results["scenarios"] for entry in standings.ranked), strict=True):
        # An older sweep may predate a scenario's solver.
        known = next((each for each in runs if each["optimum"] is not None), runs[0])
        lead = known["name"], optimum(known)
        if known["ranked"]:
            shares.append(
                [*lead, *(_median(each, "fraction_of_optimum", percent) for each in runs)]
            )
        else:
            medians = (_median(each, "revenue", "{:.5f}".format) for each in runs)
            revenues.append([*lead, *medians, sweep_report.best_reference(known)])
    columns = "scenario", "optimum", *labels
    return [
        Table(f"Median share of {standings.suite.measure}", columns, shares),
        Table("Outside the ranking: median revenue", (*columns, "best reference"), revenues),
    ]


def chances(standings: Standings) -> Table:
    def cell(ours: Entry, theirs: Entry) -> str:
        if ours is theirs:
            return ""
        found = statistics.probability_of_improvement(ours.scores, theirs.scores)
        low, high = found["interval"]
        return f"{found['probability']:.0%} ({100 * low:.0f} to {100 * high:.0f})"

    entries = standings.ranked if len(standings.ranked) > 1 else []
    labels = [_label(standings, entry) for entry in entries]
    rows = [
        [label, *(cell(ours, theirs) for theirs in entries)]
        for label, ours in zip(labels, entries, strict=True)
    ]
    heading = "The chance that a run of the row's agent beats one of the column's"
    return Table(heading, ("agent", *labels), rows)


def as_page(standings: Standings) -> str:
    sections: list[Table | Picture] = [*tables(standings)]
    if entries := {_label(standings, entry): entry for entry in standings.ranked}:
        measure = standings.suite.measure
        shares = {label: entry.shares or {} for label, entry in entries.items()}
        scores = {label: entry.scores for label, entry in entries.items()}
        sections[1:1] = charts.estimates(shares, measure), charts.profiles(scores, measure)
    if standings.has_published:
        results = (entry.results for entry in standings.ranked if entry.folder is None)
        commands = [(each["agent"], each["command"]) for each in results]
        sections.append(Table("What made the published results", ("agent", "command"), commands))
    explanation = (
        "The order is that of the interquartile mean over all runs. It ignores the lowest quarter "
        "of them, so read it with the mean and the worst scenario. Intervals and bands come from "
        "resampling the seeds within each scenario."
    )
    title = f"{_TITLE}: the {standings.suite.name} suite"
    return page.render(title, headline(standings), warnings(standings), explanation, sections)


def require_replaceable(path: Path) -> None:
    if path.exists() and f"<title>{_TITLE}:".encode() not in path.read_bytes():
        raise checks.refusal("--out", str(path), f"a new file, or a page that {_TITLE} wrote")


def _unranked(standings: Standings) -> Table:
    rows = [
        [
            sweep_report.flagged(entry.results["agent"], entry.results["flags"]),
            entry.source,
            *(percent((entry.shares or {}).get(name)) for name in statistics.ESTIMATES),
            "; ".join(entry.obstacles),
        ]
        for entry in standings.unranked
    ]
    return Table("Not ranked", ("agent", "from", *_ESTIMATES, "why"), rows)


def _label(standings: Standings, entry: Entry) -> str:
    """The agent, with its source where that is needed to tell it from another."""
    uses = Counter(each.results["agent"] for each in (*standings.ranked, *standings.unranked))
    agent = entry.results["agent"]
    name = f"{agent} ({entry.source})" if uses[agent] > 1 else agent
    return sweep_report.flagged(name, entry.results["flags"])


def _estimates(entry: Entry) -> list[str]:
    return [sweep_report.estimate(entry.shares, name) for name in statistics.ESTIMATES]


def _long_run(entry: Entry) -> str:
    return sweep_report.estimate(entry.results["aggregate"]["long_run_fraction_of_optimum"])


def _median(scenario: dict[str, Any], measure: str, show: Any) -> str:
    median = sweep_report.over_seeds(scenario, measure, show=show)
    return sweep_report.flagged(median, summary.flags(scenario["runs"]))
