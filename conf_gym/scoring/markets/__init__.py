"""Each kind of market behind one interface, which is all that the rest of scoring sees."""

from typing import Any

from conf_gym.market import Market
from conf_gym.scoring.markets.interface import ScoredMarket
from conf_gym.scoring.markets.pricing import PricingMarket
from conf_gym.scoring.markets.storefront import StorefrontMarket
from conf_gym.storefront.description import Storefront

_KINDS: dict[type, Any] = {Market: PricingMarket, Storefront: StorefrontMarket}


def is_description(value: Any) -> bool:
    return type(value) in _KINDS


def scored(description: Any) -> ScoredMarket:
    return _KINDS[type(description)](description)
