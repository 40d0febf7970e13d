"""The sweeps that ship in the package: a file for each suite and agent.

A file is a whole sweep in one, without what only the sweep's own report shows.
"""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.benchmark.protocols.base import Protocol, protocol_of
from baselines.benchmark.records import (
    EMPTY_SCORE,
    FORMAT,
    NO_REFERENCES,
    PUBLISHED_OF_SCORE,
    FinishedRun,
    MarketSettings,
    Publication,
    ScenarioRecords,
    SweepRecords,
    only,
)
from baselines.benchmark.results import files
from baselines.benchmark.results.summary import SweepResults, summarise
from baselines.common import storage

FOLDER = Path(__file__).parents[1] / "published"

_EMPTY_REFERENCES = {"best_baseline": "", "yardstick": NO_REFERENCES.yardstick.to_json()}


def read(suite: str) -> list[SweepResults]:
    return [summarise(read_file(path)) for path in sorted((FOLDER / suite).glob("*.json"))]


def write(results: SweepResults) -> None:
    agent, suite = results.agent, results.suite.name
    command = f"conf-gym benchmark --suite {suite} --agent {agent} --out runs/{suite}-{agent}"
    publication = Publication(command, results.finished[0].versions)
    (FOLDER / suite).mkdir(parents=True, exist_ok=True)
    write_file(FOLDER / suite / f"{agent}.json", results.records, publication)


def read_file(path: Path) -> SweepRecords:
    content = storage.read_json(path, FORMAT, {"command": str, "versions": dict, "scenarios": list})
    settings = files.parse_settings(content | {"steps": None, "markets": {}}, path)
    protocol = protocol_of(settings.suite)
    try:
        scenarios = [_decoded(each, protocol, path) for each in content["scenarios"]]
    except (LookupError, TypeError, AttributeError) as error:
        raise storage.damaged(path, f"a scenario is incomplete ({error!r})") from error
    markets = {
        each.scenario.env_id: MarketSettings(each.scenario.options, each.scenario.budget)
        for each in scenarios
    }
    publication = Publication(content["command"], content["versions"])
    return SweepRecords(replace(settings, markets=markets), scenarios, publication)


def _decoded(content: dict[str, Any], protocol: Protocol[Any], path: Path) -> ScenarioRecords:
    """One scenario of a published file. What publishing left out is filled with empty values."""
    references = NO_REFERENCES
    if protocol.has_references:
        policies = {name: EMPTY_SCORE | score for name, score in content["policies"].items()}
        whole = _EMPTY_REFERENCES | content | {"policies": policies}
        references = files.parse_references(whole, path)
    scenario = protocol.stored_scenario(content["env"], None, content["budget"])
    runs = [protocol.record.from_published(each, path) for each in content["runs"]]
    return ScenarioRecords.of(protocol.suite, scenario, references, runs)


def write_file(path: Path, sweep: SweepRecords, publication: Publication) -> None:
    """Write compact JSON with a line for each scenario and each run, so that diffs are small."""
    content = {
        "format": FORMAT,
        "agent": sweep.settings.agent,
        "suite": sweep.settings.suite,
        **({"specialist": True} if sweep.settings.specialist else {}),
        "command": publication.command,
        "versions": publication.versions,
        "scenarios": [_encoded(each) for each in sweep.scenarios],
    }
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    storage.write(path, re.sub(r'(?<=[\[,])(?=\{"(env|seed|format)")', "\n", text) + "\n")


def _encoded(records: ScenarioRecords) -> dict[str, Any]:
    scenario, references = records.scenario, records.references.to_json()
    policies = {name: only(it, PUBLISHED_OF_SCORE) for name, it in references["policies"].items()}
    known = only(references, ("optimum", "attainable", "random_ordering")) | {"policies": policies}
    return {
        "env": scenario.env_id,
        "name": scenario.name,
        "budget": scenario.budget,
        **(known if policies else {}),
        "runs": [run.to_published() for run in records.runs if isinstance(run, FinishedRun)],
    }
