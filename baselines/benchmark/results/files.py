"""The one place where a sweep's files are read, checked, and brought up to today's records.

Format 1 knew only the classic suite, and had no meter. A published file is a whole sweep in one,
without what only the sweep's own report shows.
"""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol.metering import regret_rounds
from baselines.benchmark.protocol.suites import CLASSIC, FAMILY_IDS, SUITES
from baselines.benchmark.protocol.tasks import Scenario
from baselines.benchmark.results.records import (
    FORMAT,
    NO_REFERENCES,
    FailedRun,
    FinishedRun,
    MarketSettings,
    Publication,
    References,
    Run,
    ScenarioRecords,
    Settings,
    SweepRecords,
)
from baselines.common import storage
from baselines.runs import comparison
from baselines.runs.scores import Profile
from conf_gym.checks import InputError, UnknownOption
from conf_gym.kinds import parse_market
from conf_gym.scenarios import scenario_options

SETTINGS, RUNS, REFERENCES, AGENTS = "settings.json", "runs", "references", "agents"
UNMETERED: dict[str, Any] = {"steps_used": None, "regret": None, "flags": []}


def read_sweep(folder: Path) -> SweepRecords:
    """A folder's runs: its suite's if it holds them all, or else all that it holds."""
    if not (folder / SETTINGS).is_file():
        raise InputError(
            f"{str(folder)!r} is not a sweep's folder: it has no {SETTINGS}. "
            "Name a folder that conf-gym benchmark wrote."
        )
    settings = read_settings(folder)
    suite = SUITES[settings.suite]
    held = {each.env_id: each for each in scenarios_of(settings, folder)}
    seeds = {env_id: _stored_seeds(folder, scenario) for env_id, scenario in held.items()}
    if all(set(seeds.get(env_id, ())) >= set(range(suite.seeds)) for env_id in suite.budgets):
        seeds = {env_id: list(range(suite.seeds)) for env_id in suite.budgets}
    if not any(seeds.values()):
        raise InputError(f"{str(folder)!r} holds no run yet. Finish it with conf-gym benchmark.")
    scenarios = [
        read_scenario(folder, settings, held[env_id], own, save_references=False)
        for env_id, own in seeds.items()
        if own
    ]
    return SweepRecords(settings, scenarios)


def read_settings(folder: Path) -> Settings:
    path = folder / SETTINGS
    content = storage.read_json(path, FORMAT, {})
    if content["format"] == 1:
        content["suite"] = CLASSIC.name
    return _settings(content, path)


def _settings(content: dict[str, Any], path: Path) -> Settings:
    if content.get("suite") not in list(SUITES):
        raise storage.damaged(path, f"its suite is none of {', '.join(SUITES)}")
    return Settings.from_json(content, path)


def scenarios_of(settings: Settings, folder: Path) -> list[Scenario]:
    """Those of a folder's settings, with the defaults of options that have been added since."""
    try:
        return [
            Scenario(
                env_id,
                {} if env_id in FAMILY_IDS else parse_market(market.options).options,
                market.budget,
            )
            for env_id, market in settings.markets.items()
        ]
    except (InputError, UnknownOption) as error:
        raise storage.damaged(folder / SETTINGS, str(error).rstrip(".")) from error


def read_scenario(
    folder: Path,
    settings: Settings,
    scenario: Scenario,
    seeds: Iterable[int],
    save_references: bool,
) -> ScenarioRecords:
    """A scenario's runs and references. References that are missing are scored now."""
    path = folder / REFERENCES / f"{scenario.name}.json"
    if scenario.family:
        references = NO_REFERENCES
    elif path.exists():
        references = _references(storage.read_json(path, FORMAT, {}), path)
    else:
        scored = comparison.compare(scenario.scored_on, horizon=SUITES[settings.suite].horizon)
        references = _references(scored.to_json(), path)
        if save_references:
            path.parent.mkdir(exist_ok=True)
            storage.write_json(path, references.to_json())
    paths = [run_path(folder, scenario, seed) for seed in seeds]
    runs = [read_run(path) for path in paths]
    for path, run in zip(paths, runs, strict=True):
        if isinstance(run, FinishedRun):
            _require_run_of(scenario, run, path)
    return ScenarioRecords(scenario, references, runs)


def _require_run_of(scenario: Scenario, run: FinishedRun, path: Path) -> None:
    if bool(run.market) != bool(scenario.family):
        raise storage.damaged(path, "it is a run of another suite")
    if run.cumulative_regret and len(run.cumulative_regret) != len(regret_rounds(scenario.budget)):
        raise storage.damaged(path, "its 'cumulative_regret' does not fit its budget")


def _references(content: dict[str, Any], path: Path) -> References:
    references = References.from_json(content, path)
    if not references.policies:
        raise storage.damaged(path, "it has no policies")
    _require_even(references.yardstick, path)
    return references


def run_path(folder: Path, scenario: Scenario, seed: int | str) -> Path:
    return folder / RUNS / f"{scenario.name}-seed{seed}.json"


def read_run(path: Path) -> Run:
    content = storage.read_json(path, FORMAT, {"error": str | None})
    if content["error"]:
        return FailedRun.from_json(content, path)
    run = FinishedRun.from_json(content | (UNMETERED if content["format"] == 1 else {}), path)
    if run.market:
        if run.market.optimum <= 0:
            raise storage.damaged(path, "its market's optimum is not positive")
        if not (run.not_counted or (run.earned is not None and run.cumulative_regret)):
            raise storage.damaged(path, "it lacks 'earned' or 'cumulative_regret'")
        return run
    if not (run.score and run.profile):
        raise storage.damaged(path, "it lacks 'score' or 'profile'")
    if not run.curve:
        raise storage.damaged(path, "its curve is empty")
    _require_even(run.profile, path)
    return run


def _require_even(profile: Profile, path: Path) -> None:
    if not len(profile.rating) == len(profile.price) == len(profile.time):
        raise storage.damaged(path, "its ratings, prices and times differ in number")


def _stored_seeds(folder: Path, scenario: Scenario) -> list[int]:
    paths = (folder / RUNS).glob(run_path(folder, scenario, "*").name)
    endings = (path.stem.removeprefix(f"{scenario.name}-seed") for path in paths)
    return sorted(int(ending) for ending in endings if ending.isdecimal())


# A published file keeps these keys. The rest are empty once it is read.
_SCORE_KEYS = ("revenue", "stderr", "exact", "fraction_of_optimum", "window", "label")
_RUN_KEYS = ("seed", "error", "seconds", "steps_used", "regret", "flags")
_ONLINE_RUN_KEYS = ("episodes", "earned", "cumulative_regret")
_NESTED_RUN_KEYS = {
    "score": _SCORE_KEYS,
    "long_run": _SCORE_KEYS,
    "market": ("optimum", "attainable"),
}
_EMPTY_REFERENCES = {"best_baseline": "", "yardstick": NO_REFERENCES.yardstick.to_json()}
_EMPTY_SCORE = {
    **dict.fromkeys(("optimum", "purchase_rate", "mean_rating", "belief_error")),
    "attainable": False,
    "note": "",
}


def read_published(path: Path) -> SweepRecords:
    content = storage.read_json(path, FORMAT, {"command": str, "versions": dict, "scenarios": list})
    try:
        scenarios = [_published_scenario(each, path) for each in content["scenarios"]]
    except (LookupError, TypeError, AttributeError) as error:
        raise storage.damaged(path, f"a scenario is incomplete ({error!r})") from error
    markets = {
        each.scenario.env_id: MarketSettings(each.scenario.options, each.scenario.budget)
        for each in scenarios
    }
    settings = _settings(content | {"steps": None, "markets": {}}, path)
    publication = Publication(content["command"], content["versions"])
    return SweepRecords(replace(settings, markets=markets), scenarios, publication)


def _published_scenario(content: dict[str, Any], path: Path) -> ScenarioRecords:
    def run(stored: dict[str, Any]) -> Run:
        scores = {key: _EMPTY_SCORE | stored[key] for key in ("score", "long_run") if key in stored}
        return FinishedRun.from_json({"score": None} | stored | scores, path)

    env_id, runs = content["env"], [run(stored) for stored in content["runs"]]
    if env_id in FAMILY_IDS:
        return ScenarioRecords(Scenario(env_id, {}, content["budget"]), NO_REFERENCES, runs)
    policies = {name: _EMPTY_SCORE | score for name, score in content["policies"].items()}
    return ScenarioRecords(
        Scenario(env_id, scenario_options(env_id), content["budget"]),
        _references(_EMPTY_REFERENCES | content | {"policies": policies}, path),
        runs,
    )


def write_published(path: Path, sweep: SweepRecords, publication: Publication) -> None:
    content = {
        "format": FORMAT,
        "agent": sweep.settings.agent,
        "suite": sweep.settings.suite,
        **({"specialist": True} if sweep.settings.specialist else {}),
        "command": publication.command,
        "versions": publication.versions,
        "scenarios": [_as_published(each) for each in sweep.scenarios],
    }
    storage.write_json(path, content)


def _as_published(records: ScenarioRecords) -> dict[str, Any]:
    def only(content: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
        return {key: content[key] for key in keys if key in content}

    scenario, references = records.scenario, records.references.to_json()
    known = only(references, ("optimum", "attainable", "random_ordering")) | {
        "policies": {name: only(it, _SCORE_KEYS) for name, it in references["policies"].items()}
    }
    return {
        "env": scenario.env_id,
        "name": scenario.name,
        "budget": scenario.budget,
        **({} if scenario.family else known),
        "runs": [
            only(run, _RUN_KEYS + (_ONLINE_RUN_KEYS if scenario.family else ()))
            | {key: only(run[key], kept) for key, kept in _NESTED_RUN_KEYS.items() if run.get(key)}
            for run in (each.to_json() for each in records.runs)
        ],
    }
