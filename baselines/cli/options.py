"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from conf_gym.checks import refusal
from conf_gym.scenarios import STOREFRONTS, is_storefront, scenario_id, scenario_options

if TYPE_CHECKING:
    from conf_gym.market import Market
    from conf_gym.storefront import Storefront

MAX_STEPS = 10**12

Env = Annotated[
    str | None,
    Option(
        metavar="ID",
        help="A scenario or storefront, by id or name. Default: WeakPrior, or with --config the "
        "bare defaults.",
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


def chosen_market(
    env: str | None, config: Path | None, settings: list[str] | None
) -> tuple[str, "Market | Storefront"]:
    """The scenario whose episodes apply, and the market once the file and settings are laid on."""
    from conf_gym import market, storefront
    from conf_gym.descriptions import parse_market
    from conf_gym.market.files import apply_settings, read_market_file

    from_file = read_market_file(config) if config else {}
    typed = apply_settings(from_file, settings or ())
    if env is not None:
        env_id = scenario_id(env)
        start = scenario_options(env_id)
        if is_storefront(typed) and not is_storefront(start):
            allowed = "a storefront, or left out, since options with prices describe a storefront"
            raise refusal("--env", env, allowed)
    elif is_storefront(typed):
        env_id, start = scenario_id("Regulars"), {}
    else:
        env_id = scenario_id("ReviewPricing" if config else "WeakPrior")
        start = scenario_options(env_id)
    defaults = storefront.OPTIONS if env_id in STOREFRONTS else market.OPTIONS
    return env_id, parse_market(apply_settings({**defaults, **start, **from_file}, settings or ()))
