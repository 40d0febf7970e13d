"""Following one live seat through its model."""

from typing import Any

from conf_gym.core.tracker import Tracker
from conf_gym.rivals.batch import SeatBatch
from conf_gym.rivals.exact import demand
from conf_gym.rivals.exact.model import SeatModel


class SeatTracker(Tracker):
    """Only free prices need `offer`. The rivals' are then fixed by the state, as just played."""

    model: SeatModel

    def offer(self, batch: SeatBatch, state: int, action: Any) -> tuple[int, float, float]:
        game, seller, prices = batch.game, batch.seller, batch.games.state.prices[:, 0]
        utilities = demand.utilities(game, self.model.states.attractions[state], prices)
        sale = demand.shares(utilities).item(seller)
        return 0, sale, sale * (prices.item(seller) - game.costs.item(seller))
