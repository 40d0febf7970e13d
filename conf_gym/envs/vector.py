"""A registered entry point."""

from conf_gym.pricing.envs import MarketVectorEnv as MarketVectorEnv
