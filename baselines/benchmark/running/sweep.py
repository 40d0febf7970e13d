"""Filling a sweep's folder. Each run is saved as it ends, so a kill loses only those under way."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.benchmark.protocols.base import protocol_of
from baselines.benchmark.records import (
    FORMAT,
    FailedRun,
    FinishedRun,
    MarketSettings,
    Run,
    Settings,
    SweepRecords,
)
from baselines.benchmark.results import files
from baselines.benchmark.running import user_learner
from baselines.benchmark.running.workers import AnswerAll, Request
from baselines.benchmark.suites import Scenario, Task
from baselines.common import outputs, storage, wording
from conf_gym.checks import InputError


class Sweep:
    """The runs that one command asks for, and the folder that may already hold some of them.

    Scenarios and seeds may be added to a folder. Any other change of settings is refused, so that
    a report never mixes two experiments. Make and use it inside `outputs.locked(folder)`.

    Args:
        asked: The command's settings. Their `markets` play no part.
        pickled: The learner, if the runs' processes cannot import it.
        same_learner: Keep the stored runs, though the learner's fingerprint has changed.
        overwrite: Delete the stored runs, once the new ones are about to start.

    Attributes:
        tasks: Every run that was asked for.
        waiting: Those of them that are still to be made.
    """

    def __init__(
        self,
        folder: Path,
        asked: Settings,
        scenarios: Sequence[Scenario],
        seeds: range,
        pickled: str | None = None,
        same_learner: bool = False,
        overwrite: bool = False,
    ) -> None:
        self._folder, self._scenarios, self._seeds = folder, scenarios, seeds
        self._pickled, self._overwrite = pickled, overwrite
        self._protocol = protocol_of(asked.suite)
        for scenario in scenarios:
            self._protocol.require_suited(asked.agent, scenario)
        self._stored = stored = replace(self._stored_settings(asked), format=FORMAT)
        # A name or a mark changes no run, so it can be given later. It then stays.
        self._settings = replace(
            stored,
            specialist=stored.specialist or asked.specialist,
            name=asked.name or stored.name,
            code=asked.code or stored.code,
        )
        self._held = files.scenarios_of(self._settings, folder)
        by_name = {each.name.lower(): each for each in self._held}
        for scenario in scenarios:
            if by_name.get(scenario.name.lower(), scenario) != scenario:
                raise self._mixing(f"a sweep with other settings for {scenario.name}")
        if user_learner.differ(stored.code, asked.code) and not (same_learner or overwrite):
            self._require_no_finished_run()
        self.tasks = [self._task(each, seed) for each in scenarios for seed in seeds]
        # Longest first, so that no core idles at the end.
        self.waiting = sorted(
            (
                task
                for task in self.tasks
                if overwrite or not self._is_finished(task.scenario, task.seed)
            ),
            key=lambda task: -task.scenario.budget,
        )
        if self.waiting and not overwrite:
            self._require_same_recipes()

    def complete(self, answer_all: AnswerAll) -> Iterator[tuple[Task, Run]]:
        """Make the runs that are missing or failed. Yields each with its record, once saved."""
        if self._overwrite:
            self._delete_stored_runs()
        self._prepare()
        requests = [Request("run", task) for task in self.waiting]
        if self._protocol.has_references:  # these fill the cores that the last runs leave
            requests += [
                Request("references", self._task(each, self._seeds[0]))
                for each in self._scenarios
                if not files.references_path(self._folder, each).exists()
            ]
        for request, outcome in answer_all(requests):
            task = request.task
            if request.action == "references":
                if outcome.answer:
                    storage.write(
                        files.references_path(self._folder, task.scenario), outcome.answer
                    )
                continue
            for name, content in outcome.files.items():
                storage.write(self._folder / files.AGENTS / name, content)
            failed = FailedRun(seed=task.seed, error=outcome.failure or "")
            storage.write(self._path(task), outcome.answer or storage.as_json(failed.to_json()))
            yield task, files.read_run(self._path(task), self._protocol, task.scenario)

    def finish(self) -> None:
        """Keep a new name or mark, and give up runs that only an earlier command asked for."""
        markets = self._settings.markets.copy()
        for scenario in self._held:
            if (held := markets[scenario.env_id]).seeds is not None:
                markets[scenario.env_id] = replace(held, seeds=self._seeds_of(scenario))
        self._settings = replace(self._settings, markets=markets)
        if self._settings != self._stored:
            self._save_settings()

    def records(self) -> SweepRecords:
        """The runs that were asked for, with their scenarios' references."""
        scenarios = [
            files.read_scenario(self._folder, self._protocol, scenario, self._seeds, save_new=True)
            for scenario in self._scenarios
        ]
        return SweepRecords(self._settings, scenarios)

    def other_runs(self) -> int:
        """How many runs the folder holds besides those that were asked for."""
        asked = {self._path(task) for task in self.tasks}
        stored = (self._folder / files.RUNS).glob("*.json")
        return sum(path not in asked and not outputs.is_system_file(path) for path in stored)

    def _stored_settings(self, asked: Settings) -> Settings:
        """The folder's settings, unless they conflict with those asked for. A new one has those."""
        if not (self._folder / files.SETTINGS).exists():
            if self._folder.is_dir() and not outputs.is_empty(self._folder):
                raise self._mixing("files that are no sweep's")
            return replace(asked, markets={})
        stored = files.read_settings(self._folder)
        for option in ("agent", "suite", "steps"):
            was, now = (getattr(side, option) or "at its default" for side in (stored, asked))
            if was != now:
                raise self._mixing(f"a sweep with other settings: --{option} {was}, not {now}")
        if stored.keywords != asked.keywords:
            was, now = (wording.keywords(side.keywords) or "nothing" for side in (stored, asked))
            raise self._mixing(f"a sweep with other settings: --with {was}, not {now}")
        return stored

    def _require_no_finished_run(self) -> None:
        """Refuse a changed learner, unless it has no score here that could go stale."""
        for scenario in self._held:
            seeds = files.stored_seeds(self._folder, scenario)
            if any(self._is_finished(scenario, seed) for seed in seeds):
                raise InputError(
                    f"out: {str(self._folder)!r} holds the runs of another {self._settings.agent}, "
                    "whose code or values differ. Name another folder, or pass overwrite=True to "
                    "replace those runs, or same_learner=True to keep them as this learner's."
                )

    def _delete_stored_runs(self) -> None:
        """Delete every run, and not only those asked for, so that no two versions are mixed."""
        stale = [self._folder / name for name in files.REPORTS]
        for scenario in self._held:
            stale.append(files.references_path(self._folder, scenario))
            for seed in files.stored_seeds(self._folder, scenario):
                record = files.run_path(self._folder, scenario, seed)
                stale += [record, *files.agent_paths(self._folder, record.stem)]
        for path in stale:
            path.unlink(missing_ok=True)
        self._held = []

    def _seeds_of(self, scenario: Scenario) -> list[int]:
        """The seeds that the folder must hold to be finished: those stored, and those asked for."""
        asked = self._seeds if scenario in self._scenarios else ()
        return sorted({*files.stored_seeds(self._folder, scenario), *asked})

    def _recipes(self, scenario: Scenario) -> list[dict[str, Any]]:
        """The protocol's recipes as they would be read back from a file, where tuples are lists."""
        recipes = self._protocol.recipes(self._settings, scenario)
        return list(json.loads(storage.as_json(recipes)))

    def _require_same_recipes(self) -> None:
        """Refuse to add runs of one of our learners, if its hyperparameters have changed since."""
        for scenario in self._held:
            was = self._settings.markets[scenario.env_id].recipe
            # A recipe's own steps are the default of `train`, and play no part in a sweep.
            differences = (
                [key for key in {*was, *now} - {"steps"} if was.get(key) != now.get(key)]
                for now in self._recipes(scenario)
            )
            if changed := min(differences, key=len):
                raise self._mixing(
                    f"runs of {self._settings.agent} whose recipe differs from this release's in "
                    f"{', '.join(sorted(changed))}. Its finished runs still open, but new ones "
                    "would not be the same learner's"
                )

    def _prepare(self) -> None:
        """Make the subfolders and save the settings, with each recipe in today's form."""
        markets = {
            each.env_id: MarketSettings(
                each.options, each.budget, self._recipes(each)[0], self._seeds_of(each)
            )
            for each in (*self._held, *self._scenarios)
        }
        self._settings = replace(self._settings, markets=markets)
        self._save_settings()
        for part in (files.RUNS, files.AGENTS):
            (self._folder / part).mkdir(exist_ok=True)
        if self._protocol.has_references:
            (self._folder / files.REFERENCES).mkdir(exist_ok=True)

    def _save_settings(self) -> None:
        storage.write_json(self._folder / files.SETTINGS, self._settings.to_json())

    def _mixing(self, held: str) -> InputError:
        return InputError(f"--out: {str(self._folder)!r} holds {held}. Name another folder.")

    def _path(self, task: Task) -> Path:
        return files.run_path(self._folder, task.scenario, task.seed)

    def _task(self, scenario: Scenario, seed: int) -> Task:
        met = self._protocol.for_seed(scenario, seed)
        agent, keywords = self._settings.agent, self._settings.keywords
        return Task(self._settings.suite, agent, met, seed, keywords, self._pickled)

    def _is_finished(self, scenario: Scenario, seed: int) -> bool:
        if not (path := files.run_path(self._folder, scenario, seed)).exists():
            return False
        return isinstance(files.read_run(path, self._protocol, scenario), FinishedRun)
