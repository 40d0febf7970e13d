"""Many products that compete for display: the description, its round, envs and exact results."""

from conf_gym.storefront.description import OPTIONS, Storefront

__all__ = ["OPTIONS", "Storefront"]
