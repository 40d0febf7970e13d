"""A sweep's folder. Each run is saved as it ends, so a kill loses only those under way."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from baselines.benchmark import entrants
from baselines.benchmark.protocol import Scenario, Task
from baselines.benchmark.workers import RunAll
from baselines.cli import terminal
from baselines.runs import comparison, storage
from conf_gym.checks import InputError
from conf_gym.market import Market
from conf_gym.scenarios import short_name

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
        self._folder, self._agent, self._scenarios, self._seeds = folder, agent, scenarios, seeds
        self.settings = {"format": FORMAT, "agent": agent, "steps": steps}
        self._markets = self._stored_markets()
        for scenario in scenarios:
            self._require_same_market(scenario)
        tasks = [Task(agent, scenario, seed) for scenario in scenarios for seed in seeds]
        # Longest first, so that no core idles at the end.
        self.waiting = sorted(
            (task for task in tasks if not self._finished(task)),
            key=lambda task: -task.scenario.budget,
        )
        if self.waiting:
            self._require_same_recipes()

    def _stored_markets(self) -> dict[str, Any]:
        if not (self._folder / SETTINGS).exists():
            if self._folder.is_dir() and any(self._folder.glob("[!.]*")):
                raise self._mixing("files that are no sweep's")
            return {}
        keys = {"agent": str, "steps": int | None, "markets": dict}
        stored = storage.read_json(self._folder / SETTINGS, FORMAT, keys)
        for key in ("agent", "steps"):
            if stored[key] != self.settings[key]:
                was, now = (side[key] or "at its default" for side in (stored, self.settings))
                raise self._mixing(f"a sweep with other settings: --{key} {was}, not {now}")
        return dict(stored["markets"])

    def _require_same_market(self, scenario: Scenario) -> None:
        for env_id, stored in self._markets.items():
            if short_name(env_id).lower() != scenario.name.lower():
                continue
            # Parsing fills in the options that have been added since.
            options = Market.parse(stored["options"]).options
            if Scenario(env_id, options, stored["budget"]) != scenario:
                raise self._mixing(f"a sweep with other settings for {scenario.name}")

    def _recipe(self, options: dict[str, Any]) -> dict[str, Any]:
        return dict(
            json.loads(storage.as_json(entrants.recipe(self._agent, Market.parse(options))))
        )

    def _require_same_recipes(self) -> None:
        for stored in self._markets.values():
            was, now = stored.get("recipe", {}), self._recipe(stored["options"])
            # A recipe's own steps are the default of `train`, and play no part in a sweep.
            changed = sorted(
                key for key in {*was, *now} - {"steps"} if was.get(key) != now.get(key)
            )
            if changed:
                raise self._mixing(
                    f"runs of {self.settings['agent']} whose recipe differs from this release's "
                    f"in {', '.join(changed)}. Its finished runs still open, but new ones would "
                    "not be the same learner's"
                )

    def _prepare(self) -> None:
        storage.require_writable(self._folder)
        added = {
            scenario.env_id: {
                "options": scenario.options,
                "budget": scenario.budget,
                "recipe": self._recipe(scenario.options),
            }
            for scenario in self._scenarios
            if scenario.env_id not in self._markets
        }
        if added:
            self._markets |= added
            storage.write_json(self._folder / SETTINGS, self.settings | {"markets": self._markets})
        for part in ("runs", "agents", "references"):
            (self._folder / part).mkdir(exist_ok=True)

    def _mixing(self, held: str) -> InputError:
        return InputError(f"--out: {str(self._folder)!r} holds {held}. Name another folder.")

    def complete(self, run_all: RunAll) -> None:
        """Make the runs that are missing or failed."""
        self._prepare()
        waiting, total = self.waiting, len(self._scenarios) * len(self._seeds)
        if len(waiting) < total:
            terminal.say(f"Skipping {total - len(waiting)} finished runs of {total}.")
        with terminal.progress() as progress:
            bar = progress.add_task("Runs", total=len(waiting))
            for task, outcome in run_all(waiting):
                record = outcome.record
                for name, content in outcome.agent_files.items():
                    storage.write(self._folder / "agents" / name, content)
                storage.write_json(self._path(task), {"format": FORMAT, **record})
                if record["error"]:
                    terminal.say(f"{task.name} failed: {record['error']}")
                progress.update(bar, advance=1, status=task.name)

    def scenarios(self) -> list[dict[str, Any]]:
        """Each scenario with all its runs."""
        with terminal.errors.status("Scoring the reference policies"):
            return [
                {
                    "env": scenario.env_id,
                    "name": scenario.name,
                    "budget": scenario.budget,
                    **self._references(scenario),
                    "runs": [
                        self._record(Task(self._agent, scenario, seed)) for seed in self._seeds
                    ],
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
