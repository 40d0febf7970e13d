"""The prices that a policy asks at each mean rating, for figures."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.exact.limits import NoExactResult
from conf_gym.scoring.markets.pricing import table_averages
from conf_gym.scoring.rollouts.recorder import Record, RolloutSpec
from conf_gym.scoring.rollouts.runs import Runs, affordable_runs
from conf_gym.scoring.steps.adapt_policy import adapt_policy
from conf_gym.scoring.steps.choose_wrappers import choose_wrappers
from conf_gym.scoring.steps.play_trial import play_trial
from conf_gym.scoring.steps.tabulate_policy import tabulate_policy

RUNS = 256
MOST_ROUNDS = 2000


class PricesAsked(NamedTuple):
    """An entry for each state of the market, or else for each simulated round."""

    rating: np.ndarray  # the mean of those displayed
    price: np.ndarray
    time: np.ndarray  # its share of the rounds


def prices_asked(env: Any, policy: Any) -> PricesAsked:
    with adapt_policy(choose_wrappers(env, policy), policy) as adapted:
        market, trial = adapted.market, play_trial(adapted)
        try:
            market.require_exact()
            exact = table_averages(tabulate_policy(adapted, trial).table)
        except NoExactResult:
            rounds = min(trial.episodes.longest, MOST_ROUNDS)
            count = affordable_runs(adapted, rounds, RUNS)
            passes = Runs(adapted, trial, RolloutSpec(rounds), count).passes()
            record = Record.joined([record for _, records in passes for record in records])
            outcomes = market.outcomes(record.log)
            assert outcomes.mean_rating is not None
            time = np.full(len(outcomes.price), 1 / len(outcomes.price))
            return PricesAsked(outcomes.mean_rating, outcomes.price, time)
    by_display = market.description.quality.scale[exact.states.displays.codes()].mean(axis=1)
    time = exact.occupancy + 1e-300  # a state never visited still has its price
    return PricesAsked(by_display[exact.states.display], exact.price, time)
