"""A registered entry point."""

from conf_gym.pricing.envs import MarketEnv as MarketEnv
