"""A market where bad reviews linger, as a Gymnasium benchmark with a known optimum.

Importing the package registers its scenarios. The model is that of Baek, Dinev and Lykouris,
"Social Learning with Limited Attention: Negative Reviews Persist under Newest First".
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from conf_gym.families import draw_market
from conf_gym.scenarios import GAMES, SCENARIOS, STOREFRONTS, register_scenarios, require_gymnasium

if TYPE_CHECKING:
    from conf_gym import theory
    from conf_gym.api.diagnosis import Diagnosis, diagnose
    from conf_gym.api.evaluation import Evaluation, evaluate
    from conf_gym.api.game_scores import evaluate_game, solve_game
    from conf_gym.api.games import make_game, seat
    from conf_gym.api.markets import read_market, register
    from conf_gym.api.mdp import MDP, to_mdp
    from conf_gym.api.simulation import Simulation, simulate
    from conf_gym.api.solution import Solution, solve
    from conf_gym.compat.policies.sampling import StochasticPolicy
    from conf_gym.core.limits import NoExactResult
    from conf_gym.offline.collection import collect
    from conf_gym.offline.logs import Logs
    from conf_gym.offline.tasks import OfflineTask, draw_task
    from conf_gym.wrappers.regret import RecordRegret
    from conf_gym.wrappers.text import TextMarket

__version__ = "0.5.0"
__all__ = [
    "GAMES",
    "MDP",
    "SCENARIOS",
    "STOREFRONTS",
    "Diagnosis",
    "Evaluation",
    "Logs",
    "NoExactResult",
    "OfflineTask",
    "RecordRegret",
    "Simulation",
    "Solution",
    "StochasticPolicy",
    "TextMarket",
    "collect",
    "diagnose",
    "draw_market",
    "draw_task",
    "evaluate",
    "evaluate_game",
    "make_game",
    "read_market",
    "register",
    "seat",
    "simulate",
    "solve",
    "solve_game",
    "theory",
    "to_mdp",
]

# Loaded on first use, so that registering the ids costs neither SciPy's import nor Numba's.
_HOMES = {
    "NoExactResult": "core.limits",
    "read_market": "api.markets",
    "register": "api.markets",
    "Evaluation": "api.evaluation",
    "evaluate": "api.evaluation",
    "Simulation": "api.simulation",
    "simulate": "api.simulation",
    "Solution": "api.solution",
    "solve": "api.solution",
    "make_game": "api.games",
    "seat": "api.games",
    "evaluate_game": "api.game_scores",
    "solve_game": "api.game_scores",
    "MDP": "api.mdp",
    "to_mdp": "api.mdp",
    "Diagnosis": "api.diagnosis",
    "diagnose": "api.diagnosis",
    "StochasticPolicy": "compat.policies.sampling",
    "collect": "offline.collection",
    "Logs": "offline.logs",
    "OfflineTask": "offline.tasks",
    "draw_task": "offline.tasks",
    "RecordRegret": "wrappers.regret",
    "TextMarket": "wrappers.text",
}


def __getattr__(name: str) -> Any:
    if name in ("market", "theory"):
        return import_module(f"conf_gym.{name}")
    if name in _HOMES:
        return getattr(import_module(f"conf_gym.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'conf_gym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


require_gymnasium()
register_scenarios()
