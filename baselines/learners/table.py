"""The learners by name. Commands, storage and publishing know them from this table alone."""

from collections.abc import Mapping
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
# Those for games, whose `learn` takes a game's id and returns a policy for each seller.
GAME_LEARNERS = {
    "q-learning": "baselines.learners.games.q_learning:QLearning",
    "ppo": "baselines.learners.games.ppo:IndependentPpo",
    "ppo-gamma0": "baselines.learners.games.ppo:IndependentPpoWithoutLookahead",
    "uniform": "baselines.learners.games.uniform:Uniform",
}
# The table for each kind of market that has its own.
TABLES = {"game": GAME_LEARNERS}
# What `benchmark` runs unless it is told otherwise.
DEFAULT = "ppo"
# What `train` prefers to that, by the kind of market and whether memory pays in it.
DEFAULTS = {("pricing", True): "recurrent-ppo", ("storefront", False): "shared-ppo"}
# Their seed 0 ships for each scenario on which they are published, beside the default learner's.
ALSO_SHIPPED = ("index", "pricing", "tabular")
# Where the default learner's agent earns nothing, `load_pretrained` gives the best general one's.
SHIPPED_BY_DEFAULT = {"OneBadReview": "tabular", "RarePraise": "tabular"}


def learner_named(name: str, table: Mapping[str, str] = LEARNERS) -> "Learner":
    """The learner of a line of the table. Only now is its module imported."""
    module, _, attribute = table[checks.word("--agent", name, list(table))].partition(":")
    return getattr(import_module(module), attribute)()


def learner_for(name: str, market: "AnyMarket") -> "Learner":
    """The learner of that name, which is refused if it does not suit the market."""
    learner = learner_named(name, TABLES.get(market.kind, LEARNERS))
    if reason := learner.unsuited(market):
        raise checks.InputError(f"--agent: {name} {reason}. Try {default_learner(market)}.")
    return learner


def storage_table() -> dict[str, str]:
    """The learners that a stored agent may name. A name in two tables means that of `LEARNERS`."""
    return LEARNERS | {name: GAME_LEARNERS[name] for name in GAME_LEARNERS if name not in LEARNERS}


def default_learner(market: "AnyMarket") -> str:
    """The learner that `train` uses on a market, and whose seed 0 ships as a scenario's agent."""
    return DEFAULTS.get((market.kind, bool(market.hides)), DEFAULT)
