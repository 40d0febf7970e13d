"""`conf-gym evaluate` and `diagnose`, and the opening of whatever saved agent a user names."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from typer import Argument, Option

import conf_gym
from baselines.cli import games, terminal
from baselines.cli.options import Config, Discount, Json, Settings, chosen_market
from baselines.common import storage, wording
from baselines.saved_models import user_code
from baselines.saved_models.zoo import ZooFolder
from conf_gym.checks import InputError

_ACCEPTED = "Name a folder that conf-gym train wrote, an RL Zoo run's folder, or a model's zip."
# Shown only where they have a meaning in the market.
_AVERAGES = "purchase_rate", "customer_surplus", "mean_rating", "belief_error"

MOST_STATES = 1000  # in a diagnosis as JSON

AgentPath = Annotated[
    Path | None,
    Argument(
        metavar="[PATH]",
        help="A run folder, an RL Zoo run's folder, or a model's zip. Default: the agent that "
        "ships for --env.",
    ),
]
Horizon = Annotated[
    str | None, Option(help="long-run or episode; by default the long run, if there is one.")
]
ZipEnv = Annotated[
    str | None,
    Option(metavar="ID", help="The scenario of a zip or a shipped agent, by id or name."),
]
Normalizer = Annotated[
    str | None,
    Option(
        metavar="FILE",
        help="A zip's saved VecNormalize, or 'none' if its observations were not normalised.",
    ),
]


class SavedAgent(NamedTuple):
    """An agent that was opened from its files, with the env to score it on."""

    env: Any
    policy: Any
    notes: list[str]  # for the note of any result
    run: dict[str, Any]  # what a report says of it: its env, its steps and the like
    kind: str = ""  # of the market, where that is known


def evaluate(
    path: AgentPath = None,
    json: Json = False,
    horizon: Horizon = None,
    env: ZipEnv = None,
    config: Config = None,
    settings: Settings = None,
    normalizer: Normalizer = None,
    discount: Discount = None,
) -> None:
    """Score a saved agent: a run of ours, an RL Zoo run, or a Stable-Baselines3 model.

    A zip may be from Stable-Baselines3, sb3-contrib or SBX, and its algorithm is found for you.
    Outside a run's folder, it needs --env or --config. In a game, every seller then plays it.

    Zips, normalisers and RL Zoo folders run code when they are opened, so score only those that
    you trust. A folder that conf-gym train wrote is read as plain data.
    """
    with open_agent(path, env, config, settings, normalizer) as agent:
        score_of, print_score = _SCORINGS.get(agent.kind, (_score, _print_score))
        score = score_of(agent.env, agent.policy, horizon, discount)
    report = agent.run | score | {"note": " ".join([score["note"], *agent.notes])}
    if json:
        print(storage.as_json(report), end="")
    else:
        print_score(_title(path, report), report)


def _score(env: Any, policy: Any, horizon: str | None, discount: float | None) -> dict[str, Any]:
    return asdict(conf_gym.evaluate(env, policy, horizon=horizon, discount=discount))


def _print_score(title: str, report: dict[str, Any]) -> None:
    rows = [
        ("revenue", wording.revenue(report)),
        wording.optimum_row(report),
        ("share of it", wording.percent(report["fraction_of_optimum"])),
    ]
    rows += [
        (name.replace("_", " "), f"{report[name]:.4f}")
        for name in _AVERAGES
        if report[name] is not None
    ]
    terminal.table(f"{title}. {report['note']}", ("measure", "value"), rows)


# The function that scores an agent, and the one that prints its score, for each kind with its own.
_SCORINGS = {"game": (games.score, games.print_score)}


def diagnose(
    path: AgentPath = None,
    json: Json = False,
    horizon: Horizon = None,
    env: ZipEnv = None,
    config: Config = None,
    settings: Settings = None,
    normalizer: Normalizer = None,
    discount: Discount = None,
) -> None:
    """Show the states in which a saved agent loses most, with its actions beside the best.

    It opens what conf-gym evaluate opens, so name only zips and RL Zoo folders that you trust.
    """
    with open_agent(path, env, config, settings, normalizer) as agent:
        if agent.kind == "game":
            raise InputError("A game has no diagnosis. Score it with conf-gym evaluate.")
        found = conf_gym.diagnose(agent.env, agent.policy, discount, horizon=horizon)
    if json:
        states = found.to_frame().nlargest(MOST_STATES, "regret").to_dict("records")
        numbers = {"revenue": found.revenue, "optimum": found.optimum, "discount": discount}
        note = " ".join([found.note, *agent.notes])
        print(storage.as_json(agent.run | numbers | {"note": note, "states": states}), end="")
    else:
        terminal.line(" ".join([f"{_title(path, agent.run)}.\n{found}", *agent.notes]))


def _title(path: Path | None, run: dict[str, Any]) -> str:
    what = f"{run['algorithm']} model" if "algorithm" in run else "agent"
    return f"The {what} of {_completed(path)}" if path else f"The agent that ships for {run['env']}"


def open_agent(
    path: Path | None,
    env: str | None,
    config: Path | None,
    settings: list[str] | None,
    normalizer: str | None,
) -> AbstractContextManager[SavedAgent]:
    """Open the agent that a command names. Play it inside the block, and print after it.

    In the block, a model's own code can be imported, what is printed goes to standard error, and
    a failure is explained.
    """
    if path is None:
        return nullcontext(_open_shipped(env, config, settings, normalizer))
    path = _completed(path)
    if path.is_file():
        zoo = ZooFolder.around(path)
        return _open_model(path, zoo, _market_for(path, zoo, env, config, settings), normalizer)
    if not path.is_dir():
        raise InputError(f"There is no file or folder {str(path)!r}. {_ACCEPTED}")
    flags = {"--env": env, "--config": config, "--set": settings, "--normalizer": normalizer}
    if given := [flag for flag, value in flags.items() if value not in (None, [])]:
        raise InputError(
            f"{', '.join(given)}: only for a model's zip, but {str(path)!r} is a folder, "
            "which is scored on its own market. Leave that out, or name a zip in the folder."
        )
    # Whatever else a run of ours holds, opening it must run no code.
    if not (path / "agent.json").is_file() and (zoo := ZooFolder.at(path)):
        return _open_model(zoo.require_last_model(), zoo, None, None)
    return nullcontext(_open_run(path))


def _completed(path: Path) -> Path:
    """The path, with `.zip` added if only that exists, since `model.save` adds it too."""
    with_suffix = Path(f"{path}.zip")
    return with_suffix if not path.exists() and with_suffix.is_file() else path


def _open_shipped(
    env: str | None, config: Path | None, settings: list[str] | None, normalizer: str | None
) -> SavedAgent:
    from baselines.learners.agents import load_pretrained
    from conf_gym.compat.envs.stack import env_of

    if env is None or normalizer:
        raise InputError(f"PATH is missing. {_ACCEPTED} For a shipped agent, give --env alone.")
    env_id, market = chosen_market(env, config, settings)
    if market.kind == "game":
        raise InputError(f"PATH is missing, and no agent ships for a game. {_ACCEPTED}")
    return SavedAgent(env_of(env_id, market.options), load_pretrained(env_id), [], {"env": env_id})


def _open_run(folder: Path) -> SavedAgent:
    from baselines.runs.folders import RESULTS, open_run
    from conf_gym.compat.envs.stack import env_of

    if not (folder / RESULTS).is_file():
        raise InputError(f"{str(folder)!r} is not a run folder: it has no {RESULTS}. {_ACCEPTED}")
    record, agent = open_run(folder)
    if not record.complete:
        terminal.say(f"This run is incomplete: it stopped after {record.steps:,} steps.")
    run = {"env": record.env, "steps": record.steps, "complete": record.complete}
    market = record.market
    env = (
        conf_gym.make_game(market) if market.kind == "game" else env_of(record.env, market.options)
    )
    return SavedAgent(env, agent, [], run, market.kind)


def _market_for(
    model: Path,
    zoo: ZooFolder | None,
    env: str | None,
    config: Path | None,
    settings: list[str] | None,
) -> tuple[str, Any] | None:
    """The id and the market to score a zip on. `None` leaves that to its RL Zoo run."""
    from baselines.runs.folders import RESULTS, open_run

    if env is not None or config is not None:
        return chosen_market(env, config, settings)
    if settings:
        raise InputError("--set changes the market of --env or --config. Give one of those too.")
    if zoo:
        return None
    if model.name == "sb3_model.zip" and model.with_name(RESULTS).is_file():
        record, _ = open_run(model.parent)
        return record.env, record.market
    raise InputError(
        f"{str(model)!r} is a file, and a model's zip does not record its market. "
        "Name that with --env, such as --env WeakPrior, or with --config FILE."
    )


@contextmanager
def _open_model(
    path: Path, zoo: ZooFolder | None, named: tuple[str, Any] | None, normalizer: str | None
) -> Iterator[SavedAgent]:
    with user_code.explained(f"open {path}", "Check that conf-gym[train] is installed."):
        from baselines.saved_models.opening import open_model

    with user_code.running():
        env_id, envs, model, notes = open_model(path, zoo, named, normalizer)
        run = {"env": env_id, "steps": int(model.num_timesteps), "algorithm": type(model).__name__}
        kind = named[1].kind if named else ""
        way_out = f"To see where that fails, {user_code.IN_PYTHON}."
        with user_code.explained(f"play {path}", way_out), closing(envs):
            yield SavedAgent(envs, model, notes, run, kind)
