"""The storefront, in which the agent chooses the product to show, as scoring sees it."""

from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from conf_gym.exact.limits import NoExactResult
from conf_gym.scoring.markets import interface, storefront_log
from conf_gym.scoring.markets.interface import BATCH, BATCH_BYTES, EPISODE
from conf_gym.scoring.markets.storefront_index import best_index
from conf_gym.storefront.batch import bytes_per_storefront
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.bound import Bound, least_bound
from conf_gym.storefront.exact.optimum import OptimalPolicy, episode_optimum
from conf_gym.storefront.exact.policies import StaticPolicy
from conf_gym.storefront.exact.schedule import schedule_value
from conf_gym.storefront.exact.static import static_value
from conf_gym.storefront.exact.tables import table_value

# By default, the runs of a simulation show the policy about this many numbers in all.
NUMBERS_SHOWN = 2**28
FEWEST_RUNS = 16


class StorefrontMarket(interface.ScoredMarket):
    """Its tables are arrays of products, or policies that can be valued as they are."""

    description: Storefront
    default_horizon = EPISODE
    without_long_run = "a storefront, whose optimum and bound are worked out over an episode"
    warm_up_rounds = 0

    def __init__(self, storefront: Storefront) -> None:
        self.description = storefront
        self.observation_space = storefront.observation_space()
        self.action_space = storefront.action_space()
        self.action_meaning = (
            f"{storefront.products} products, {storefront.segments} segments and "
            f"attention {storefront.attention}"
        )

    def list_observations(self, most: int | None = None) -> interface.Observations:
        storefront = self.description
        count = states.count_states(storefront) * storefront.segments
        if most and count > most:
            raise NoExactResult(f"The policy has too many states to ask it about: over {most:,}.")
        return interface.Observations(
            rows=states.all_observations(storefront),
            possible=np.arange(count),
            number=partial(states.observation_numbers, storefront),
        )

    def can_show(self, observations: np.ndarray) -> bool:
        return bool(np.isin(observations, (0, 1)).all())

    def new_batch(self, size: int, streams: slice, extras: Any) -> interface.LoggedBatch:
        return storefront_log.StorefrontLog(self.description, size, streams)

    def batch_size(self, rounds: int) -> int:
        return min(max(BATCH_BYTES // bytes_per_storefront(self.description), 1), BATCH)

    def runs_without_regret(self, rounds: int) -> int:
        runs = NUMBERS_SHOWN // (rounds * self.description.observation_size)
        return min(max(runs, FEWEST_RUNS), BATCH)

    def outcomes(self, log: np.ndarray) -> interface.Outcomes:
        return storefront_log.outcomes_of(self.description, log)

    def table(self, actions: np.ndarray) -> np.ndarray:
        return self.description.checked_actions(actions, (len(actions),), "the policy's actions")

    def own_table(self, policy: Any) -> StaticPolicy | OptimalPolicy | None:
        """A reference policy names the solver's policy that it plays by `as_table`."""
        table = policy.as_table() if hasattr(policy, "as_table") else policy
        return table if type(table) in (StaticPolicy, OptimalPolicy) else None

    def require_exact(self) -> None:
        """A static display can be valued at any size, so nothing is ruled out before the table."""

    def value(self, table: Any, rounds: int | None, episode: int) -> interface.TableValue:
        storefront, rounds = self.description, rounds or episode
        if isinstance(table, StaticPolicy):
            value = static_value(storefront, table.probabilities, rounds)
        elif isinstance(table, OptimalPolicy):
            value = schedule_value(storefront, table, rounds)
        else:
            value = table_value(storefront, table, rounds)
        return interface.TableValue(interface.Averages(*value, None, None))

    def optimum(self, rounds: int | None) -> interface.Optimum:
        if rounds is None:
            raise NoExactResult(f"No long-run optimum is known for {self.without_long_run}.")
        return _optimum(self.description, rounds)


@lru_cache(maxsize=4)
def _optimum(storefront: Storefront, rounds: int) -> interface.Optimum:
    bound = least_bound(storefront, rounds)
    regret = _regret(storefront, bound, rounds)
    with suppress(NoExactResult):
        revenue, policy = episode_optimum(storefront, rounds)
        return interface.Optimum(revenue, True, lambda: (policy, revenue), regret)
    best_policy = cache(partial(best_index, storefront, bound, rounds))
    return interface.Optimum(bound.revenue, False, best_policy, regret)


def _regret(storefront: Storefront, bound: Bound, rounds: int) -> interface.Regret:
    def shortfall(log: np.ndarray, outcomes: interface.Outcomes) -> np.ndarray:
        played = storefront_log.rounds_of(log)
        return bound.revenue - storefront_log.quiet_revenue(storefront, bound, played)

    runs = StorefrontMarket(storefront).runs_without_regret(rounds)
    method = "with noise reduction"
    return interface.Regret(bound.revenue, 0.0, shortfall, runs, method=method)
