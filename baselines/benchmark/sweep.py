"""A sweep's folder. Each run is saved as it ends, so a kill loses only those under way."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol import BUILT_IN, Scenario, Task
from baselines.benchmark.workers import RunAll
from baselines.cli import terminal
from baselines.learners.ppo.recipe import recipe_for
from baselines.runs import comparison, storage
from conf_gym.checks import InputError
from conf_gym.market import Market

FORMAT = 1
SETTINGS = "settings.json"

_RUN_KEYS = {"seed": int, "error": str | None}
_FINISHED_RUN_KEYS = {"seconds": float | int, "score": dict, "curve": list, "profile": dict}
_COMPARISON_KEYS = {
    "optimum": float | None,
    "attainable": bool,
    "policies": dict,
    "yardstick": dict,
}


class Sweep:
    """Scenarios and seeds may be added to a folder. Any other change of settings is refused."""

    def __init__(
        self,
        folder: Path,
        agent: str,
        steps: int | None,
        scenarios: Sequence[Scenario],
        seeds: range,
    ) -> None:
        self._folder, self._scenarios, self._seeds = folder, scenarios, seeds
        self.settings = {"format": FORMAT, "agent": agent, "steps": steps}
        storage.require_writable(folder)
        markets = {scenario.env_id: self._fingerprint(scenario) for scenario in scenarios}
        storage.write_json(folder / SETTINGS, self.settings | {"markets": self._merged(markets)})
        for part in ("runs", "agents", "references"):
            (folder / part).mkdir(exist_ok=True)

    def _fingerprint(self, scenario: Scenario) -> dict[str, Any]:
        fingerprint = {"options": scenario.options, "budget": scenario.budget}
        if self.settings["agent"] in BUILT_IN:
            fingerprint["recipe"] = asdict(recipe_for(Market.parse(scenario.options)))
        return dict(json.loads(storage.as_json(fingerprint)))

    def _merged(self, markets: dict[str, Any]) -> dict[str, Any]:
        """The folder's markets and the new ones, if the two sweeps are the same experiment."""
        if not (self._folder / SETTINGS).exists():
            if any(not path.name.startswith(".") for path in self._folder.iterdir()):
                raise self._mixing("files that are no sweep's")
            return markets
        keys = {"agent": str, "steps": int | None, "markets": dict}
        stored = storage.read_json(self._folder / SETTINGS, FORMAT, keys)
        for key in ("agent", "steps"):
            if stored[key] != self.settings[key]:
                was, now = (side[key] or "at its default" for side in (stored, self.settings))
                raise self._mixing(f"a sweep with other settings: --{key} {was}, not {now}")
        for env_id, fingerprint in markets.items():
            if stored["markets"].get(env_id, fingerprint) != fingerprint:
                raise self._mixing(f"a sweep with other settings for {env_id}")
        return dict(stored["markets"] | markets)

    def _mixing(self, held: str) -> InputError:
        return InputError(f"--out: {str(self._folder)!r} holds {held}. Name another folder.")

    def complete(self, run_all: RunAll) -> list[dict[str, Any]]:
        """Make the runs that are missing or failed. Returns each scenario with all its runs."""
        tasks = [Task(scenario, seed) for scenario in self._scenarios for seed in self._seeds]
        waiting = [task for task in tasks if not self._finished(task)]
        if len(waiting) < len(tasks):
            terminal.say(f"Skipping {len(tasks) - len(waiting)} finished runs of {len(tasks)}.")
        # Longest first, so that no core idles at the end.
        waiting.sort(key=lambda task: -task.scenario.budget)
        with terminal.progress() as progress:
            bar = progress.add_task("Runs", total=len(waiting))
            for task, (record, agent) in run_all(waiting):
                if agent:
                    agent.save(self._folder / "agents", task.name)
                storage.write_json(self._path(task), {"format": FORMAT, **record})
                if record["error"]:
                    terminal.say(f"{task.name} failed: {record['error']}")
                progress.update(bar, advance=1, status=task.name)
        with terminal.errors.status("Scoring the reference policies"):
            return [
                {
                    "env": scenario.env_id,
                    "name": scenario.name,
                    "budget": scenario.budget,
                    **self._references(scenario),
                    "runs": [self._record(Task(scenario, seed)) for seed in self._seeds],
                }
                for scenario in self._scenarios
            ]

    def _path(self, task: Task) -> Path:
        return self._folder / "runs" / f"{task.name}.json"

    def _record(self, task: Task) -> dict[str, Any]:
        record = storage.read_json(self._path(task), FORMAT, _RUN_KEYS)
        if not record["error"]:
            storage.require_keys(self._path(task), record, _FINISHED_RUN_KEYS)
        return record

    def _finished(self, task: Task) -> bool:
        return self._path(task).exists() and not self._record(task)["error"]

    def _references(self, scenario: Scenario) -> dict[str, Any]:
        path = self._folder / "references" / f"{scenario.name}.json"
        if not path.exists():
            compared = comparison.compare(Market.parse(scenario.options))
            storage.write_json(path, {"format": FORMAT, **compared})
        return storage.read_json(path, FORMAT, _COMPARISON_KEYS)
