"""The one place where a sweep's folder is read, checked, and brought up to today's records.

Format 1 knew only the classic suite, and had no meter.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from baselines.benchmark.protocols.base import Protocol, protocol_of
from baselines.benchmark.records import (
    FORMAT,
    NO_REFERENCES,
    UNMETERED,
    FailedRun,
    References,
    Run,
    ScenarioRecords,
    Settings,
    SweepRecords,
    unevenness,
)
from baselines.benchmark.suites import CLASSIC, SUITES, Scenario
from baselines.common import storage
from conf_gym.checks import InputError, UnknownOption

SETTINGS, RUNS, REFERENCES, AGENTS = "settings.json", "runs", "references", "agents"
REPORTS = JSON, PAGE, CSV = "results.json", "report.html", "results.csv"


def read_sweep(folder: Path, everything: bool = False) -> SweepRecords:
    """Read a sweep's folder, and note which of the runs that it was asked for are missing.

    A folder that holds its whole suite may hold other runs too. Those are left out, so that it can
    be ranked, unless `everything` is wanted.
    """
    if not (folder / SETTINGS).is_file():
        raise InputError(
            f"{str(folder)!r} is not a sweep's folder: it has no {SETTINGS}. "
            "Name a folder that conf-gym benchmark wrote."
        )
    settings = read_settings(folder)
    protocol = protocol_of(settings.suite)
    suite = protocol.suite
    held = {each.env_id: each for each in scenarios_of(settings, folder)}
    seeds = {env_id: stored_seeds(folder, scenario) for env_id, scenario in held.items()}
    missing = []
    for env_id, scenario in held.items():
        if (asked := settings.markets[env_id].seeds) is not None:
            lacked = sorted({*asked} - {*seeds[env_id]})
            missing += [run_path(folder, scenario, seed).stem for seed in lacked]
        elif not seeds[env_id]:  # earlier releases did not note the seeds
            missing.append(scenario.name)
    is_whole = all({*seeds.get(env_id, ())} >= {*range(suite.seeds)} for env_id in suite.budgets)
    if is_whole and not everything:
        seeds, missing = {env_id: list(range(suite.seeds)) for env_id in suite.budgets}, []
    if not any(seeds.values()):
        raise InputError(f"{str(folder)!r} holds no run yet. Finish it with conf-gym benchmark.")
    scenarios = [
        read_scenario(folder, protocol, held[env_id], own, save_new=False)
        for env_id, own in seeds.items()
        if own
    ]
    return SweepRecords(settings, scenarios, missing=missing)


def unfinished(folder: Path, missing: Sequence[str]) -> str:
    """What to tell the user of a folder that lacks these runs."""
    others = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
    return (
        f"{str(folder)!r} is unfinished: it lacks {missing[0]}{others}. "
        "Give the command that made it again, to finish it."
    )


def read_settings(folder: Path) -> Settings:
    path = folder / SETTINGS
    content = storage.read_json(path, FORMAT, {})
    if content["format"] == 1:
        content["suite"] = CLASSIC.name
    return parse_settings(content, path)


def parse_settings(content: dict[str, Any], path: Path) -> Settings:
    if content.get("suite") not in list(SUITES):
        raise storage.damaged(path, f"its suite is none of {', '.join(SUITES)}")
    return Settings.from_json(content, path)


def scenarios_of(settings: Settings, folder: Path) -> list[Scenario]:
    """The scenarios that a folder's settings list, in today's form."""
    protocol = protocol_of(settings.suite)
    try:
        return [
            protocol.stored_scenario(env_id, market.options, market.budget)
            for env_id, market in settings.markets.items()
        ]
    except (InputError, UnknownOption) as error:
        raise storage.damaged(folder / SETTINGS, str(error).rstrip(".")) from error


def read_scenario(
    folder: Path,
    protocol: Protocol[Any],
    scenario: Scenario,
    seeds: Iterable[int],
    save_new: bool,
) -> ScenarioRecords:
    """A scenario's runs and references. Scores that the folder lacks are worked out now."""
    path = references_path(folder, scenario)
    if not protocol.has_references:
        references = NO_REFERENCES
    elif path.exists():
        references = parse_references(storage.read_json(path, FORMAT, {}), path)
    else:
        references = protocol.references(scenario)
        if save_new:
            path.parent.mkdir(exist_ok=True)
            storage.write_json(path, references.to_json())
    runs = [read_run(run_path(folder, scenario, seed), protocol, scenario) for seed in seeds]
    scored = protocol.scored_together(scenario, runs)
    for stored, run in zip(runs, scored, strict=True):
        if save_new and run != stored:
            storage.write_json(run_path(folder, scenario, run.seed), run.to_json())
    return ScenarioRecords.of(protocol.suite, scenario, references, scored)


def parse_references(content: dict[str, Any], path: Path) -> References:
    references = References.from_json(content, path)
    if fault := (unevenness(references.yardstick) if references.policies else "it has no policies"):
        raise storage.damaged(path, fault)
    return references


def references_path(folder: Path, scenario: Scenario) -> Path:
    return folder / REFERENCES / f"{scenario.name}.json"


def run_path(folder: Path, scenario: Scenario, seed: int | str) -> Path:
    return folder / RUNS / f"{scenario.name}-seed{seed}.json"


def agent_paths(folder: Path, run_name: str) -> list[Path]:
    """Where the run's policy is, if it was stored."""
    return [folder / AGENTS / f"{run_name}{suffix}" for suffix in (".json", ".npz")]


def read_run(path: Path, protocol: Protocol[Any], scenario: Scenario) -> Run:
    content = storage.read_json(path, FORMAT, {"error": str | float | int | None})
    if content["error"] and isinstance(content["error"], str):  # an estimator's is a number
        return FailedRun.from_json(content, path)
    if content["format"] == 1:
        content |= UNMETERED
    run = protocol.record.from_json(content, path)
    if fault := run.damage(scenario):
        raise storage.damaged(path, fault)
    return run


def stored_seeds(folder: Path, scenario: Scenario) -> list[int]:
    paths = (folder / RUNS).glob(run_path(folder, scenario, "*").name)
    endings = (path.stem.removeprefix(f"{scenario.name}-seed") for path in paths)
    return sorted(int(ending) for ending in endings if ending.isdecimal())
