"""The description of a market: immutable, validated, and free of dynamics."""

from conf_gym.market.market import OPTIONS, Market

__all__ = ["OPTIONS", "Market"]
