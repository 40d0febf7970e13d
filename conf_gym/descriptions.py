"""From options, or a file of them, to the description of either kind of market."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from conf_gym import checks
from conf_gym.checks import InputError
from conf_gym.market import Market
from conf_gym.market.files import read_market_file
from conf_gym.scenarios import is_storefront
from conf_gym.storefront import Storefront


def parse_market(options: Mapping[str, Any]) -> Market | Storefront:
    if is_storefront(options):
        return Storefront.parse(options)
    if "qualities" in options or "appeal" in options or "shares" in options:
        raise InputError(
            "prices: missing. The options qualities, shares and appeal belong to a storefront, "
            "which needs a list of prices, one for each product."
            + " Did you mean 'prices', not 'price'?"
            * ("price" in options)
        )
    return Market.parse(options)


def read_market(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a market's options from a file, and check them.

    Args:
        path: A TOML or JSON file whose keys are options. It is read as data, and never run.
            A file with `prices` describes a storefront.

    Returns:
        The options that the file sets, for `gym.make` or `register`.

    Raises:
        ValueError: If the file cannot be read, or an option is unknown or not allowed.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("shop.toml").write_text("quality = 0.8")
        >>> conf_gym.read_market("shop.toml")
        {'quality': 0.8}
    """
    if not isinstance(path, str | os.PathLike):
        raise checks.refusal("path", path, "the path of a TOML or JSON file")
    options = read_market_file(Path(path), "market file")
    try:
        parse_market(options)
    except (InputError, checks.UnknownOption) as error:
        raise InputError(f"market file {path}: {error}") from error
    return options
