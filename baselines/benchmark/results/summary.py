"""From runs to results: each run's measures, their aggregates, and what departs from the suite."""

from collections.abc import Iterable
from typing import Any

from baselines.benchmark.protocol.suites import SUITES, Suite
from baselines.benchmark.results import statistics
from conf_gym.scenarios import short_name

# A static price this close to the optimum leaves no gap worth dividing by.
SMALLEST_GAP = 1e-6


def summarise(settings: dict[str, Any], scenarios: list[dict[str, Any]]) -> dict[str, Any]:
    suite, failures = SUITES[settings["suite"]], []
    for scenario in scenarios:
        known = scenario["optimum"], scenario["attainable"]
        scenario["ranked"] = suite.ranks(scenario["env"], *known)
        for run in scenario["runs"]:
            if run["error"]:
                failures.append(
                    {"env": scenario["env"], "seed": run["seed"], "error": run["error"]}
                )
            else:
                run["score"]["gap_closed"] = _gap_closed(run["score"]["revenue"], scenario)
    return settings | {
        "departures": _departures(suite, scenarios),
        "flags": flags(run for scenario in scenarios for run in scenario["runs"]),
        "aggregate": _aggregate(suite, scenarios),
        "failures": failures,
        "scenarios": scenarios,
    }


def flags(runs: Iterable[dict[str, Any]]) -> list[str]:
    return sorted({str(flag) for run in runs for flag in run["flags"]})


def measured(
    scenarios: list[dict[str, Any]], measure: str = "fraction_of_optimum", score: str = "score"
) -> list[list[Any]]:
    """For each ranked scenario, one measure of each run; `None` where a run has none."""
    return [
        [run.get(score, {}).get(measure) for run in scenario["runs"]]
        for scenario in scenarios
        if scenario["ranked"]
    ]


def _aggregate(suite: Suite, scenarios: list[dict[str, Any]]) -> dict[str, Any] | None:
    shares = measured(scenarios)
    # Leaving a failed run out would reward a learner for crashing where it does badly.
    if not shares or any(None in runs for runs in shares):
        return None
    measures = {"fraction_of_optimum": shares, "gap_closed": measured(scenarios, "gap_closed")}
    if suite.horizon:
        measures["long_run_fraction_of_optimum"] = measured(scenarios, score="long_run")
    known = {name: [runs for runs in each if None not in runs] for name, each in measures.items()}
    return {name: statistics.aggregate(each) if each else None for name, each in known.items()}


def _gap_closed(revenue: float, scenario: dict[str, Any]) -> float | None:
    optimum, static = scenario["optimum"], scenario["policies"].get("best_static")
    if not (scenario["ranked"] and optimum and static):
        return None
    gap = optimum - static["revenue"]
    return float((revenue - static["revenue"]) / gap) if gap > SMALLEST_GAP * optimum else None


def _departures(suite: Suite, scenarios: list[dict[str, Any]]) -> list[str]:
    """Each way in which this is not the suite's experiment, worded to follow "it"."""
    budgets = {scenario["env"]: scenario["budget"] for scenario in scenarios}
    seeds = {tuple(run["seed"] for run in scenario["runs"]) for scenario in scenarios}
    found = []
    if missing := [short_name(env_id) for env_id in suite.budgets if env_id not in budgets]:
        listed = f"{len(missing)} of the {len(suite.budgets)} scenarios"
        found.append(f"lacks {', '.join(missing) if len(missing) <= 3 else listed}")
    if added := [short_name(env_id) for env_id in budgets if env_id not in suite.budgets]:
        found.append(f"adds {', '.join(added)}")
    if other := {steps for key, steps in budgets.items() if suite.budgets.get(key, steps) != steps}:
        found.append(f"has a budget of {min(other):,} steps")
    if seeds != {tuple(range(suite.seeds))}:
        counts = " or ".join(map(str, sorted({len(each) for each in seeds})))
        found.append(f"has {counts} seed{'s' * (counts != '1')}, not seeds 0 to {suite.seeds - 1}")
    return found
