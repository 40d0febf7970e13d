"""What a policy that goes by the rounds left earns over an episode of a small storefront."""

import numpy as np

from conf_gym.storefront.description import Storefront
from conf_gym.storefront.exact import states
from conf_gym.storefront.exact.optimum import OptimalPolicy
from conf_gym.storefront.exact.tables import EpisodeValue


def schedule_value(storefront: Storefront, policy: OptimalPolicy, rounds: int) -> EpisodeValue:
    """The law of the state is carried forward, so this also checks the backward induction."""
    count, segments = states.count_states(storefront), storefront.segments
    states.require_few_updates(count * segments * storefront.products, rounds)
    chances = states.chances_by_state(storefront) * storefront.segment_law[:, None]
    after_bad, after_good = (states.states_after_sale(storefront, rating) for rating in (0, 1))
    numbers = np.arange(count * segments)
    state, segment = np.divmod(numbers, segments)
    law, revenue, sales = states.first_state_law(storefront), 0.0, 0.0
    changes = policy.changing_rounds()
    for played in range(rounds):
        if played in changes:
            product = policy.choose(numbers, played)
            chance, price = chances[product, segment, state], np.take(storefront.prices, product)
            quality = np.take(storefront.qualities, product)
            if_bad, if_good = after_bad[product, state], after_good[product, state]
        sold = chance * law[state]
        revenue, sales, praised = revenue + sold @ price, sales + sold.sum(), sold * quality
        law += np.bincount(if_good, praised, count) + np.bincount(if_bad, sold - praised, count)
        law -= sold.reshape(count, segments).sum(axis=1)
    return EpisodeValue(float(revenue / rounds), float(sales / rounds))
