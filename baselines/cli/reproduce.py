"""`conf-gym reproduce`."""

from functools import cache
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli import terminal
from baselines.cli.options import Json
from baselines.common import storage
from conf_gym import checks


def reproduce(
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="[NAME]...",
            help="attention (6.1), cold-start (6.2), rising-quality (6.3), self-selection (6.4), "
            "pricing (6.5), exponential (F), switching (5) or window (E). Default: all of these, "
            "the paper's. For the games: collusion or competition.",
        ),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="A tiny scale, for tests.")] = False,
    seed: Annotated[int, Option(help="For the simulated experiments.")] = 0,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Default: a new folder under runs/.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace results in --out.")] = False,
    json: Json = False,
) -> None:
    """Run experiments. Each gives a figure, its data as CSV, and a verdict on each claim."""
    from baselines.paper import catalogue
    from baselines.runs import folders

    chosen = catalogue.chosen(names or [])
    checks.seed("--seed", seed)
    is_papers = all(each.section for each in chosen)
    folder = out or folders.unused_folder("paper" if is_papers else "games")
    with terminal.progress() as progress:
        bar_of = cache(progress.add_task)

        def on_progress(name: str, done: int, total: int) -> None:
            progress.update(bar_of(name), completed=done, total=total)

        claims = catalogue.reproduce(chosen, folder, quick, seed, overwrite, on_progress)
    if json:
        print(storage.as_json({"out": str(folder), "quick": quick, "claims": claims}), end="")
        return
    heading = "The paper's claims" if is_papers else "Claims"
    if quick:
        heading += " (--quick: too small to judge them by)"
    terminal.table(heading, list(claims[0]), [list(claim.values()) for claim in claims])
    terminal.line(f"Saved in {folder}")
