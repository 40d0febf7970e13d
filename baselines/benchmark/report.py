"""A sweep's results as JSON, CSV, tables and one self-contained page."""

import base64
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

import jinja2

from baselines.cli.terminal import optimum, percent
from baselines.runs import figures, storage
from baselines.runs.comparison import REFERENCES, title

Table = tuple[str, Sequence[str], list[Sequence[Any]]]

_SCORE_COLUMNS = ("revenue", "stderr", "exact", "fraction_of_optimum", "gap_closed")


def write_all(folder: Path, results: dict[str, Any]) -> None:
    storage.write_json(folder / "results.json", results)
    storage.write_csv(folder / "results.csv", _csv_rows(results))
    storage.write(folder / "report.html", _page(results))


def headline(results: dict[str, Any]) -> str:
    if results["aggregate"] is None:
        why = "runs failed" if results["failures"] else "no optimum is attainable and above 0"
        return f"No aggregate score: {why}."

    def estimate(measure: str) -> str:
        found = results["aggregate"][measure]
        if found is None or found["low"] is None:
            return percent(found and found["iqm"])
        return f"{percent(found['iqm'])} (95% interval {found['low']:.2%} to {found['high']:.2%})"

    return (
        f"Interquartile mean: {estimate('fraction_of_optimum')} of the optimum; "
        f"{estimate('gap_closed')} of the gap from the best static price closed."
    )


def tables(results: dict[str, Any]) -> list[Table]:
    scenarios = results["scenarios"]
    made: list[Table] = [
        (
            "Scenarios with an attainable optimum",
            ("scenario", "steps", "optimum", "median", "worst seed", "gap closed"),
            [_ranked_row(scenario) for scenario in scenarios if scenario["ranked"]],
        ),
        (
            "Other scenarios, outside the aggregate: revenue",
            ("scenario", "steps", "optimum", "median", "worst seed", "stderr", "best baseline"),
            [_unranked_row(scenario) for scenario in scenarios if not scenario["ranked"]],
        ),
        (
            "Failed runs",
            ("scenario", "seed", "error"),
            [list(failure.values()) for failure in results["failures"]],
        ),
    ]
    return [table for table in made if table[2]]


def _over_seeds(
    scenario: dict[str, Any], measure: str, pick: Callable[..., float], show: Callable[..., str]
) -> str:
    runs = scenario["runs"]
    if failed := sum(bool(run["error"]) for run in runs):
        return f"{failed} of {len(runs)} failed"
    values = [run["score"][measure] for run in runs]
    return "n/a" if None in values else show(pick(values))


def _lead(scenario: dict[str, Any]) -> tuple[str, ...]:
    return scenario["name"], f"{scenario['budget']:,}", optimum(scenario)


def _ranked_row(scenario: dict[str, Any]) -> Sequence[str]:
    shares = [_over_seeds(scenario, "fraction_of_optimum", pick, percent) for pick in (median, min)]
    return *_lead(scenario), *shares, _over_seeds(scenario, "gap_closed", median, percent)


def _unranked_row(scenario: dict[str, Any]) -> Sequence[str]:
    show = "{:.5f}".format
    revenues = [_over_seeds(scenario, "revenue", pick, show) for pick in (median, min)]
    revenues.append(_over_seeds(scenario, "stderr", max, show))
    best = scenario["best_baseline"]
    return *_lead(scenario), *revenues, f"{scenario['policies'][best]['revenue']:.5f} {title(best)}"


def reference_table(results: dict[str, Any]) -> Table:
    def cell(scenario: dict[str, Any], name: str) -> str:
        if (score := scenario["policies"].get(name)) is None:
            return "unknown"
        windows = {str(other["window"]) for other in scenario["policies"].values()}
        return _revenue(score) + (f" ({score['window']})" if len(windows) > 1 else "")

    rows: list[Sequence[Any]] = [
        (
            scenario["name"],
            *(cell(scenario, name) for name in REFERENCES),
            _revenue(scenario["random_ordering"]),
        )
        for scenario in results["scenarios"]
    ]
    heading = "Reference policies: revenue, with the window in brackets and * where simulated"
    return heading, ("scenario", *map(title, REFERENCES), "Random ordering"), rows


def _revenue(score: dict[str, Any]) -> str:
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
        }
        for scenario in results["scenarios"]
        for run in scenario["runs"]
    ]


def _page(results: dict[str, Any]) -> str:
    pictures = {}
    for scenario in results["scenarios"]:
        if finished := [run for run in scenario["runs"] if not run["error"]]:
            image = figures.learner_figure("", results["agent"], finished, scenario)
            pictures[scenario["name"]] = base64.b64encode(image).decode()
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(
        agent=results["agent"],
        seeds=len(results["scenarios"][0]["runs"]),
        own_budget=results["steps"],
        headline=headline(results),
        tables=[*tables(results), reference_table(results)],
        pictures=pictures,
    )
