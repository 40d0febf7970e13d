"""`conf-gym list`."""

from importlib.resources import files
from json import loads
from typing import Any

import conf_gym
from baselines.cli import terminal
from baselines.cli.options import Json
from baselines.common import storage, wording

# Solving every id takes seconds. tests/cli/test_stored_optima.py checks and rewrites this.
STORED_OPTIMA = files(__package__) / "optima.json"


def list_scenarios(json: Json = False) -> None:
    """Show the scenarios and storefronts, each with its optimum or a bound above it."""
    optima = loads(STORED_OPTIMA.read_bytes())
    scenarios, storefronts = (
        [
            {"id": env_id, "storefront": are_storefronts, **optima[env_id], "options": options}
            for env_id, options in markets.items()
        ]
        for are_storefronts, markets in ((False, conf_gym.SCENARIOS), (True, conf_gym.STOREFRONTS))
    )
    if json:
        print(storage.as_json(scenarios + storefronts), end="")
        return
    rows = [
        (entry["id"], wording.optimum(entry), ", ".join(entry["options"]) or "nothing")
        for entry in scenarios
    ]
    terminal.table("Scenarios", ("id", "optimum", "sets"), rows)
    columns = "id", "optimum", "best policy found", "products"
    terminal.table("Storefronts", columns, map(_storefront_row, storefronts))


def _storefront_row(entry: dict[str, Any]) -> tuple[Any, ...]:
    lower = f"{entry['lower']:.6f}" if entry["attainable"] else f"about {entry['lower']:.3f}"
    return entry["id"], wording.optimum(entry), lower, len(entry["options"]["prices"])
