"""For maintainers, in a clone: `python -m baselines.benchmark.publishing --help`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from baselines.benchmark.protocol.suites import CLASSIC, HARD, STOREFRONT
from baselines.benchmark.reports import results_page
from baselines.benchmark.results import files, published
from baselines.benchmark.results.ranking import Entry
from baselines.benchmark.results.summary import SweepResults, summarise
from baselines.common import storage
from baselines.learners import agents
from baselines.learners.table import LEARNERS, default_learner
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
        for name in _shipped_scenarios(results):
            shipped[name] = agents.read(folder / files.AGENTS, f"{name}-seed0")
    for results in sweeps.values():
        published.write(results)
    for name, agent in shipped.items():
        agents.save(agent, agents.PRETRAINED, name)
    storage.write(results_page.PATH, results_page.text())
    print(
        f"Agents shipped: {', '.join(shipped) or 'none'}. Wrote {results_page.PATH}.",
        file=sys.stderr,
    )


def _shipped_scenarios(results: SweepResults) -> list[str]:
    """Those on which this is the default learner, at the full budget."""
    budgets = {**CLASSIC.budgets, **HARD.budgets, **STOREFRONT.budgets}
    return [
        scenario.name
        for scenario in (each.scenario for each in results.scenarios)
        if scenario.budget == budgets.get(scenario.env_id)
        and results.agent == default_learner(scenario.market)
    ]


def _require_publishable(folder: Path, results: SweepResults) -> None:
    faults = {
        "its agent is not one of ours": results.agent not in LEARNERS,
        "runs failed": bool(results.failures),
        f"it is flagged {', '.join(results.flags)}": bool(results.flags),
        "its steps were not counted": not results.is_metered,
    }
    found = (fault for fault, applies in faults.items() if applies)
    if reasons := dict.fromkeys([*Entry(results, folder).obstacles, *found]):
        raise InputError(f"{str(folder)!r} cannot be published: {'; '.join(reasons)}.")


if __name__ == "__main__":
    try:
        typer.run(publish)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
