"""The results that ship in the package: a file for each suite and agent."""

from pathlib import Path
from typing import Any

from baselines.benchmark.results import summary
from baselines.benchmark.results.records import FORMAT
from baselines.common import storage

FOLDER = Path(__file__).parents[1] / "published"

_SCENARIO_KEYS = ("env", "name", "budget", "optimum", "attainable", "random_ordering")
_RUN_KEYS = ("seed", "error", "seconds", "steps_used", "regret", "flags")
_SCORE_KEYS = ("revenue", "stderr", "exact", "fraction_of_optimum")
_REFERENCE_KEYS = (*_SCORE_KEYS, "window", "label")


def read(suite: str) -> list[dict[str, Any]]:
    """Each published agent's results, which also have the `command` that made them."""
    keys = {"agent": str, "suite": str, "command": str, "scenarios": list}
    paths = sorted((FOLDER / suite).glob("*.json"))
    stored = [storage.read_json(path, FORMAT, keys) for path in paths]
    return [summary.summarise(each, each["scenarios"]) for each in stored]


def write(results: dict[str, Any]) -> None:
    """Keep what a comparison needs of a whole sweep."""
    agent, suite = results["agent"], results["suite"]
    compact = {
        "format": FORMAT,
        "agent": agent,
        "suite": suite,
        "command": f"conf-gym benchmark --suite {suite} --agent {agent} --out runs/{suite}-{agent}",
        "versions": results["scenarios"][0]["runs"][0]["versions"],
        "scenarios": [_compact_scenario(scenario) for scenario in results["scenarios"]],
    }
    (FOLDER / suite).mkdir(parents=True, exist_ok=True)
    storage.write_json(FOLDER / suite / f"{agent}.json", compact)


def _compact_scenario(scenario: dict[str, Any]) -> dict[str, Any]:
    policies = {name: _only(score, _REFERENCE_KEYS) for name, score in scenario["policies"].items()}
    runs = [
        _only(run, _RUN_KEYS)
        | {score: _only(run[score], _SCORE_KEYS) for score in ("score", "long_run") if score in run}
        for run in scenario["runs"]
    ]
    return _only(scenario, _SCENARIO_KEYS) | {"policies": policies, "runs": runs}


def _only(content: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: content[key] for key in keys if key in content}
