"""Reading a sweep's files, in every format that a release has written."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from baselines.benchmark.protocol.suites import CLASSIC, SUITES
from baselines.benchmark.protocol.tasks import Scenario
from baselines.common import storage
from baselines.runs import comparison
from conf_gym.checks import InputError, UnknownOption
from conf_gym.market import Market

# Format 1 knew only the classic suite, and had no meter.
FORMAT = 2
SETTINGS = "settings.json"

_NUMBER = float | int
_SETTINGS_KEYS = {"agent": str, "steps": int | None, "markets": dict}
_RUN_KEYS = {"seed": int, "error": str | None}
_METER_KEYS = {"steps_used": int | None, "regret": _NUMBER | None, "flags": list}
_FINISHED_RUN_KEYS = {"seconds": _NUMBER, "score": dict, "curve": list, "profile": dict}
_SCORE_KEYS = {
    "revenue": _NUMBER,
    "stderr": _NUMBER,
    "exact": bool,
    "fraction_of_optimum": _NUMBER | None,
}
_COMPARISON_KEYS = {
    "optimum": float | None,
    "attainable": bool,
    "policies": dict,
    "yardstick": dict,
}


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / SETTINGS
    settings = storage.read_json(path, FORMAT, _SETTINGS_KEYS)
    if settings["format"] == 1:
        settings["suite"] = CLASSIC.name
    if settings.get("suite") not in list(SUITES):
        raise storage.damaged(path, f"its suite is none of {', '.join(SUITES)}")
    return settings


def scenarios(folder: Path, markets: dict[str, Any]) -> list[Scenario]:
    """Those of a folder's settings, with the defaults of options that have been added since."""
    path, found = folder / SETTINGS, []
    storage.require_keys(path, markets, dict.fromkeys(markets, dict))
    for env_id, entry in markets.items():
        storage.require_keys(path, entry, {"options": dict, "budget": int})
        try:
            found.append(Scenario(env_id, Market.parse(entry["options"]).options, entry["budget"]))
        except (InputError, UnknownOption) as error:
            raise storage.damaged(path, str(error).rstrip(".")) from error
    return found


def run_path(folder: Path, scenario: Scenario, seed: int | str) -> Path:
    return folder / "runs" / f"{scenario.name}-seed{seed}.json"


def read_run(path: Path) -> dict[str, Any]:
    record = storage.read_json(path, FORMAT, _RUN_KEYS)
    if record["error"] or record["format"] == 1:
        record |= {"steps_used": None, "regret": None, "flags": []}
    if not record["error"]:
        storage.require_keys(path, record, _FINISHED_RUN_KEYS | _METER_KEYS)
        storage.require_keys(path, record["score"], _SCORE_KEYS)
    return record


def with_runs(
    folder: Path, settings: dict[str, Any], scenario: Scenario, seeds: Iterable[int], keep: bool
) -> dict[str, Any]:
    """A scenario as results list it. References that are missing are scored, and kept if asked."""
    path = folder / "references" / f"{scenario.name}.json"
    if path.exists():
        references = storage.read_json(path, FORMAT, _COMPARISON_KEYS)
    else:
        horizon = SUITES[settings["suite"]].horizon
        references = {
            "format": FORMAT,
            **comparison.compare(scenario.scored_on, horizon=horizon).to_json(),
        }
        if keep:
            path.parent.mkdir(exist_ok=True)
            storage.write_json(path, references)
    return {
        "env": scenario.env_id,
        "name": scenario.name,
        "budget": scenario.budget,
        **references,
        "runs": [read_run(run_path(folder, scenario, seed)) for seed in seeds],
    }


def read_sweep(folder: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A folder's settings and scenarios: its suite's if it holds them all, or else all it holds."""
    if not (folder / SETTINGS).is_file():
        raise InputError(
            f"{str(folder)!r} is not a sweep's folder: it has no {SETTINGS}. "
            "Name a folder that conf-gym benchmark wrote."
        )
    settings = read_settings(folder)
    suite = SUITES[settings["suite"]]
    held = {each.env_id: each for each in scenarios(folder, settings.pop("markets"))}
    seeds = {env_id: _seeds(folder, scenario) for env_id, scenario in held.items()}
    if all(set(seeds.get(env_id, ())) >= set(range(suite.seeds)) for env_id in suite.budgets):
        seeds = {env_id: list(range(suite.seeds)) for env_id in suite.budgets}
    if not any(seeds.values()):
        raise InputError(f"{str(folder)!r} holds no run yet. Finish it with conf-gym benchmark.")
    return settings, [
        with_runs(folder, settings, held[env_id], own, keep=False)
        for env_id, own in seeds.items()
        if own
    ]


def _seeds(folder: Path, scenario: Scenario) -> list[int]:
    paths = (folder / "runs").glob(run_path(folder, scenario, "*").name)
    endings = (path.stem.removeprefix(f"{scenario.name}-seed") for path in paths)
    return sorted(int(ending) for ending in endings if ending.isdecimal())
