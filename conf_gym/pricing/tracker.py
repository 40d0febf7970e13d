"""Following one live pricing market through its model, with no array arithmetic in a step."""

from typing import Any

import numpy as np

from conf_gym.core.sequences import Sequences
from conf_gym.core.tracker import Tracker
from conf_gym.pricing.batch import MarketBatch
from conf_gym.pricing.exact.model import PricingModel
from conf_gym.pricing.quality import Switching


class PricingTracker(Tracker):
    """Reads the state from the observation, and the price and the window from the batch."""

    model: PricingModel

    def offer(self, batch: MarketBatch, state: int, action: Any) -> tuple[int, float, float]:
        price, estimate = batch.state.sale.price.item(), self.model.estimate.item(state)
        sale = batch.market.taste.one_sale(price, estimate)
        return batch.state.display.window.item(), sale, sale * price


class NewestFirstTracker(PricingTracker):
    """Under Newest First the state is the quality and the display, whatever the agent observes."""

    def __init__(self, model: PricingModel) -> None:
        self.model, quality = model, model.market.quality
        displays = Sequences(len(quality.scale), model.market.attention).codes().astype(np.uint8)
        self._states = {codes.tobytes(): state for state, codes in enumerate(displays)}
        self._high_above = quality.mean if isinstance(quality, Switching) else np.inf

    def state(self, batch: MarketBatch, observation: np.ndarray) -> int:
        state = self._states[batch.state.display.codes.tobytes()]
        is_high = batch.state.product.quality.item() > self._high_above
        return state + len(self._states) if is_high else state
