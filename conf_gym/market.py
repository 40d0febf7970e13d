"""The description of a market where the agent sets the price, under its public names."""

from conf_gym.pricing.description import OPTIONS, Market

__all__ = ["OPTIONS", "Market"]
