"""`conf_gym.evaluate_game` and `conf_gym.solve_game`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from conf_gym import checks, meter
from conf_gym.api.games import game_of, policies_by_seller, read_tables
from conf_gym.core.limits import NoExactResult
from conf_gym.rivals import wording
from conf_gym.rivals.description import Game
from conf_gym.rivals.exact import equilibrium
from conf_gym.rivals.exact.joint_policy import JointPolicy
from conf_gym.rivals.exact.states import States, states_of
from conf_gym.rivals.seat import SellerPolicy, checked_table

if TYPE_CHECKING:
    from pandas import DataFrame

# The cartel must earn more than competitors by this share of its profit, or Δ is only rounding.
LEAST_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class GameEvaluation:
    """What `evaluate_game` returns. Print it to read the numbers in words.

    A profit is discounted and a round, and the arrays go by seller. A number that cannot be had
    is `None`, and `note` says why.

    Attributes:
        profits: What each seller earns.
        best_profits: The most that each could earn with the game's actions, if it alone changed.
        one_round_gains: What each gains on average by its best deviation for a single round.
        long_run_profits: The limit of each seller's mean profit, with no discount.
        best_responses: The policies that earn `best_profits`.
        exploitability: The sum of best profit less profit (NashConv), as a share of the cartel's
            profit. It is 0 just at a Nash equilibrium.
        profit_gain: Δ, which is 0 if the sellers earn as much in total as competitors, and 1 if
            as much as a cartel.
        long_run_profit_gain: Δ of the long-run profits.
        customer_surplus: What a customer gains on average, at the sellers' true qualities.
        note: What the numbers are over, with any warning.

    Example:
        >>> myopic = conf_gym.solve_game("Duopoly").myopic.policies
        >>> score = conf_gym.evaluate_game("Duopoly", myopic)
        >>> round(score.profit_gain, 3), round(score.exploitability, 3)
        (0.485, 0.555)
    """

    profits: np.ndarray
    best_profits: np.ndarray
    one_round_gains: np.ndarray
    long_run_profits: Any
    best_responses: list[Any] = field(repr=False)
    exploitability: Any
    profit_gain: Any
    long_run_profit_gain: Any
    customer_surplus: float
    note: str
    # Arrays and no models, so that a score stays small.
    _game: Game = field(repr=False)
    _tables: Sequence[np.ndarray] = field(repr=False)
    _long_run: np.ndarray | None = field(repr=False)

    def __str__(self) -> str:
        lines = wording.profit_table({"earns": self.profits, "could earn": self.best_profits})
        lines += wording.two_numbers(self.profit_gain, self.exploitability)
        return "\n".join([*lines, self.note])

    def deviation(self, seller: int = 0, rounds: int = 25) -> "DataFrame":
        """Follow prices and profits after one seller deviates, to see whether it is punished.

        Round 0 is an average round of the long run. In round 1 the seller takes the price that
        earns most in that round alone, and from then on it keeps to its policy again.

        Args:
            seller: The one that deviates.
            rounds: The last round to show.

        Returns:
            A pandas DataFrame with a row for each round from 0, and the exact means `price_0`,
            `profit_0`, `price_1` and so on.

        Raises:
            NoExactResult: If the long run could not be found.
            ValueError: If there is no such seller, or `rounds` is not from 1 to 100,000.

        Example:
            >>> cartel = conf_gym.solve_game("Bertrand").cartel.policies
            >>> paths = conf_gym.evaluate_game("Bertrand", cartel).deviation(rounds=2)
            >>> paths["price_0"].round(2).tolist()
            [1.93, 1.66, 1.93]
        """
        import pandas as pd

        seller = checks.integer("seller", seller, 0, len(self.profits) - 1)
        rounds = checks.integer("rounds", rounds, 1, 100_000)
        if self._long_run is None:
            raise NoExactResult(f"A deviation starts from the long run. {self.note}")
        usual = _joint_policy(self._game, self._tables)
        distribution, rows = self._long_run, []
        for joint in usual, usual.with_myopic(seller), *[usual] * (rounds - 1):
            rows.append(
                np.column_stack([distribution @ joint.prices, distribution @ joint.incomes])
            )
            distribution = joint.advance(distribution)
        names = [f"{name}_{each}" for each in range(len(rows[0])) for name in ("price", "profit")]
        index = pd.RangeIndex(rounds + 1, name="round")
        return pd.DataFrame(np.reshape(rows, (rounds + 1, -1)), index, names)


@dataclass(frozen=True, eq=False)
class GameOutcome:
    """One way in which a game can be played, as `solve_game` gives it.

    Attributes:
        profits: Each seller's, discounted and a round, with free prices.
        long_run_profits: The same with no discount.
        policies: Each seller's, with SB3's `predict`. They take the nearest of the game's actions.

    Example:
        >>> conf_gym.solve_game("Bertrand").competitive.profits.round(4).tolist()
        [0.2229, 0.2229]
    """

    profits: np.ndarray
    long_run_profits: np.ndarray
    policies: list[Any] = field(repr=False)


@dataclass(frozen=True, eq=False)
class GameSolution:
    """What `solve_game` returns. Each outcome is of the game with free prices and no memory.

    Attributes:
        competitive: A Markov perfect equilibrium. There may be others.
        myopic: Each state's Nash equilibrium for one round, as if no later round mattered.
        cartel: The prices that earn the sellers most in total.

    Example:
        >>> print(conf_gym.solve_game("Duopoly"))
                  competitive  myopic  cartel
        seller_0       0.0998  0.1365  0.1756
        seller_1       0.0998  0.1365  0.1756
        total          0.1996  0.2731  0.3511
        Exact discounted profits a round, with free prices.
    """

    competitive: GameOutcome
    myopic: GameOutcome
    cartel: GameOutcome

    def __str__(self) -> str:
        table = wording.profit_table({name: each.profits for name, each in vars(self).items()})
        return "\n".join([*table, "Exact discounted profits a round, with free prices."])


@meter.oracle("solve_game")
def solve_game(game: Any) -> GameSolution:
    """Find how a game ends among competitors, among myopic sellers and under a cartel.

    Args:
        game: A game, as `make_game` takes or returns it.

    Returns:
        A `GameSolution`. Its equilibrium has been checked against exact best responses.

    Raises:
        NoExactResult: If no equilibrium was found, or the sellers show over 12 reviews in all.
        ValueError: If `game` is not one.

    Example:
        >>> solution = conf_gym.solve_game("Underdog")
        >>> solution.competitive.profits.round(3).tolist()
        [0.244, 0.05]
    """
    description = game_of(game)
    states = equilibrium.free_states(description)

    def outcome(joint: JointPolicy) -> GameOutcome:
        long_run = joint.long_run_occupancy(states.first) @ joint.incomes
        policies = [
            SellerPolicy(description, prices[np.argsort(seen)])
            for prices, seen in zip(joint.offers, states.seen_by, strict=True)
        ]
        return GameOutcome(states.first @ joint.profits, long_run, policies)

    solvers = equilibrium.competitive, equilibrium.myopic, equilibrium.cartel
    return GameSolution(*(outcome(solver(states)) for solver in solvers))


@meter.oracle("evaluate_game")
def evaluate_game(
    game: Any, policies: Any, start: Any = None, deterministic: bool = True
) -> GameEvaluation:
    """Score the sellers' policies exactly: what each earns, and what its best response would.

    Args:
        game: A game, as `make_game` takes or returns it.
        policies: A list by seller, a dict by agent, or one policy for all. Each is one that
            `evaluate` takes, with no memory of its own. It is deterministic, or else it states a
            distribution over price levels.
        start: An observation of `seller_0` to start from, by default as an episode starts.
        deterministic: What a model's `predict` is given. False scores its sampled actions.

    Returns:
        A `GameEvaluation`.

    Raises:
        NoExactResult: If a policy is not of that form, or the game has too many states.
        ValueError: If an argument is not allowed, or a policy does not fit the game.

    Example:
        >>> any_level = conf_gym.StochasticPolicy(lambda seen: np.full((len(seen), 15), 1 / 15))
        >>> score = conf_gym.evaluate_game("Bertrand", any_level)
        >>> score.profits.round(4).tolist(), score.best_profits.round(4).tolist()
        ([0.2799, 0.2799], [0.3139, 0.3139])
    """
    description, notes = game_of(game), list[str]()
    by_seller = policies_by_seller(description, policies)
    if any(policy is None for policy in by_seller):
        raise checks.refusal("policies", policies, "a policy for every seller, and never None")
    equilibrium.free_states(description)  # a game that is too large is refused before any reading
    tables = read_tables(description, by_seller, deterministic, notes)
    return evaluate_tables(description, tables, start, notes)


@meter.oracle("evaluate_game")
def evaluate_tables(
    game: Game, tables: Sequence[Any], start: Any = None, notes: Sequence[str] = ()
) -> GameEvaluation:
    """`evaluate_game` for policies that are already tables, as `read_tables` gives them."""
    tables = [checked_table(game, table, "a table") for table in tables]
    joint, sellers = _joint_policy(game, tables), range(len(game.sellers))
    first = _first_states(joint.states, start)
    notes = [f"Exact profits a round, with a discount of {game.discount}.", *notes]
    if game.memory and start is None:
        notes.append("Play starts from random last prices, since no start was given.")
    if not game.price_levels and any((np.abs(table) == 1).all() for table in tables):
        notes.append("A seller asks only an end of the range. Actions, -1 to 1, are no prices.")

    profits, occupancy = first @ joint.profits, joint.occupancy(first)
    responses = [joint.best_response(seller) for seller in sellers]
    best_profits = np.maximum([first @ by_state for _, by_state in responses], profits)
    long_run = long_run_profits = None
    try:
        long_run = joint.long_run_occupancy(first)
        long_run_profits = long_run @ joint.incomes
    except NoExactResult:
        notes.append("These policies settle too slowly for their long run to be found.")

    states = equilibrium.free_states(game)
    first_reviews = np.bincount(joint.states.reviews, first)
    cartel_profit = (first_reviews @ equilibrium.cartel(states).profits).sum()
    exploitability = gain = long_run_gain = None
    if cartel_profit > 1e-9 * game.noise:
        exploitability = float((best_profits - profits).sum() / cartel_profit)
    else:
        notes.append("Not even a cartel makes a profit here, so exploitability has no scale.")
    try:
        gain, long_run_gain = _profit_gains(states, first_reviews, profits, long_run_profits)
        if equilibrium.is_bound_by_range(states):
            notes.append("The price range binds, which changes the scale of the profit gain.")
    except NoExactResult as reason:
        notes.append(f"There is no profit gain. {reason}")

    return GameEvaluation(
        profits=profits,
        best_profits=best_profits,
        one_round_gains=np.array([occupancy @ joint.one_round_gains(each) for each in sellers]),
        long_run_profits=long_run_profits,
        best_responses=[joint.models[each].policy(responses[each][0]) for each in sellers],
        exploitability=exploitability,
        profit_gain=gain,
        long_run_profit_gain=long_run_gain,
        customer_surplus=float(occupancy @ joint.choices[0].surplus),
        note=" ".join(notes),
        _game=game,
        _tables=tables,
        _long_run=long_run,
    )


def _joint_policy(game: Game, tables: Sequence[np.ndarray]) -> JointPolicy:
    states = states_of(game)
    return JointPolicy(states, [states.offers(*each) for each in enumerate(tables)])


def _first_states(states: States, start: Any) -> np.ndarray:
    """The distribution of the first state, which is certain if the user named one."""
    if start is None:
        return states.first
    observation, rows = np.asarray(start), states.numbers.rows
    if observation.dtype.kind in "fiub" and observation.shape == rows.shape[1:]:
        is_start = np.abs(rows - observation).max(axis=1) < 1e-4
        if is_start.sum() == 1:
            return is_start.astype(np.float64)
    allowed = f"an observation that seller_0 can have, such as {rows[-1].tolist()}"
    raise checks.refusal("start", start, allowed)


def _profit_gains(
    states: States, first: np.ndarray, profits: np.ndarray, long_run_profits: np.ndarray | None
) -> tuple[float, float | None]:
    """Δ, with the discount and in the long run."""
    if len(profits) == 1:
        raise NoExactResult("A lone seller is its own cartel.")
    ends = equilibrium.competitive(states), equilibrium.cartel(states)

    def gain(own: np.ndarray, competitive: np.ndarray, cartel: np.ndarray) -> float | None:
        gap = cartel.sum() - competitive.sum()
        is_wide = gap > LEAST_GAP * abs(cartel.sum())
        return float((own.sum() - competitive.sum()) / gap) if is_wide else None

    if (discounted := gain(profits, *(first @ end.profits for end in ends))) is None:
        raise NoExactResult("A cartel earns hardly more than competitors here.")
    if long_run_profits is None:
        return discounted, None
    long_runs = (end.long_run_occupancy(first) @ end.incomes for end in ends)
    return discounted, gain(long_run_profits, *long_runs)
