"""The learners by name. Commands, storage and publishing know them from this table alone."""

from importlib import import_module
from typing import TYPE_CHECKING

from conf_gym import checks

if TYPE_CHECKING:
    from baselines.learners.interface import Learner
    from conf_gym.market import Market

# Stored agents and sweeps hold these names, so a released name is never changed or removed.
LEARNERS = {
    "ppo": "baselines.learners.ppo:Ppo",
    "ppo-gamma0": "baselines.learners.ppo:PpoWithoutLookahead",
    "recurrent-ppo": "baselines.learners.ppo:RecurrentPpo",
    "sb3-ppo": "baselines.learners.sb3:Sb3Ppo",
    "sb3-a2c": "baselines.learners.sb3:Sb3A2c",
    "sb3-sac": "baselines.learners.sb3:Sb3Sac",
    "sb3-td3": "baselines.learners.sb3:Sb3Td3",
}
# What `benchmark` runs unless it is told otherwise.
DEFAULT = "ppo"


def learner_named(name: str) -> "Learner":
    """The learner of a line of the table. Only now is its module imported."""
    module, _, attribute = LEARNERS[checks.word("--agent", name, list(LEARNERS))].partition(":")
    return getattr(import_module(module), attribute)()


def default_learner(market: "Market") -> str:
    """The learner that `train` uses on a market, and whose seed 0 ships as a scenario's agent."""
    return "recurrent-ppo" if market.hides else DEFAULT
