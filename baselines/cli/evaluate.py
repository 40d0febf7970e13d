"""`conf-gym evaluate`."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
from typer import Argument, Option

import conf_gym
from baselines.cli import terminal
from baselines.cli.options import Config, Json, Settings, chosen_market
from baselines.common import storage
from baselines.saved_models import user_code
from baselines.saved_models.zoo_folder import ZooFolder
from conf_gym.checks import InputError

_ACCEPTED = "Name a folder that conf-gym train wrote, an RL Zoo run's folder, or a model's zip."
# Shown only where they have a meaning in the market.
_AVERAGES = "purchase_rate", "mean_rating", "belief_error"


def evaluate(
    path: Annotated[
        Path,
        Argument(metavar="PATH", help="A run folder, an RL Zoo run's folder, or a model's zip."),
    ],
    json: Json = False,
    horizon: Annotated[
        str | None, Option(help="long-run or episode; by default the long run, if there is one.")
    ] = None,
    env: Annotated[
        str | None, Option(metavar="ID", help="The scenario to score a zip on, by id or name.")
    ] = None,
    config: Config = None,
    settings: Settings = None,
    normalizer: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="A zip's saved VecNormalize, or 'none' if its observations were not normalised.",
        ),
    ] = None,
) -> None:
    """Score a saved agent: a run of ours, an RL Zoo run, or a Stable-Baselines3 model.

    A zip may be from Stable-Baselines3, sb3-contrib or SBX, and its algorithm is found for you.
    Outside a run's folder, it needs --env or --config.

    Zips, normalisers and RL Zoo folders run code when they are opened, so score only those that
    you trust. A folder that conf-gym train wrote is read as plain data.
    """
    if not path.exists() and Path(f"{path}.zip").is_file():
        path = Path(f"{path}.zip")  # as model.save completes a name
    if path.is_dir():
        flags = {"--env": env, "--config": config, "--set": settings, "--normalizer": normalizer}
        if given := [flag for flag, value in flags.items() if value not in (None, [])]:
            raise InputError(
                f"{', '.join(given)}: only for a model's zip, but {str(path)!r} is a folder, "
                "which is scored on its own market. Leave that out, or name a zip in the folder."
            )
        # Whatever else a run of ours holds, opening it must run no code.
        zoo = None if (path / "agent.json").is_file() else ZooFolder.at(path)
        if zoo:
            report = _score_model(zoo.require_last_model(), zoo, None, None, horizon)
        else:
            report = _score_run(path, horizon)
    elif path.is_file():
        zoo = ZooFolder.around(path)
        market = _market_for(path, zoo, env, config, settings)
        report = _score_model(path, zoo, market, normalizer, horizon)
    else:
        raise InputError(f"There is no file or folder {str(path)!r}. {_ACCEPTED}")
    _show(path, report, json)


def _score_run(folder: Path, horizon: str | None) -> dict[str, Any]:
    from baselines.runs.folders import RESULTS, open_run

    if not (folder / RESULTS).is_file():
        raise InputError(f"{str(folder)!r} is not a run folder: it has no {RESULTS}. {_ACCEPTED}")
    record, agent = open_run(folder)
    score = conf_gym.evaluate(_make_env(record.env, record.market.options), agent, horizon=horizon)
    if not record.complete:
        terminal.say(f"This run is incomplete: it stopped after {record.steps:,} steps.")
    return {"env": record.env, "steps": record.steps, "complete": record.complete} | asdict(score)


def _make_env(env_id: str, options: Mapping[str, Any]) -> gym.Env:
    from conf_gym.compat.envs.stack import env_of

    return env_of(env_id, options)


def _market_for(
    model: Path,
    zoo: ZooFolder | None,
    env: str | None,
    config: Path | None,
    settings: list[str] | None,
) -> tuple[str, gym.Env] | None:
    """The id and the env to score a zip on. `None` leaves that to its RL Zoo run."""
    from baselines.runs.folders import RESULTS, open_run

    if env is not None or config is not None:
        env_id, market = chosen_market(env, config, settings)
        return env_id, _make_env(env_id, market.options)
    if settings:
        raise InputError("--set changes the market of --env or --config. Give one of those too.")
    if zoo:
        return None
    if model.name == "sb3_model.zip" and model.with_name(RESULTS).is_file():
        record, _ = open_run(model.parent)
        return record.env, _make_env(record.env, record.market.options)
    raise InputError(
        f"{str(model)!r} is a file, and a model's zip does not record its market. "
        "Name that with --env, such as --env WeakPrior, or with --config FILE."
    )


def _score_model(
    path: Path,
    zoo: ZooFolder | None,
    market: tuple[str, gym.Env] | None,
    normalizer: str | None,
    horizon: str | None,
) -> dict[str, Any]:
    with user_code.explained(f"open {path}", "Check that conf-gym[train] is installed."):
        from baselines.saved_models.scoring import score_zip, score_zoo_model

    with user_code.running():
        if zoo:
            found = score_zoo_model(path, zoo, market, normalizer, horizon)
        else:
            assert market
            found = score_zip(path, *market, normalizer, horizon)
    run = {"env": found.env_id, "steps": found.steps, "algorithm": found.algorithm}
    return run | asdict(found.score)


def _show(path: Path, report: dict[str, Any], json: bool) -> None:
    if json:
        print(storage.as_json(report), end="")
        return
    rows = [
        ("revenue", terminal.revenue(report)),
        ("upper bound", f"{report['optimum']:.6f}")
        if report["optimum"] is not None and not report["attainable"]
        else ("optimum", terminal.optimum(report)),
        ("share of it", terminal.percent(report["fraction_of_optimum"])),
    ]
    rows += [
        (name.replace("_", " "), f"{report[name]:.4f}")
        for name in _AVERAGES
        if report[name] is not None
    ]
    agent = f"{report['algorithm']} model" if "algorithm" in report else "agent"
    terminal.table(f"The {agent} of {path}. {report['note']}", ("measure", "value"), rows)
