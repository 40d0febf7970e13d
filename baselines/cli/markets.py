"""`conf-gym list`."""

from collections.abc import Callable
from importlib.resources import files
from json import loads
from typing import Annotated, Any, NamedTuple

from typer import Option

import conf_gym
from baselines.cli import terminal
from baselines.cli.options import Json, full_id
from baselines.common import storage, wording

# Solving every id takes seconds. tests/cli/test_stored_optima.py checks and rewrites this.
STORED_OPTIMA = files(__package__) / "optima.json"


def list_scenarios(
    env: Annotated[str | None, Option(metavar="ID", help="Show only this one.")] = None,
    json: Json = False,
) -> None:
    """Show the scenarios and storefronts with their optima, and the games with their profits."""
    stored, wanted = loads(STORED_OPTIMA.read_bytes()), None if env is None else full_id(env)
    entries = []
    for heading, listing in _LISTINGS.items():
        marks = {"storefront": heading == "Storefronts", "game": heading == "Games"}
        listed = [
            {"id": env_id, **marks, **stored[env_id], "options": options}
            for env_id, options in listing.markets.items()
            if wanted in (None, env_id)
        ]
        entries += listed
        if listed and not json:
            terminal.table(heading, listing.columns, map(listing.row, listed))
    if json:
        print(storage.as_json(entries), end="")


def _scenario_row(entry: dict[str, Any]) -> tuple[Any, ...]:
    return entry["id"], wording.optimum(entry), ", ".join(entry["options"]) or "nothing"


def _storefront_row(entry: dict[str, Any]) -> tuple[Any, ...]:
    lower = f"{entry['lower']:.6f}" if entry["attainable"] else f"about {entry['lower']:.3f}"
    return entry["id"], wording.optimum(entry), lower, len(entry["options"]["prices"])


def _game_row(entry: dict[str, Any]) -> tuple[Any, ...]:
    totals = f"{entry['competitive']:.6f}", f"{entry['cartel']:.6f}"
    return entry["id"], *totals, len(entry["options"]["sellers"])


class _Listing(NamedTuple):
    markets: dict[str, dict[str, Any]]
    columns: tuple[str, ...]
    row: Callable[[dict[str, Any]], tuple[Any, ...]]


_LISTINGS = {
    "Scenarios": _Listing(conf_gym.SCENARIOS, ("id", "optimum", "sets"), _scenario_row),
    "Storefronts": _Listing(
        conf_gym.STOREFRONTS, ("id", "optimum", "best policy found", "products"), _storefront_row
    ),
    "Games": _Listing(
        conf_gym.GAMES, ("id", "competitors' total profit", "cartel's", "sellers"), _game_row
    ),
}
