"""`conf_gym.solve`: a market's optimum, and the best policy known."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

from conf_gym import meter
from conf_gym.api.evaluation import check_discount, evaluate
from conf_gym.compat.choose_wrappers import choose_wrappers
from conf_gym.compat.envs.effects import effects_of, optimum_behind
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import EPISODE, LONG_RUN, agree
from conf_gym.kinds import scored_market

if TYPE_CHECKING:
    from pandas import DataFrame

# Where `lower` is simulated, control variates make a few runs enough. No score uses this seed.
RUNS = 512
SEED = 2**63 + 1


@runtime_checkable
class HasPriceTable(Protocol):
    """A `ScoredMarket` that can write its best policy as the columns of a table."""

    def price_table(self, policy: Any, discount: float | None) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Solution:
    """What `solve` returns. The optimum lies between `lower` and `revenue`. Print it for a summary.

    Attributes:
        revenue: The optimal revenue per round, or a bound above it.
        policy: The best policy known, with SB3's `predict`, for the observations and actions of
            `env.unwrapped`. One with a memory returns a state, to pass to its next `predict`.
        attainable: Whether `lower` and `revenue` agree within 0.01%.
        lower: What `policy` earns, or minus infinity if wrappers may not let it play.
        note: What wrappers did to the optimum, if anything.

    Example:
        >>> solution = conf_gym.solve("SwitchingQuality")
        >>> round(solution.lower, 4), round(solution.revenue, 4), solution.attainable
        (0.2544, 0.2623, False)
    """

    revenue: float
    policy: Any
    attainable: bool
    lower: float = nan
    note: str = ""
    _market: Any = field(default=None, repr=False, compare=False)
    _rounds: int | None = field(default=None, repr=False, compare=False)
    _discount: float | None = field(default=None, repr=False, compare=False)
    _is_simulated: bool = field(default=False, repr=False, compare=False)  # `lower`, that is

    def __str__(self) -> str:
        over = f"over an episode of {self._rounds:,} rounds" if self._rounds else "in the long run"
        if self._discount is not None:
            over = f"with a discount of {self._discount}"
        what = "The optimum is" if self.attainable else "The optimum is at most"
        lines = [f"{what} {self.revenue:.6g} a round, {over}."]
        if self.lower > -inf:
            earned = f"The best policy found earns {self.lower:.6g}"
            if self.revenue > 0:
                earned += f", {self.lower / self.revenue:.2%} of that"
            lines.append(f"{earned} ({'simulated' if self._is_simulated else 'exact'}).")
        return "\n".join([*lines, self.note]).strip()

    def to_frame(self) -> "DataFrame":
        """Make a table of the best policy's prices, for a person to read.

        Returns:
            A pandas DataFrame, with a row for each group of states that have one best action. It
            starts with the displayed reviews, in the shortest form that settles the action:
            `good_reviews`, or `mean_rating` in the market's own units, or else
            `ratings_in_any_order` or `ratings_newest_first`. A column that starts with `pool_`
            does the same for an observed pool. Then come the `price`, the next `window` if there
            is a choice, the `purchase_rate`, and the `occupancy`, which is the share of rounds.

        Raises:
            NoExactResult: If the best policy is no table of prices, as in a storefront, or where
                it needs a memory.

        Example:
            >>> conf_gym.solve("NarrowTastes").to_frame().round(3)
               good_reviews  price  purchase_rate  occupancy
            0             0 -0.105          0.875        0.5
            1             1  0.805          0.875        0.5
        """
        import pandas as pd

        market = scored_market(self._market)
        if not isinstance(market, HasPriceTable):
            raise NoExactResult(
                f"The best policy of a {self._market.noun} is no table of prices by the reviews. "
                "Play the solution's policy, or study it with diagnose."
            )
        return pd.DataFrame(market.price_table(self.policy, self._discount))


@meter.oracle("solve")
def solve(env: Any, discount: float | None = None) -> Solution:
    """Find the optimum over the env's actions.

    That is the long run's where the market has one, and otherwise the episode's.

    Args:
        env: An env, an id or a dict of options. Behind wrappers, the optimum is over the prices
            that get through, or else it is given as a bound.
        discount: From 0 to below 1, for the discounted revenue a round in place of either.

    Returns:
        A `Solution`, with the optimum or a bound above it, and the best policy known.

    Raises:
        NoExactResult: If neither is known for this market, its states are too many, or the
            discount is above 1 − 1e-8.
        ValueError: If `env` is not a market.

    Example:
        >>> round(conf_gym.solve(gym.make("conf_gym/ReviewPricing-v0")).revenue, 6)
        0.5625
    """
    discount, setup = check_discount(discount), choose_wrappers(env, None)
    market = setup.market
    rounds = setup.rounds if market.without_long_run else None
    best = optimum_behind(market, effects_of(setup), rounds, discount)
    policy, lower = best.best_policy()
    is_simulated = False
    if best.may_be_out_of_reach:
        lower = -inf
    elif lower is None:
        over: dict[str, Any] = {"horizon": EPISODE if rounds else LONG_RUN, "rounds": rounds}
        over = over if discount is None else {"discount": discount}
        score = evaluate(market.description, policy, runs=RUNS, seed=SEED, **over)
        lower, is_simulated = score.revenue, not score.exact
    return Solution(
        revenue=best.revenue,
        policy=policy,
        attainable=not best.may_be_out_of_reach and (best.attainable or agree(lower, best.revenue)),
        lower=min(lower, best.revenue),
        note=" ".join(best.note),
        _market=market.description,
        _rounds=rounds,
        _discount=discount,
        _is_simulated=is_simulated,
    )
