"""Many products that compete for display: the description, its round, envs and exact results."""

from conf_gym.storefront.description import OPTIONS as OPTIONS
from conf_gym.storefront.description import Storefront as Storefront
