"""One seller's place in a game, against rivals whose policies are fixed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from conf_gym import checks
from conf_gym.core.description import Description, MarketPolicy
from conf_gym.rivals.description import Game
from conf_gym.rivals.observations import ObservationNumbers


@dataclass(frozen=True)
class Seat(Description):
    """A market for one agent, which plays the seller whose entry in `tables` is `None`.

    A seller's *table* is its policy, with an entry for each of its observations or one for all.
    An entry is an action, or else a row with the probability of each price level.
    """

    kind, noun, defaults = "seat", "seat", {"game": None, "tables": None}
    taste = Game.taste

    game: Game
    tables: tuple[tuple[Any, ...] | None, ...]

    @classmethod
    def _from_options(cls, given: Mapping[str, Any]) -> Self:
        if not isinstance(given["game"], Mapping):
            raise checks.refusal("game", given["game"], "a game's options; conf_gym.seat sets it")
        game = Game.parse(given["game"])

        def parse_table(option: str, table: Any) -> tuple[Any, ...] | None:
            if table is None:
                return None
            checked = checked_table(game, table, option)
            return tuple(map(tuple, checked.tolist()) if checked.ndim == 2 else checked.tolist())

        sellers = len(game.sellers)
        tables = checks.items("tables", given["tables"], parse_table, sellers, sellers)
        if tables.count(None) != 1:
            raise checks.refusal("tables", given["tables"], "a list with None for just one seller")
        return cls(game, tables)

    @classmethod
    def against_anyone(cls, game: Game) -> Self:
        """A seat for uses to which the rivals make no difference, such as reading a policy."""
        levels = game.price_levels
        anyone = ((1 / levels,) * levels,) if levels else (0.0,)
        return cls(game, (None, *[anyone] * (len(game.sellers) - 1)))

    @property
    def options(self) -> dict[str, Any]:
        tables = [None if table is None else table.tolist() for table in self.arrays]
        return {"game": self.game.options, "tables": tables}

    @property
    def seller(self) -> int:
        return self.tables.index(None)

    @cached_property
    def arrays(self) -> list[Any]:
        """`tables` as arrays."""
        return [None if table is None else np.array(table) for table in self.tables]

    @property
    def observation_size(self) -> int:
        return self.game.observation_size

    @property
    def observation_space(self) -> spaces.Box:
        return self.game.observation_space

    @property
    def action_space(self) -> spaces.Space[Any]:
        return self.game.action_space


def checked_table(game: Game, table: Any, name: str) -> np.ndarray:
    """A seller's table as an array: flat for actions, or with rows for probabilities."""
    array, count = np.asarray(table), ObservationNumbers(game).count
    shapes = [(length, *row) for length in (1, count) for row in ((), (game.price_levels,))]
    if array.dtype.kind not in "fiu" or array.shape not in shapes:
        allowed = f"an action, or a row of probabilities, for each of the {count:,} observations"
        raise checks.refusal(name, table, allowed)
    if array.ndim == 2:
        return checks.probability_rows(f"a row of {name}", array)
    actions = game.checked_actions(array, array.shape, name)
    return actions.astype(np.int64) if game.price_levels else actions.clip(-1, 1).astype(float)


class SellerPolicy(MarketPolicy):
    """A seller's deterministic policy, from a price for each observation or for its reviews."""

    def __init__(self, game: Game, prices: np.ndarray) -> None:
        self.market, self._numbers = Seat.against_anyone(game), ObservationNumbers(game)
        self._actions = game.nearest_actions(prices)

    def act(self, observations: np.ndarray) -> np.ndarray:
        if len(self._actions) == self._numbers.count:
            return self._actions[self._numbers.of(observations)]
        return self._actions[self._numbers.of_reviews(observations)]

    def as_table(self) -> np.ndarray:
        self._numbers.require_few()
        return self._actions.ravel().repeat(self._numbers.count // len(self._actions))
