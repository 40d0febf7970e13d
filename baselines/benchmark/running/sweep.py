"""A sweep's folder. Each run is saved as it ends, so a kill loses only those under way."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol import learners
from baselines.benchmark.protocol.suites import Suite
from baselines.benchmark.protocol.tasks import Scenario, Task
from baselines.benchmark.results import records
from baselines.benchmark.results.records import FORMAT, SETTINGS
from baselines.benchmark.running.workers import RunAll
from baselines.common import storage
from conf_gym.checks import InputError


class Sweep:
    """Scenarios and seeds may be added to a folder. Any other change of settings is refused."""

    def __init__(
        self,
        folder: Path,
        agent: str,
        suite: Suite,
        steps: int | None,
        scenarios: Sequence[Scenario],
        seeds: range,
    ) -> None:
        self._folder, self._agent, self._scenarios, self._seeds = folder, agent, scenarios, seeds
        self.settings = {"format": FORMAT, "agent": agent, "suite": suite.name, "steps": steps}
        self._markets = self._stored_markets()
        held = {each.name.lower(): each for each in records.scenarios(folder, self._markets)}
        for scenario in scenarios:
            if held.get(scenario.name.lower(), scenario) != scenario:
                raise self._mixing(f"a sweep with other settings for {scenario.name}")
        self.tasks = [
            Task(agent, each, seed, suite.horizon) for each in scenarios for seed in seeds
        ]
        # Longest first, so that no core idles at the end.
        self.waiting = sorted(
            (task for task in self.tasks if not self._is_finished(task)),
            key=lambda task: -task.scenario.budget,
        )

    def complete(self, run_all: RunAll) -> Iterator[tuple[Task, dict[str, Any]]]:
        """Make the runs that are missing or failed. Yields each with its record, once saved."""
        self._require_same_recipes()
        self._prepare()
        for task, outcome in run_all(self.waiting):
            for name, content in outcome.agent_files.items():
                storage.write(self._folder / "agents" / name, content)
            storage.write_json(self._path(task), {"format": FORMAT, **outcome.record})
            yield task, outcome.record

    def scenarios(self) -> list[dict[str, Any]]:
        """Each scenario with its reference policies and all its runs."""
        return [
            records.with_runs(self._folder, self.settings, scenario, self._seeds, keep=True)
            for scenario in self._scenarios
        ]

    def _stored_markets(self) -> dict[str, Any]:
        if not (self._folder / SETTINGS).exists():
            if self._folder.is_dir() and any(self._folder.glob("[!.]*")):
                raise self._mixing("files that are no sweep's")
            return {}
        stored = records.read_settings(self._folder)
        for key in ("agent", "suite", "steps"):
            if stored[key] != self.settings[key]:
                was, now = (side[key] or "at its default" for side in (stored, self.settings))
                raise self._mixing(f"a sweep with other settings: --{key} {was}, not {now}")
        return dict(stored["markets"])

    def _recipe(self, scenario: Scenario) -> dict[str, Any]:
        return dict(json.loads(storage.as_json(learners.recipe(self._agent, scenario.market))))

    def _require_same_recipes(self) -> None:
        for scenario in records.scenarios(self._folder, self._markets):
            was, now = self._markets[scenario.env_id].get("recipe", {}), self._recipe(scenario)
            # A recipe's own steps are the default of `train`, and play no part in a sweep.
            changed = [key for key in {*was, *now} - {"steps"} if was.get(key) != now.get(key)]
            if changed:
                raise self._mixing(
                    f"runs of {self._agent} whose recipe differs from this release's in "
                    f"{', '.join(sorted(changed))}. Its finished runs still open, but new ones "
                    "would not be the same learner's"
                )

    def _prepare(self) -> None:
        storage.require_writable(self._folder)
        added = {
            each.env_id: {
                "options": each.options,
                "budget": each.budget,
                "recipe": self._recipe(each),
            }
            for each in self._scenarios
        }
        self._markets |= {key: entry for key, entry in added.items() if key not in self._markets}
        storage.write_json(self._folder / SETTINGS, self.settings | {"markets": self._markets})
        for part in ("runs", "agents"):
            (self._folder / part).mkdir(exist_ok=True)

    def _mixing(self, held: str) -> InputError:
        return InputError(f"--out: {str(self._folder)!r} holds {held}. Name another folder.")

    def _path(self, task: Task) -> Path:
        return records.run_path(self._folder, task.scenario, task.seed)

    def _is_finished(self, task: Task) -> bool:
        return self._path(task).exists() and not records.read_run(self._path(task))["error"]
