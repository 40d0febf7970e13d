"""Options that several commands share."""

import ast
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from conf_gym.checks import refusal
from conf_gym.kinds import DEFAULT_KIND, KINDS, description_type, kind_of, parse_market
from conf_gym.scenarios import GAMES, find_id, named_markets, scenario_id

_WORDS = {"true": True, "false": False, "none": None, "null": None}

Env = Annotated[
    str | None,
    Option(
        metavar="ID",
        help="A scenario, storefront or game, by id or name. Default: WeakPrior, or with --config "
        "the bare defaults.",
    ),
]
Config = Annotated[
    Path | None, Option(metavar="FILE", help="A TOML or JSON file of options, laid over --env.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="One option, such as attention=3. May be repeated."),
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]

Discount = Annotated[
    float | None, Option(help="Weigh each round by this much of the one before, in an endless run.")
]


def keywords_of(pairs: list[str]) -> dict[str, Any]:
    """Parse the pairs of `--with`. A value is read as JSON or Python, and is otherwise text."""
    found: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = map(str.strip, pair.partition("="))
        if not equals or key in found:
            raise refusal("--with", pair, "KEY=VALUE, with each key once")
        if re.fullmatch(r"[-+\d.]+(,\s*[-+\d.]+)+", text):
            raise refusal(f"--with {key}", text, "a number like 0.5, or a list like [0, 5]")
        found[key] = _WORDS.get(text.lower(), text)
        for read in (ast.literal_eval, json.loads, float):
            with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
                found[key] = read(text)
                break
    return found


def full_id(name: str) -> str:
    """The id of the game, scenario or storefront that `--env` names."""
    return find_id(name, GAMES) or scenario_id(name)


def chosen_market(
    env: str | None, config: Path | None, settings: list[str] | None
) -> tuple[str, Any]:
    """The scenario whose episodes apply, and the market once the file and settings are laid on."""
    from conf_gym.core.files import apply_settings, read_market_file

    named = named_markets() | GAMES
    from_file = read_market_file(config) if config else {}
    kind = kind_of(apply_settings(from_file, settings or ()))
    if env is None and (config or kind != DEFAULT_KIND):
        alike = (name for name, options in named.items() if kind_of(options) == kind)
        env_id, start = next(alike, scenario_id("ReviewPricing")), {}
    else:
        env_id = full_id("WeakPrior" if env is None else env)
        start = named[env_id]
        if kind not in (DEFAULT_KIND, kind_of(start)):
            marker = KINDS[kind].own_options[0]
            allowed = f"a {kind}, or left out, since options with {marker} describe a {kind}"
            raise refusal("--env", env, allowed)
    defaults = description_type(kind_of(start | from_file) if env else kind).defaults
    return env_id, parse_market(apply_settings({**defaults, **start, **from_file}, settings or ()))
