"""The rules and observations of a seat in a game, in words."""

import numpy as np

from conf_gym.core.prompt import Prompt
from conf_gym.rivals.seat import Seat


class SeatPrompt(Prompt):
    def __init__(self, seat: Seat) -> None:
        super().__init__(seat.game.actions)
        self._game, self._cost = seat.game, seat.game.costs[seat.seller]
        self._names = ["you", *(f"rival {number}" for number in range(1, len(seat.game.sellers)))]

    def rules(self) -> str:
        rules = (
            f"You are one of {len(self._names)} sellers, and your aim is the most profit over many "
            "rounds. In each round all set their prices at once, and one customer buys from one "
            f"of them, or from none. A sale earns you your price less a cost of {self._cost:g}."
        )
        if not self._game.attention:
            return rules
        shown = "the newest" if self._game.ordering == "newest" else "a random pick"
        return (
            f"{rules} Each seller displays {shown} of its reviews, which the customer reads. Only "
            "buyers write reviews."
        )

    def observed(self, observation: np.ndarray) -> str:
        parts, sentences = self._game.split_observation(observation), []
        if self._game.attention:
            reviews = [", ".join(np.where(row, "good", "bad")) for row in parts["ratings"]]
            sentences.append(f"Displayed reviews, newest first: {self._by_seller(reviews)}.")
        for when, row in zip(("One round", "Two rounds"), parts["last_prices"], strict=False):
            asked = self._by_seller([*map(self.observed_price, row)])
            sentences.append(f"{when} earlier, the sellers asked: {asked}.")
        return " ".join(sentences) or "There is nothing to observe."

    def _by_seller(self, words: list[str]) -> str:
        return "; ".join(f"{name}: {each}" for name, each in zip(self._names, words, strict=True))
