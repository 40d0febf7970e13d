"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from conf_gym.scenarios import scenario_id

if TYPE_CHECKING:
    from conf_gym.market import Market

MAX_STEPS = 10**12

Env = Annotated[
    str | None,
    Option(
        metavar="ID",
        help="A scenario, by id or name. Default: WeakPrior, or with --config the bare defaults.",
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
) -> tuple[str, "Market"]:
    from conf_gym import SCENARIOS
    from conf_gym.market import OPTIONS, Market
    from conf_gym.market.files import apply_settings, read_market_file

    env_id = scenario_id(("ReviewPricing" if config else "WeakPrior") if env is None else env)
    options = {**OPTIONS, **SCENARIOS[env_id], **(read_market_file(config) if config else {})}
    return env_id, Market.parse(apply_settings(options, settings or ()))
