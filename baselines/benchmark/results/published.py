"""The sweeps that ship in the package: a file for each suite and agent."""

from pathlib import Path

from baselines.benchmark.results import files
from baselines.benchmark.results.records import Publication
from baselines.benchmark.results.summary import SweepResults, summarise

FOLDER = Path(__file__).parents[1] / "published"


def read(suite: str) -> list[SweepResults]:
    paths = sorted((FOLDER / suite).glob("*.json"))
    return [summarise(files.read_published(path)) for path in paths]


def write(results: SweepResults) -> None:
    agent, suite = results.agent, results.suite.name
    command = f"conf-gym benchmark --suite {suite} --agent {agent} --out runs/{suite}-{agent}"
    publication = Publication(command, results.finished[0].versions)
    (FOLDER / suite).mkdir(parents=True, exist_ok=True)
    files.write_published(FOLDER / suite / f"{agent}.json", results.records, publication)
