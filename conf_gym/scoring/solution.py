"""`conf_gym.solve`."""

from dataclasses import dataclass
from math import nan
from typing import Any

from conf_gym import meter
from conf_gym.exact.policies.tables import MarketPolicy
from conf_gym.exact.solvers.dispatch import Answer, agree, answer
from conf_gym.scoring.evaluation import EPISODE, LONG_RUN, evaluate
from conf_gym.scoring.source import episode_rounds, market_of

# Where `lower` is simulated, quiet scores need few runs. They use customers that no score does.
RUNS = 512
SEED = 2**63 + 1


@dataclass(frozen=True)
class Solution:
    """The optimal revenue per round or a bound above it, and a policy with SB3's `predict`.

    `lower` is what that policy earns, and `attainable` says that the two agree within 0.01%.
    A policy with memory returns a state, which its next `predict` must be given.
    """

    revenue: float
    policy: MarketPolicy
    attainable: bool
    lower: float = nan


def answer_for(env: Any) -> Answer:
    market = market_of(env)
    return answer(market, episode_rounds(env) if market.drift else None)


@meter.oracle("solve")
def solve(env: Any) -> Solution:
    """The optimum over the env's own actions: in the long run, or else over the env's episode.

    Raises `NoExactResult`, a `ValueError`, where none is known or the states are too many.
    """
    market, best = market_of(env), answer_for(env)
    policy, lower = best.policy(), best.lower
    if lower is None:
        horizon, rounds = (EPISODE, episode_rounds(env)) if market.drift else (LONG_RUN, None)
        lower = evaluate(
            market, policy, horizon=horizon, runs=RUNS, rounds=rounds, seed=SEED
        ).revenue
    attainable = best.attainable or agree(lower, best.revenue)
    return Solution(best.revenue, policy, attainable, min(lower, best.revenue))
