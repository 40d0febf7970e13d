"""A sweep's results as JSON, CSV, tables and one self-contained page."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import Any

from baselines.benchmark.protocol.suites import SUITES
from baselines.benchmark.reports import charts, page
from baselines.benchmark.reports.page import Picture, Table
from baselines.benchmark.results import summary
from baselines.common import storage
from baselines.common.wording import optimum, percent
from baselines.runs import figures
from baselines.runs.comparison import REFERENCES
from baselines.runs.scores import Comparison, Profile, title

FLAGS = {
    "over-budget": "played more rounds than its budget",
    "oracle": "used a solver, a score or a reference policy while it learned",
}
_SCORE_COLUMNS = ("revenue", "stderr", "exact", "fraction_of_optimum", "gap_closed")


def write_all(folder: Path, results: dict[str, Any]) -> None:
    storage.write_json(folder / "results.json", results)
    storage.write_csv(folder / "results.csv", _csv_rows(results))
    storage.write(folder / "report.html", _page(results))


def estimate(found: dict[str, Any] | None, name: str = "iqm") -> str:
    """One estimate of an aggregate, with its interval if it has one."""
    if found is None or not (interval := found["intervals"][name]):
        return percent(found[name] if found else None)
    return f"{found[name]:z.2%} ({100 * interval[0]:z.2f} to {100 * interval[1]:z.2f})"


def flagged(text: str, flags: Sequence[str]) -> str:
    return f"{text} [{', '.join(flags)}]" if flags else text


def why_no_aggregate(results: dict[str, Any]) -> str:
    return "runs failed" if results["failures"] else "no scenario that counts has an optimum"


def headline(results: dict[str, Any]) -> str:
    if results["aggregate"] is None:
        return f"No aggregate score: {why_no_aggregate(results)}."
    shares = results["aggregate"]["fraction_of_optimum"]
    scores = (
        f"Interquartile mean: {shares['iqm']:z.2%} of {SUITES[results['suite']].measure}; "
        f"mean {shares['mean']:z.2%}; worst scenario {shares['worst']:z.2%}"
    )
    return f"{flagged(scores, results['flags'])}."


def warnings(results: dict[str, Any]) -> list[str]:
    found = explained(results["flags"])
    if results["departures"]:
        found.append(
            f"This sweep departs from the {results['suite']} suite, so it is not ranked: "
            f"it {'; it '.join(results['departures'])}."
        )
    return found


def explained(flags: Sequence[str]) -> list[str]:
    return [f"{flag}: a learner {meaning}." for flag, meaning in FLAGS.items() if flag in flags]


def tables(results: dict[str, Any]) -> list[Table]:
    suite, scenarios = SUITES[results["suite"]], results["scenarios"]
    lead, metered = ("scenario", "steps", "optimum", "median", "worst seed"), ("used", "regret")
    long_run = ["long run"] if suite.horizon else []
    made = [
        Table(
            f"Scenarios in the aggregate: share of {suite.measure}",
            (*lead, *long_run, "gap closed", *metered),
            [_ranked_row(each, bool(long_run)) for each in scenarios if each["ranked"]],
        ),
        Table(
            "Other scenarios, outside the aggregate: revenue",
            (*lead, "stderr", "best reference", *metered),
            [_unranked_row(each) for each in scenarios if not each["ranked"]],
        ),
        Table(
            "Failed runs",
            ("scenario", "seed", "error"),
            [list(failure.values()) for failure in results["failures"]],
        ),
        _aggregate_table(results),
    ]
    return [table for table in made if table.rows]


def _aggregate_table(results: dict[str, Any]) -> Table:
    names = {
        "fraction_of_optimum": f"share of {SUITES[results['suite']].measure}",
        "long_run_fraction_of_optimum": "share of the long run's optimum",
        "gap_closed": "gap closed",
    }
    rows = [
        (name, *(estimate(found, each) for each in ("iqm", "mean", "worst")))
        for measure, name in names.items()
        if (found := (results["aggregate"] or {}).get(measure))
    ]
    heading = flagged("Aggregates, with 95% intervals", results["flags"])
    return Table(heading, ("measure", "interquartile mean", "mean", "worst scenario"), rows)


def over_seeds(
    scenario: dict[str, Any],
    measure: str,
    pick: Callable[..., float] = median,
    show: Callable[..., str] = percent,
    score: str | None = "score",
) -> str:
    """A measure of each run's `score`, or else of the run itself, picked from the seeds'."""
    runs = scenario["runs"]
    if failed := sum(bool(run["error"]) for run in runs):
        return f"{failed} of {len(runs)} failed"
    values = [(run.get(score, {}) if score else run).get(measure) for run in runs]
    return "n/a" if None in values else show(pick(values))


def _name(scenario: dict[str, Any]) -> str:
    return flagged(scenario["name"], summary.flags(scenario["runs"]))


def _row(scenario: dict[str, Any], scores: Sequence[str]) -> Sequence[str]:
    used = over_seeds(scenario, "steps_used", max, "{:,}".format, None)
    regret = over_seeds(scenario, "regret", median, "{:.4f}".format, None)
    return _name(scenario), f"{scenario['budget']:,}", optimum(scenario), *scores, used, regret


def _ranked_row(scenario: dict[str, Any], with_long_run: bool) -> Sequence[str]:
    scores = [over_seeds(scenario, "fraction_of_optimum", pick) for pick in (median, min)]
    if with_long_run:
        scores.append(over_seeds(scenario, "fraction_of_optimum", score="long_run"))
    return _row(scenario, [*scores, over_seeds(scenario, "gap_closed")])


def _unranked_row(scenario: dict[str, Any]) -> Sequence[str]:
    show = "{:.5f}".format
    revenues = [over_seeds(scenario, "revenue", pick, show) for pick in (median, min)]
    noise = over_seeds(scenario, "stderr", max, show)
    return _row(scenario, [*revenues, noise, best_reference(scenario)])


def best_reference(scenario: dict[str, Any]) -> str:
    """`Optimal` counts too: a learner has not beaten the references until it beats that one."""
    name, score = max(scenario["policies"].items(), key=lambda entry: entry[1]["revenue"])
    label = f" ({score['label']})" if score.get("label") else ""
    return f"{score['revenue']:.5f} {title(name)}{label}"


def reference_table(results: dict[str, Any]) -> Table:
    def cell(scenario: dict[str, Any], name: str) -> str:
        if (score := scenario["policies"].get(name)) is None:
            return "left out" if name in scenario.get("left_out", ()) else "n/a"
        windows = {str(other["window"]) for other in scenario["policies"].values()}
        window = f" ({score['window']})" if len(windows) > 1 else ""
        return _revenue(score) + "†" * bool(score.get("label")) + window

    scenarios = results["scenarios"]
    names = [name for name in REFERENCES if any(name in each["policies"] for each in scenarios)]
    rows = [
        (each["name"], *(cell(each, name) for name in names), _revenue(each.get("random_ordering")))
        for each in scenarios
    ]
    heading = "Reference policies: revenue, with the window in brackets and * where simulated"
    return Table(heading, ("scenario", *map(title, names), "Random ordering"), rows)


def reference_notes(results: dict[str, Any]) -> Table:
    """The references that see more than a learner does, and why others are missing."""
    named: dict[tuple[str, str], list[str]] = {}
    for each in results["scenarios"]:
        scores = each["policies"].items()
        notes = {name: f"† {score['label']}" for name, score in scores if score.get("label")}
        notes |= {name: f"Left out: {why}" for name, why in each.get("left_out", {}).items()}
        for name, note in notes.items():
            named.setdefault((title(name), note), []).append(each["name"])
    rows = [(name, ", ".join(where), note) for (name, note), where in sorted(named.items())]
    return Table("Notes on the reference policies", ("policy", "scenarios", "note"), rows)


def _revenue(score: dict[str, Any] | None) -> str:
    if score is None:
        return "n/a"
    return f"{score['revenue']:.4f}" + ("" if score["exact"] else "*")


def _csv_rows(results: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "agent": results["agent"],
            "env": scenario["env"],
            "seed": run["seed"],
            "budget": scenario["budget"],
            "optimum": scenario["optimum"],
            "attainable": scenario["attainable"],
            **{column: run.get("score", {}).get(column) for column in _SCORE_COLUMNS},
            "seconds": run.get("seconds"),
            "error": run["error"],
            "suite": results["suite"],
            "long_run_fraction_of_optimum": run.get("long_run", {}).get("fraction_of_optimum"),
            "steps_used": run["steps_used"],
            "regret": run["regret"],
            "flags": " ".join(run["flags"]),
        }
        for scenario in results["scenarios"]
        for run in scenario["runs"]
    ]


def _page(results: dict[str, Any]) -> str:
    agent, scenarios = results["agent"], results["scenarios"]
    sections: list[Table | Picture] = [*tables(results)]
    if results["aggregate"]:
        scores = {flagged(agent, results["flags"]): summary.measured(scenarios)}
        sections.append(charts.profiles(scores, SUITES[results["suite"]].measure))
    sections += [each for each in (reference_table(results), reference_notes(results)) if each.rows]
    for scenario in scenarios:
        if finished := [run for run in scenario["runs"] if not run["error"]]:
            description = f"{scenario['name']}: learning curves, prices and time by review state"
            path = Path(scenario["name"])
            runs = [
                SimpleNamespace(curve=run["curve"], profile=Profile(**run["profile"]))
                for run in finished
            ]
            image = figures.learner_figure("", agent, runs, Comparison.from_json(scenario, path))
            sections.append(Picture(_name(scenario), description, image))
    explanation = (
        f"Seeds for each scenario: {len(scenarios[0]['runs'])}. The gap closed is (revenue − best "
        "static) / (optimum − best static). “Used” is the most rounds that a seed played, and "
        "regret is the median revenue lost in each round of training. Intervals come from "
        "resampling the seeds within each scenario."
    )
    heading = f"conf-gym benchmark: {agent} on the {results['suite']} suite"
    return page.render(heading, headline(results), warnings(results), explanation, sections)
