"""The learners by name. Commands, storage and publishing know them from this table alone."""

from importlib import import_module
from typing import TYPE_CHECKING

from conf_gym import checks

if TYPE_CHECKING:  # the command line lists the names without importing Gymnasium
    from baselines.learners.interface import AnyMarket, Learner

# Stored agents and sweeps hold these names, so a released name is never changed or removed.
LEARNERS = {
    "ppo": "baselines.learners.ppo:Ppo",
    "ppo-gamma0": "baselines.learners.ppo:PpoWithoutLookahead",
    "recurrent-ppo": "baselines.learners.ppo:RecurrentPpo",
    "tabular": "baselines.learners.tabular:Tabular",
    "pricing": "baselines.learners.pricing:Pricing",
    "shared-ppo": "baselines.learners.shared_ppo:SharedPpo",
    "index": "baselines.learners.index:Index",
    "sb3-ppo": "baselines.learners.sb3:Sb3Ppo",
    "sb3-a2c": "baselines.learners.sb3:Sb3A2c",
    "sb3-sac": "baselines.learners.sb3:Sb3Sac",
    "sb3-td3": "baselines.learners.sb3:Sb3Td3",
}
# What `benchmark` runs unless it is told otherwise.
DEFAULT = "ppo"
# What `train` prefers to that, by the kind of market and whether memory pays in it.
DEFAULTS = {("pricing", True): "recurrent-ppo", ("storefront", False): "shared-ppo"}
# Their seed 0 ships for each scenario on which they are published, beside the default learner's.
ALSO_SHIPPED = ("index", "pricing", "tabular")
# Where the default learner's agent earns nothing, `load_pretrained` gives the best general one's.
SHIPPED_BY_DEFAULT = {"OneBadReview": "tabular", "RarePraise": "tabular"}


def learner_named(name: str) -> "Learner":
    """The learner of a line of the table. Only now is its module imported."""
    module, _, attribute = LEARNERS[checks.word("--agent", name, list(LEARNERS))].partition(":")
    return getattr(import_module(module), attribute)()


def learner_for(name: str, market: "AnyMarket") -> "Learner":
    """The learner of that name, which is refused if it does not suit the market."""
    learner = learner_named(name)
    if reason := learner.unsuited(market):
        raise checks.InputError(f"--agent: {name} {reason}. Try {default_learner(market)}.")
    return learner


def default_learner(market: "AnyMarket") -> str:
    """The learner that `train` uses on a market, and whose seed 0 ships as a scenario's agent."""
    return DEFAULTS.get((market.kind, bool(market.hides)), DEFAULT)
