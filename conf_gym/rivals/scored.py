"""A seat in a game, as scoring sees it. Its revenue is the seated seller's profit."""

from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from conf_gym.checks import InputError
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import (
    ROUNDING,
    Averages,
    DistributionsAt,
    LoggedBatch,
    Observations,
    Optimum,
    Outcomes,
    ScoredMarket,
    TableValue,
)
from conf_gym.rivals.batch import SeatBatch
from conf_gym.rivals.description import Game
from conf_gym.rivals.exact import demand
from conf_gym.rivals.exact.joint_policy import JointPolicy
from conf_gym.rivals.exact.model import SeatModel
from conf_gym.rivals.exact.states import states_of
from conf_gym.rivals.observations import ObservationNumbers
from conf_gym.rivals.seat import Seat, SellerPolicy, checked_table
from conf_gym.rivals.tracker import SeatTracker
from conf_gym.scoring.values import episode_loss, optimal_values


def refuse_game(game: Game) -> NoReturn:
    """A whole game has no one agent to score."""
    raise InputError(
        "env: this is a game between sellers. Use evaluate_game and solve_game, or conf_gym.seat "
        "for one seller's own env."
    )


class ScoredSeat(ScoredMarket):
    """Its tables are those of `Seat`."""

    description: Seat
    warm_up_rounds = 1000

    def __init__(self, seat: Seat) -> None:
        super().__init__(seat)
        self._game = game = seat.game
        self._numbers, prices = ObservationNumbers(game), game.actions.prices
        self.action_meaning = (
            f"a game of {len(game.sellers)} sellers, attention {game.attention}, memory "
            f"{game.memory} and {prices.count or 'free'} prices from {prices.low} to {prices.high}"
        )

    def list_observations(self, most: int | None = None) -> Observations:
        if most and self._numbers.count > most:
            raise NoExactResult(f"The policy has too many states to ask it about: over {most:,}.")
        rows = self._numbers.rows
        return Observations(rows, np.arange(len(rows)), self._numbers.of)

    def can_show(self, observations: np.ndarray) -> bool:
        if not super().can_show(observations):
            return False
        return np.allclose(
            self._numbers.rows[self._numbers.of(observations)], observations, 0, 1e-4
        )

    def new_batch(self, size: int, streams: slice, extras: Any) -> LoggedBatch:
        return SeatLog(self.description, size, streams)

    def outcomes(self, log: np.ndarray) -> Outcomes:
        game, seller = self._game, self.description.seller
        reviews, prices, (reward, chosen) = np.split(log, [len(game.sellers), -2])
        good = np.bitwise_count(reviews.astype(np.int64)).T
        estimates = game.estimates[good]
        utilities = demand.utilities(game, game.appeals + estimates, prices.T)
        shares = demand.shares(utilities)

        def surplus() -> np.ndarray:
            overrating = estimates - game.qualities if game.attention else estimates
            return game.noise * demand.log_total_odds(utilities) - (shares * overrating).sum(axis=1)

        margin = prices[seller] - game.costs[seller]
        rating = good[:, seller] / game.attention if game.attention else None
        return Outcomes(
            reward, chosen == seller, shares[:, seller], margin, rating, surplus=surplus
        )

    def table(self, actions: np.ndarray) -> np.ndarray:
        return checked_table(self._game, actions[:, 0], "the policy's actions")

    def random_table(self, distributions_at: DistributionsAt) -> np.ndarray:
        if not (levels := self._game.price_levels):
            raise NoExactResult("The policy is a distribution over free prices.")
        stated = distributions_at(np.arange(self._numbers.count))
        played = self._game.checked_actions(stated.action_set, (len(stated.action_set),), "actions")
        table = np.zeros((levels, self._numbers.count))
        np.add.at(table, played.astype(np.int64), stated.probabilities.T)
        return checked_table(self._game, table.T, "the policy's distribution")

    def own_table(self, policy: Any) -> np.ndarray | None:
        return policy.as_table() if isinstance(policy, SellerPolicy) else None

    def act_alike(self, observations: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
        return np.allclose(first, second, 0, ROUNDING)

    def value(self, table: np.ndarray, rounds: int | None, episode: int) -> TableValue:
        model = self.model()
        choices = model.choices(table)
        if rounds:
            occupancy = episode_loss(model, choices, rounds).occupancy
        else:
            offers = _offers(self.description)
            offers[model.seller] = model.states.offers(model.seller, table)
            occupancy = JointPolicy(model.states, offers).long_run_occupancy(model.states.first)
        measures = choices.income, choices.sales.sum(axis=1), choices.surplus, model.mean_rating
        means = (None if each is None else float(occupancy @ each) for each in measures)
        return TableValue(Averages(*means))  # type: ignore[arg-type]

    def model(self) -> SeatModel:
        return _model(self.description)

    def tracker(self) -> SeatTracker:
        return SeatTracker(self.model())

    def optimum(self, rounds: int | None) -> Optimum:
        model = self.model()
        if rounds is None:
            best = optimal_values(model, None)
        else:
            best = episode_loss(model, model.best(model.first_margins()), rounds).best
        # An episode's optimal policy changes as its end comes near, and this is its first round's.
        earned = None if rounds else float(best.revenue)
        return Optimum(float(best.revenue), True, lambda: (model.policy(best.choices), earned))


def _offers(seat: Seat) -> list[Any]:
    states = states_of(seat.game)
    return [
        None if table is None else states.offers(rival, table)
        for rival, table in enumerate(seat.arrays)
    ]


@lru_cache(maxsize=2)
def _model(seat: Seat) -> SeatModel:
    return SeatModel(states_of(seat.game), seat.seller, _offers(seat))


class _CheckedBatch(SeatBatch):
    """With no env around it, nothing else would refuse an action that is no price level."""

    def step(self, actions: np.ndarray) -> np.ndarray:
        flat = self.game.checked_actions(actions.ravel(), (self.size,), "the policy's actions")
        return super().step(flat)


class SeatLog(LoggedBatch):
    """Its rows are each seller's reviews, each seller's price, the reward and the chosen seller."""

    batch: SeatBatch

    def __init__(self, seat: Seat, size: int, streams: slice) -> None:
        self.batch, self._streams = _CheckedBatch(seat, size), streams

    def reset(self, rng: np.random.Generator, which: np.ndarray | None) -> None:
        self.batch.reset(rng, which)

    def before_round(self) -> list[np.ndarray]:
        return [self.batch.games.state.reviews[:, self._streams]]

    def after_round(self) -> list[np.ndarray]:
        state = self.batch.games.state
        rows = state.prices, state.rewards[None, self.batch.seller], state.chosen[None]
        return [each[:, self._streams] for each in rows]
