"""The most that a small storefront can earn over an episode, by backward induction."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym import checks
from conf_gym.core.description import MarketPolicy
from conf_gym.core.limits import MAX_ROUNDS
from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states

# An action is replaced only by one that is better by this share of a round's best revenue.
# Otherwise rounding would swap equal products in every round, and each swap would be stored.
TOLERANCE = 1e-10


class OptimalPolicy(MarketPolicy):
    """The best product for each observation and number of rounds left, with SB3's `predict`.

    It counts the rounds in `predict`'s state. Past the episode's end, or if the state is never
    passed back, it plays as in the first round, when the end is furthest away.

    A table for each round could take gigabytes, so it stores only where the action changes:
    `actions[k]` holds from `keys[k]`, which is an observation's number times `rounds`, plus the
    rounds still to come after the present one.
    """

    market: Storefront
    needs_memory = True

    def __init__(
        self, market: Storefront, rounds: int, keys: np.ndarray, actions: np.ndarray
    ) -> None:
        self.market, self.rounds = market, rounds
        order = np.argsort(keys)
        self._keys, self._actions = keys[order], actions[order]

    def choose(self, numbers: np.ndarray, played: Any) -> np.ndarray:
        """The products for the observations of these numbers, after `played` rounds."""
        to_come = self.rounds - 1 - np.where(played < self.rounds, played, 0)
        places = np.searchsorted(self._keys, numbers * self.rounds + to_come, side="right") - 1
        return self._actions[places].astype(np.int64)

    def changing_rounds(self) -> set[int]:
        """The numbers of rounds played at which `choose` may begin to answer otherwise."""
        return {0, *(self.rounds - np.unique(self._keys % self.rounds)).tolist()}

    def act(self, observations: np.ndarray) -> np.ndarray:
        """The products for an episode's first round."""
        return self.predict(observations)[0]

    def as_table(self) -> "OptimalPolicy":
        return self

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, tuple[np.ndarray]]:
        """The best products, and a state with one array: the rounds that each env has played."""
        observations = self._checked(observation)
        played = np.zeros(len(observations), np.int64) if state is None else np.asarray(state[0])
        if played.shape != (len(observations),):
            raise checks.refusal("state", state, "None, or what the last call returned")
        if episode_start is not None:
            played = np.where(np.ravel(episode_start), 0, played)
        actions = self.choose(states.observation_numbers(self.market, observations), played)
        return actions if np.ndim(observation) == 2 else actions[0], (played + 1,)


class EpisodeOptimum(NamedTuple):
    revenue: float  # the expected mean over the episode's rounds
    policy: OptimalPolicy


def episode_optimum(storefront: Storefront, rounds: int) -> EpisodeOptimum:
    """The optimum and its policy. Raises `NoExactResult` at once if they would take too long."""
    rounds = checks.integer("rounds", rounds, 1, MAX_ROUNDS)
    count, segments = states.count_states(storefront), storefront.segments
    states.require_few_updates(count * segments * storefront.products, rounds)
    probabilities = states.by_state(storefront, storefront.sale_probabilities)
    after_bad, after_good = (states.states_after_sale(storefront, rating) for rating in (0, 1))
    prices, quality = np.array([storefront.prices, storefront.qualities])[:, :, None]
    tolerance = TOLERANCE * (probabilities * prices[:, None]).max()

    values = np.zeros(count)  # by state: the revenue of the rounds to come
    gains = np.empty_like(probabilities)  # [i, s, state]: what showing i adds to that
    pairs = np.arange(segments * count)  # of a segment and a state
    chosen = pairs.copy()  # where each pair's action stands in `gains`
    keys, actions = [], []
    for to_come in range(rounds):
        after_sale = (1 - quality) * values.take(after_bad) + quality * values.take(after_good)
        np.multiply(probabilities, (prices + after_sale - values)[:, None], out=gains)
        best = gains.max(axis=0)
        values += storefront.segment_distribution @ best

        changed = pairs[best.ravel() > gains.take(chosen) + tolerance] if to_come else pairs
        if len(changed):
            products = gains.reshape(-1, len(pairs))[:, changed].argmax(axis=0)
            chosen[changed] = products * len(pairs) + changed
            segment, state = np.divmod(changed, count)
            keys.append((state * segments + segment) * rounds + to_come)
            actions.append(products.astype(np.uint8))

    policy = OptimalPolicy(storefront, rounds, np.concatenate(keys), np.concatenate(actions))
    return EpisodeOptimum(float(states.first_distribution(storefront) @ values / rounds), policy)
