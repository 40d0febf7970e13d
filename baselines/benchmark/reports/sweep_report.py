"""The report of one sweep: its JSON and CSV files, its page, and what the command prints."""

from collections import Counter
from importlib import import_module
from pathlib import Path

from baselines.benchmark.reports import cells, page
from baselines.benchmark.reports.cells import marked
from baselines.benchmark.reports.page import Table
from baselines.benchmark.reports.views.table import view_of
from baselines.benchmark.results import files
from baselines.benchmark.results.summary import SweepResults
from baselines.common import storage
from baselines.common.wording import percent

# Programs rely on these, so every suite's file starts with them, and they are empty where unused.
CSV_COLUMNS = (
    *("agent", "env", "seed", "budget", "optimum", "attainable"),
    *("revenue", "stderr", "exact", "fraction_of_optimum", "gap_closed", "seconds", "error"),
    *("suite", "long_run_fraction_of_optimum", "steps_used", "regret", "flags", "specialist"),
    *("earned", "episodes"),
)

_SLOW_IMPORTS = "jinja2", "matplotlib.backends.backend_agg", "baselines.benchmark.reports.charts"


def load(with_intervals: bool) -> None:
    """Import what a report needs, which is worth doing while the first runs are under way."""
    for module in _SLOW_IMPORTS:
        import_module(module)
    if with_intervals:
        import_module("scipy.stats")


def write_all(folder: Path, results: SweepResults) -> None:
    storage.write_json(folder / files.JSON, results.to_json())
    storage.write(folder / files.PAGE, _page(results))
    # Last, since Windows cannot replace a file that a spreadsheet has open.
    rows = [results.row(each, run) for each in results.scenarios for run in each.runs]
    storage.write_csv(folder / files.CSV, [dict.fromkeys(CSV_COLUMNS) | row for row in rows])


def headline(results: SweepResults) -> str:
    """The sweep's aggregate scores in one line, with the one that decides its rank first."""
    if results.aggregate is None:
        return f"No aggregate score: {results.why_no_aggregate}."
    first, *others = cells.estimates_in_order(results.protocol)
    values = {name: percent(found.value) for name, found in results.aggregate._asdict().items()}
    scores = [
        f"{cells.ESTIMATES[first].capitalize()}: {values[first]} {results.protocol.measure.unit}",
        *(f"{cells.ESTIMATES[name]} {values[name]}" for name in others),
    ]
    return f"{marked('; '.join(scores), results)}."


def warnings(results: SweepResults) -> list[str]:
    found = [f"The learner was given {results.keywords}."] if results.keywords else []
    found += cells.explained([results])
    if results.departures:
        found.append(
            f"This sweep departs from the {results.suite.name} suite, so it is not ranked: "
            f"it {'; it '.join(results.departures)}."
        )
    return [*found, *run_warnings(results)]


def run_warnings(results: SweepResults) -> list[str]:
    """What went wrong in runs that finished nonetheless."""
    found = view_of(results.protocol).sweep_warnings(results)
    if errors := [run.why_no_curve for run in results.finished if run.why_no_curve]:
        found.append(
            f"In {len(errors)} of {len(results.finished)} finished runs, a checkpoint could not be "
            f"scored. They keep their scores, but have no curve. The first error was {errors[0]}"
        )
    return found


def not_stored(results: SweepResults) -> str | None:
    """One notice for all the runs whose policies are not in the folder."""
    reasons = Counter(run.not_stored for run in results.finished if run.not_stored)
    if not reasons:
        return None
    [(commonest, _)] = reasons.most_common(1)
    others = " The runs' records give the other reasons." if len(reasons) > 1 else ""
    return (
        f"The policy was scored but not stored in {reasons.total()} of {len(results.finished)} "
        f"finished runs: {commonest}.{others} To keep such a policy, save it in your learner."
    )


def tables(results: SweepResults) -> list[Table]:
    made = [
        *view_of(results.protocol).sweep_tables(results),
        Table(
            "Failed runs",
            ("scenario", "seed", "error"),
            [(each.env, str(each.seed), each.error) for each in results.failures],
        ),
        _aggregate_table(results),
    ]
    return [table for table in made if table.rows]


def _aggregate_table(results: SweepResults) -> Table:
    named = results.aggregates.items()
    rows = [(measure.title, *map(cells.estimate, found)) for measure, found in named if found]
    heading = marked("Aggregates, with 95% intervals", results)
    return Table(heading, ("measure", *cells.ESTIMATES.values()), rows)


def _page(results: SweepResults) -> str:
    from baselines.benchmark.reports import charts

    view, alone = view_of(results.protocol), {marked(results.name, results): results}
    sections = [
        *tables(results),
        *charts.of_scores(alone),
        *view.pictures(alone),
        *view.sweep_sections(results),
    ]
    explanation = (
        f"Seeds for each scenario: {len(results.scenarios[0].runs)}. {view.explanation} "
        "Intervals come from resampling the seeds within each scenario."
    )
    notices = warnings(results)
    if notice := not_stored(results):
        notices.append(notice)
    heading = f"conf-gym benchmark: {results.name} on the {results.suite.name} suite"
    return page.render(heading, headline(results), notices, explanation, sections)
