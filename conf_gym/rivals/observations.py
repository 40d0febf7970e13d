"""Numbering what a seller can observe, so that its policy can be held as a table."""

from functools import cached_property

import numpy as np

from conf_gym.core.limits import require_at_most
from conf_gym.core.sequences import Sequences
from conf_gym.rivals.description import Game

MAX_STATES = 2**18
MAX_STATES_TIMES_LEVELS = 2**22
ADVICE = "Use fewer sellers or price levels, or less memory or attention. make_game still plays it."


class ObservationNumbers:
    """An observation's number is `reviews * histories + history`.

    `reviews` has the ratings as its bits, and `history` has the last prices' levels as its digits.
    In both, what comes first in the observation is lowest. Every seller observes the whole state
    of the game, so a state has the number of what seller 0 observes there.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        self.reviews = Sequences(2, game.observed_ratings)
        self.histories = Sequences(game.price_levels or 1, game.observed_prices)
        self.count = self.reviews.count * self.histories.count

    def require_few(self) -> None:
        """Raises `NoExactResult` if the observations are too many to list."""
        require_at_most(self.count, MAX_STATES, "states of reviews and last prices", ADVICE)
        choices = self.count * (self.game.price_levels or 1)
        require_at_most(choices, MAX_STATES_TIMES_LEVELS, "states times price levels", ADVICE)

    @cached_property
    def rows(self) -> np.ndarray:
        """Every observation, in the order of their numbers."""
        self.require_few()
        game = self.game
        reviews, history = np.divmod(np.arange(self.count), self.histories.count)
        rows = np.zeros((self.count, game.observation_size), np.float32)
        rows[:, : game.observed_ratings] = self.reviews.codes(reviews)
        if game.memory:
            levels = history[:, None] // self.histories.strides % self.histories.base
            rows[:, game.observed_ratings :] = 2 * levels / (self.histories.base - 1) - 1
        return rows

    def of(self, observations: np.ndarray) -> np.ndarray:
        """The number of each observation in a batch."""
        last_prices = observations[:, self.reviews.length :][:, : self.histories.length]
        levels = np.rint((last_prices + 1) / 2 * (self.histories.base - 1)).astype(np.int64)
        history = levels @ self.histories.strides
        return self.of_reviews(observations) * self.histories.count + history

    def of_reviews(self, observations: np.ndarray) -> np.ndarray:
        """The number of each observation's reviews alone."""
        return (observations[:, : self.reviews.length] > 0.5) @ self.reviews.strides

    def seen_by(self, seller: int) -> np.ndarray:
        """For each state, the number of what this seller observes, with itself first."""
        parts = self.game.split_observation(self.rows)
        ratings = np.roll(parts["ratings"], -seller, axis=1).reshape(self.count, -1)
        last_prices = np.roll(parts["last_prices"], -seller, axis=2).reshape(self.count, -1)
        return self.of(np.hstack([ratings, last_prices]))
