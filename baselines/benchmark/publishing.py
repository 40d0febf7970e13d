"""For maintainers, in a clone: `python -m baselines.benchmark.publishing --help`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from baselines.benchmark.protocol import learners
from baselines.benchmark.protocol.suites import CLASSIC, HARD
from baselines.benchmark.reports import results_page
from baselines.benchmark.results import published, records, summary
from baselines.benchmark.results.ranking import Entry
from baselines.common import storage
from baselines.learners import agents
from conf_gym import SCENARIOS
from conf_gym.checks import InputError
from conf_gym.market import Market


def publish(
    folders: Annotated[list[Path] | None, typer.Argument(metavar="[DIR]...")] = None,
) -> None:
    """Copy sweeps of our own learners into the package, ship seed 0, and write docs/results.md."""
    if not results_page.PATH.parent.is_dir():
        raise InputError(f"{results_page.PATH.parent} is missing. Publish from a clone.")
    # Everything is read and checked before anything is replaced.
    sweeps = {folder: summary.summarise(*records.read_sweep(folder)) for folder in folders or ()}
    shipped: dict[str, Any] = {}
    for folder, results in sweeps.items():
        _require_publishable(folder, results)
        for name in _shipped_scenarios(results):
            shipped[name] = agents.read(folder / "agents", f"{name}-seed0")
    for results in sweeps.values():
        published.write(results)
    for name, each in shipped.items():
        agents.save(each, agents.PRETRAINED, name)
    storage.write(results_page.PATH, results_page.text())
    print(
        f"Agents shipped: {', '.join(shipped) or 'none'}. Wrote {results_page.PATH}.",
        file=sys.stderr,
    )


def shipping_agent(env_id: str) -> str:
    """The learner whose seed 0 `load_pretrained` returns."""
    return "recurrent-ppo" if Market.parse(SCENARIOS[env_id]).hides else "ppo"


def _shipped_scenarios(results: dict[str, Any]) -> Sequence[str]:
    budgets = {**CLASSIC.budgets, **HARD.budgets}
    return [
        scenario["name"]
        for scenario in results["scenarios"]
        if scenario["budget"] == budgets.get(scenario["env"])
        and results["agent"] == shipping_agent(scenario["env"])
    ]


def _require_publishable(folder: Path, results: dict[str, Any]) -> None:
    entry = Entry(results, folder)
    faults = {
        "its agent is not one of ours": results["agent"] not in learners.BUILT_IN,
        "runs failed": results["failures"],
        f"it is flagged {', '.join(results['flags'])}": results["flags"],
        "its steps were not counted": not entry.is_metered,
    }
    reasons = dict.fromkeys([*entry.obstacles, *(fault for fault in faults if faults[fault])])
    if reasons:
        raise InputError(f"{str(folder)!r} cannot be published: {'; '.join(reasons)}.")


if __name__ == "__main__":
    try:
        typer.run(publish)
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
