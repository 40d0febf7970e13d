"""A game's states one by one: every seller's reviews, and the last prices."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from conf_gym.rivals.description import Game
from conf_gym.rivals.observations import ObservationNumbers


class States:
    """Each is numbered as seller 0's observation of it. Arrays go by state, and then by seller.

    An *afterstate* is what a round leaves. Under Newest First that is the next state itself. Under
    Random ordering it is only the last prices, and the next state draws fresh reviews.
    """

    def __init__(self, game: Game) -> None:
        self.game, self.numbers = game, ObservationNumbers(game)
        self.count, self.histories = self.numbers.count, self.numbers.histories.count
        self.ratings = game.split_observation(self.numbers.rows)["ratings"].astype(np.int64)
        self.reviews, history = np.divmod(np.arange(self.count), self.histories)
        self.keeps_reviews = game.ordering == "newest" and game.attention > 0

        estimates = game.estimates[self.ratings.sum(axis=2)]
        self.attractions = game.appeals + estimates
        self.overrating = estimates - game.qualities if game.attention else estimates

        quality = game.qualities[:, None]
        of_reviews = np.where(self.ratings, quality, 1 - quality).prod(axis=(1, 2))
        self.first = of_reviews / self.histories
        if self.keeps_reviews:
            self.first_afterstates = self.first
            self.draws = sparse.eye_array(self.count, format="csr")
        else:
            self.first_afterstates = np.full(self.histories, 1 / self.histories)
            self.draws = sparse.csr_array((of_reviews, (history, np.arange(self.count))))

        # The next afterstate is the sum of three terms: this one, each seller's new level times
        # its stride, and `review_shifts` for the seller that is chosen.
        sellers = len(game.sellers)
        self.level_strides = np.zeros(sellers, np.int64)
        self.carried = self.reviews * self.histories if self.keeps_reviews else 0 * history
        if game.memory:
            self.level_strides = self.numbers.histories.strides[:sellers]
            self.carried += history * self.numbers.histories.base**sellers % self.histories

    @cached_property
    def review_shifts(self) -> np.ndarray:
        """[state, seller, rating]: how that seller's new review changes the afterstate's number."""
        if not self.keeps_reviews:
            return np.zeros((self.count, len(self.game.sellers), 1), np.int64)
        attention = self.game.attention
        own = self.ratings @ 2 ** np.arange(attention)
        pushed = (2 * own[:, :, None] + np.arange(2)) % 2**attention
        strides = self.numbers.reviews.strides[::attention] * self.histories
        return (pushed - own[:, :, None]) * strides[:, None]

    @cached_property
    def rating_probabilities(self) -> np.ndarray:
        """[seller, rating], to match `review_shifts`."""
        quality = self.game.qualities[:, None]
        return np.hstack([1 - quality, quality]) if self.keeps_reviews else np.ones_like(quality)

    @cached_property
    def seen_by(self) -> list[np.ndarray]:
        """For each seller, the number of its observation in each state."""
        return [self.numbers.seen_by(seller) for seller in range(len(self.game.sellers))]

    def offers(self, seller: int, table: np.ndarray) -> np.ndarray:
        """A seller's table by state: prices where they are free, else the levels' probabilities."""
        entries = table[self.seen_by[seller] % len(table)]  # one entry may stand for all
        if not self.game.price_levels:
            return self.game.actions.prices.decode(entries)
        if entries.ndim == 2:
            return entries
        return (entries[:, None] == np.arange(self.game.price_levels)).astype(np.float64)


states_of = lru_cache(maxsize=4)(States)
