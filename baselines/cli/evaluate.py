"""`conf-gym evaluate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import conf_gym
from baselines.cli import terminal
from baselines.cli.options import Json
from baselines.common import storage


def evaluate(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run folder.")],
    json: Json = False,
    horizon: Annotated[
        str | None, Option(help="long-run or episode; by default the long run, if there is one.")
    ] = None,
) -> None:
    """Reload a run's agent and score it again."""
    from baselines.runs.folders import open_run
    from conf_gym.scoring.source import env_of

    record, agent = open_run(folder)
    score = asdict(
        conf_gym.evaluate(env_of(record.env, record.market.options), agent, horizon=horizon)
    )
    if not record.complete:
        terminal.say(f"This run is incomplete: it stopped after {record.steps:,} steps.")
    if json:
        run = {"env": record.env, "steps": record.steps, "complete": record.complete}
        print(storage.as_json(run | score), end="")
        return
    rows = [
        ("revenue", terminal.revenue(score)),
        ("optimum", terminal.optimum(score)),
        ("share of it", terminal.percent(score["fraction_of_optimum"])),
        ("purchase rate", f"{score['purchase_rate']:.4f}"),
        ("mean rating", f"{score['mean_rating']:.4f}"),
        ("belief error", f"{score['belief_error']:.4f}"),
    ]
    terminal.table(f"The agent of {folder}. {score['note']}", ("measure", "value"), rows)
