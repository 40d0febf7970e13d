"""Many copies of a market, from the start of an episode on."""

from typing import Any, NamedTuple

import numpy as np

from conf_gym.core import compiler
from conf_gym.core.batch import Batch
from conf_gym.core.compiler import handle_maker
from conf_gym.pricing import entries
from conf_gym.pricing import reviews as rings
from conf_gym.pricing.description import Market
from conf_gym.pricing.reviews import draw_rating, with_room
from conf_gym.pricing.round import take_quantile
from conf_gym.pricing.rules import Rules, backlog, posterior_quantile, rules_of
from conf_gym.pricing.state import State, empty_state, overwrite


class Opening(NamedTuple):
    """The random numbers that open some markets, a column for each."""

    varied: np.ndarray
    buyers: np.ndarray
    reviews: np.ndarray
    noise: np.ndarray  # for the first display


class MarketBatch(Batch):
    """Copies of a pricing market. `state` also holds the outcome of each one's last round."""

    market: Market
    _PACKED = "_handle", "_new_handle", "_advance", "_one_action", "_one_observation"

    def __init__(self, market: Market, size: int) -> None:
        self.rules = self._first_rules = rules_of(market)
        super().__init__(market, size, self.rules.noise.rows)
        self._quantile = posterior_quantile(market)
        self._observation_shape = (self.size, market.layout.size)
        self._actions = np.zeros((2, self.size))
        self._pool_grows = "pool" in market.windows

    @staticmethod
    def bytes_each(market: Any, rounds: int = 0) -> int:
        remembered = max(market.reach, market.attention, rounds if "pool" in market.windows else 0)
        per_review = 18 if market.self_selection else 2
        return 150 + per_review * remembered + 25 * market.attention + 16 * market.layout.size

    @property
    def episode_rounds(self) -> np.ndarray:
        return self.state.product.round

    @property
    def episode_revenue(self) -> np.ndarray:
        return self.state.sale.revenue

    def _start(self, rng: np.random.Generator, places: np.ndarray) -> None:
        rules, draws = self._first_rules, self._draw_opening(rng, places)
        fresh = first_state(self.market, rules, draws)
        if len(places) == self.size:
            self.rules, self.state = rules, fresh
            self._noise[0], self._most_reviews = draws.noise, self.market.attention
            self._pack()
            self._display_first(self._handle, fresh)
        else:
            self._display_first(self._handle_of(rules, fresh, draws.noise[None]), fresh)
            overwrite(self.state, places, fresh)

    def observe(self) -> np.ndarray:
        observations = np.empty(self._observation_shape, np.float32)
        self._advance(self._handle, entries.OBSERVE, 0, observations)
        return observations

    def step(self, actions: np.ndarray) -> np.ndarray:
        self._actions[: actions.shape[1]] = actions.T
        observations = np.empty(self._observation_shape, np.float32)
        self._play(observations)
        return observations

    def step_one(self, price: float, window: float) -> tuple[np.ndarray, tuple[float, float, bool]]:
        """For a batch of one: the observation, and the reward, the price and whether it sold."""
        self._one_action[0], self._one_action[1] = price, window
        outcome = self._play(self._scratch)
        return self._one_observation.copy(), outcome

    def tally_step(self, actions: np.ndarray, tally: np.ndarray) -> None:
        """Play checked actions, and write the round's sums to `tally`."""
        self._actions[: actions.shape[1]] = actions.T
        no_strides = np.zeros(0, np.int64)
        self.tally_table(np.zeros((0, 0)), (no_strides, no_strides), tally[None])

    def tally_table(
        self, table: np.ndarray, strides: tuple[np.ndarray, np.ndarray], tallies: np.ndarray
    ) -> None:
        """Play a round for each row of `tallies`, with actions from the columns of `table`."""
        room = np.empty(self.size, np.uint32), np.empty(self.size)
        while len(tallies):
            turn = self._next_turn()
            rounds = 1 if self._quantile else min(len(tallies), self._block - turn)
            entries.run_table(self._handle, turn, tallies[:rounds], table, *strides, *room)
            if self._quantile:
                take_quantile(self._quantile, self.rules.ratings, self.state.belief)
            self._turn, tallies = turn + rounds, tallies[rounds:]

    def _play(self, observations: np.ndarray) -> tuple[float, float, bool]:
        """Fills `observations`. Returns the first market's reward, price and sale."""
        turn = self._turn
        if turn < self._block and not self._own:  # the usual case, where a call would show
            self._turn = turn + 1
        else:
            turn = self._next_turn()
        outcome = self._advance(self._handle, entries.SERVE, turn, observations)
        if self._quantile:
            take_quantile(self._quantile, self.rules.ratings, self.state.belief)
        return outcome

    def _display_first(self, handle: Any, fresh: State) -> None:
        unused = np.empty((len(fresh.sale.price), self.market.layout.size), np.float32)
        self._advance(handle, entries.DISPLAY, 0, unused)
        if self._quantile:
            take_quantile(self._quantile, self.rules.ratings, fresh.belief)

    def _draw_opening(self, rng: np.random.Generator, places: np.ndarray) -> Opening:
        draws = draw_opening(self.market, self._first_rules, rng, len(places))
        for column, place in enumerate(places.tolist() if self._own else ()):
            if self._own and place in self._own.rngs:
                own = draw_opening(self.market, self._first_rules, self._own.rngs[place], 1)
                for shared, numbers in zip(draws, own, strict=True):
                    shared[:, column] = numbers[:, 0]
                self._own.restart(place)
        return draws

    def _draw_block(self) -> None:
        super()._draw_block()
        if self._pool_grows:
            self._make_room()

    def _make_room(self) -> None:
        """Grows the rings for the coming block's reviews. A round adds one to a pool at most."""
        storage, pool = self.rules.storage, self.state.pool
        assert storage and pool
        self._most_reviews += self._block
        if self._most_reviews < storage.slots:
            return
        self._most_reviews = int(pool.size.max()) + self._block
        storage, roomy = with_room(storage, pool, self._most_reviews)
        if roomy is not pool:
            self.rules = self.rules._replace(storage=storage)
            self.state = self.state._replace(pool=roomy)
            self._pack()

    def _handle_of(self, rules: Rules, state: State, noise: np.ndarray) -> Any:
        contents = entries.Markets(rules, state, self._actions, self._tastes, noise)
        if not hasattr(self, "_new_handle"):
            self._new_handle = handle_maker(contents)
        return self._new_handle(contents)

    def _pack(self) -> None:
        self._handle = self._handle_of(self.rules, self.state, self._noise)
        if not hasattr(self, "_advance"):
            # For `step_one`, where making an array or indexing one costs a tenth of a step.
            self._scratch = np.empty((1, self.market.layout.size), np.float32)
            self._one_observation = self._scratch[0]
            self._one_action: Any = self._actions.reshape(-1).data
            example = self._handle, entries.SERVE, 0, self._scratch
            self._advance = compiler.for_arguments(entries.advance, *example)


def draw_opening(market: Market, rules: Rules, rng: np.random.Generator, count: int) -> Opening:
    varied = rng.random((3 * (market.vary is not None), count))
    buyers = np.empty((backlog(market) * market.self_selection, count))
    if market.self_selection:
        market.taste.draw(rng, buyers)
    reviews = rng.random((rules.storage.drawn if rules.storage else market.attention, count))
    return Opening(varied, buyers, reviews, rng.random((rules.noise.rows, count)))


def first_state(market: Market, rules: Rules, draws: Opening) -> State:
    """Sets what varies, the first quality and a backlog. The round itself picks the display."""
    state = empty_state(market, rules, draws.noise.shape[1])
    product, pool, display, _, _ = state
    attention, buyers = market.attention, draws.buyers

    level = float(market.quality.distribution @ market.quality.shares)
    low, high = rules.drift.ends if rules.drift else (level, level)
    product.quality[:] = low
    if rules.drift and rules.drift.switch_rate:
        product.quality[draws.noise[rules.noise.switch] < 0.5] = high
    if market.vary:
        product.quality[:], shift, scale = market.vary.at(draws.varied, low)
        if market.vary.moves_tastes:
            product.tastes[:] = shift, scale
            buyers = shift + scale * buyers
    product.first_quality[:] = product.quality

    codes = draw_rating(rules.ratings.cdf, product.quality, draws.reviews)
    display.codes[:], display.buyers[:] = codes[:attention], buyers[:attention]
    if rules.storage and pool:
        pool.size[:] = attention
        pool.positives[:] = rules.ratings.shares[display.codes].cumsum(axis=0)[-1]
        rings.fill(rules.storage, pool, codes, buyers)
    return state
