"""For maintainers, in a clone: `python -m baselines.benchmark.publishing --help`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from baselines.benchmark.reports import results_page
from baselines.benchmark.results import files, published
from baselines.benchmark.results.entries import Entry
from baselines.benchmark.results.summary import SweepResults, summarise
from baselines.benchmark.suites import CLASSIC, HARD, STOREFRONT, Scenario
from baselines.common import storage
from baselines.learners import agents
from baselines.learners.table import ALSO_SHIPPED, default_learner
from conf_gym.checks import InputError


def publish(
    folders: Annotated[list[Path] | None, typer.Argument(metavar="[DIR]...")] = None,
) -> None:
    """Copy sweeps of our own learners into the package, ship seed 0, and write docs/results.md."""
    if not results_page.PATH.parent.is_dir():
        raise InputError(f"{results_page.PATH.parent} is missing. Publish from a clone.")
    # Everything is read and checked before anything is replaced.
    sweeps = {folder: summarise(files.read_sweep(folder)) for folder in folders or ()}
    shipped = {}
    for folder, results in sweeps.items():
        _require_publishable(folder, results)
        for scenario in (each.scenario for each in results.scenarios):
            if target := _shipping_folder(results.agent, scenario):
                agent = agents.read(folder / files.AGENTS, f"{scenario.name}-seed0")
                shipped[target, scenario.name] = agent
    for results in sweeps.values():
        published.write(results)
    for (target, name), agent in shipped.items():
        target.mkdir(exist_ok=True)
        agents.save(agent, target, name)
    storage.write(results_page.PATH, results_page.text())
    print(f"Agents shipped: {len(shipped)}. Wrote {results_page.PATH}.", file=sys.stderr)


def _shipping_folder(agent: str, scenario: Scenario) -> Path | None:
    """Where this learner's seed 0 goes, if it ships. The default learner's has the full budget."""
    if not scenario.is_ours:
        return None
    if agent in ALSO_SHIPPED:
        return agents.PRETRAINED / agent
    budgets = {**CLASSIC.budgets, **HARD.budgets, **STOREFRONT.budgets}
    is_default = agent == default_learner(scenario.market)
    return agents.PRETRAINED if is_default and scenario.budget == budgets[scenario.env_id] else None


def _require_publishable(folder: Path, results: SweepResults) -> None:
    faults = {
        "its agent is not one of ours": not results.protocol.roster.ours(results.agent),
        "it has --with settings": bool(results.keywords),
        "runs failed": bool(results.failures),
        f"it is flagged {', '.join(results.flags)}": bool(results.flags),
        "its steps were not counted": not results.is_metered,
    }
    found = [fault for fault, applies in faults.items() if applies]
    found += [run.why_unpublishable for run in results.finished if run.why_unpublishable]
    if reasons := dict.fromkeys([*Entry(results, folder).obstacles, *found]):
        raise InputError(f"{str(folder)!r} cannot be published: {'; '.join(reasons)}.")


if __name__ == "__main__":
    try:
        typer.run(publish)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
