"""Reference policies, trained agents and benchmark results for conf-gym."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.benchmark.frames import load_curves, load_results
    from baselines.benchmark.sweeping import run_sweep
    from baselines.callback import ExactScoreCallback as ExactScoreCallback
    from baselines.learners.agents import load_agent, load_pretrained
    from baselines.learners.vec_env import MarketVecEnv as MarketVecEnv
    from baselines.policies.reference import (
        Bayesian,
        BestStatic,
        FixedPrice,
        Myopic,
        Optimal,
        ReviewOffsetting,
        UniformRandom,
    )

# ExactScoreCallback and MarketVecEnv are public too, but a star import must not need torch.
__all__ = [
    "Bayesian",
    "BestStatic",
    "FixedPrice",
    "Myopic",
    "Optimal",
    "ReviewOffsetting",
    "UniformRandom",
    "load_agent",
    "load_curves",
    "load_pretrained",
    "load_results",
    "run_sweep",
]

# Loaded on first use, so that the command line starts without SciPy, Numba or torch.
_HOMES = dict.fromkeys(__all__, "policies.reference") | {
    "load_agent": "learners.agents",
    "load_pretrained": "learners.agents",
    "load_results": "benchmark.frames",
    "load_curves": "benchmark.frames",
    "run_sweep": "benchmark.sweeping",
    "MarketVecEnv": "learners.vec_env",
    "ExactScoreCallback": "callback",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"baselines.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'baselines' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(_HOMES)
