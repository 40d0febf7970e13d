"""`conf_gym.evaluate`, and what figures need besides a score."""

import textwrap
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conf_gym import checks, meter
from conf_gym.compat.envs.stack import episode_rounds, market_of
from conf_gym.compat.player import player_of
from conf_gym.core.limits import MAX_ROUNDS, MAX_RUNS, NoExactResult
from conf_gym.core.scored import (
    DISCOUNTED,
    EPISODE,
    HORIZONS,
    LONG_RUN,
    Profile,
    ScoredMarket,
    agree,
    rounds_that_count,
)
from conf_gym.kinds import scored_market
from conf_gym.scoring.estimate import LONG_RUN_ROUNDS, WEIGHT_LEFT_OUT, Score, score_by_simulation
from conf_gym.scoring.player import LONGEST_EPISODE, Player, RolloutSpec, SimulationSize
from conf_gym.scoring.values import discounted_averages

STUCK_ROUNDS = 100  # a market with a sale in fewer is not stuck, however short its episodes
STUCK_RUNS = 256  # at most, for what an episode earns in a stuck market

_EXACT_LONG_RUN = "Exact long-run averages."
_OVER = {LONG_RUN: "in the long run", EPISODE: "over an episode", DISCOUNTED: "with a discount"}


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` returns: a policy's averages per round, beside the optimum.

    Attributes:
        revenue: What the policy earns a round.
        stderr: The standard error of `revenue`, which is 0 if the score is exact.
        exact: Whether the averages were worked out with no sampling.
        optimum: The most that any policy earns over the same horizon, or a bound above that.
            It is `None` where neither is known.
        attainable: False if `optimum` is only a bound.
        fraction_of_optimum: `revenue` over `optimum`, or `None` unless that is positive.
        purchase_rate: The share of customers who buy.
        mean_rating: The mean of the displayed ratings. It is `None` in a storefront.
        belief_error: The mean squared gap between the customers' estimate and the true quality.
            It is `None` in a storefront.
        note: How the score was found and why, with any warning. Read it when a score surprises you.
        horizon: `"long-run"`, `"episode"` or `"discounted"`.
        customer_surplus: What a customer gains on average, at the product's true quality. It can
            be negative, since reviews mislead, and is `None` for a taste with no mean.

    Example:
        >>> env = gym.make("conf_gym/WeakPrior-v0")
        >>> score = conf_gym.evaluate(env, baselines.Myopic(env))
        >>> round(score.revenue, 4), round(score.optimum, 4), score.note
        (0.1983, 0.25, 'Exact long-run averages.')
        >>> print(score)
        Revenue: 0.1983 a round in the long run (exact)
        Share:   79.3% of the optimum, 0.25
    """

    revenue: float
    stderr: float
    exact: bool
    optimum: float | None
    attainable: bool
    fraction_of_optimum: float | None
    purchase_rate: float
    mean_rating: float | None
    belief_error: float | None
    note: str
    horizon: str = LONG_RUN
    customer_surplus: float | None = None

    def __str__(self) -> str:
        how = "exact" if self.exact else "simulated"
        if not self.exact and np.isfinite(self.stderr):
            how += f", standard error {self.stderr:.2g}"
        best = "the optimum" if self.attainable else "an upper bound on the optimum"
        if self.optimum is None:
            share = "unknown, since no optimum is known"
        elif self.fraction_of_optimum is None:
            share = f"none, since {best} is {self.optimum:.4g}"
        else:
            share = f"{self.fraction_of_optimum:z.1%} of {best}, {self.optimum:.4g}"
        lines = [f"Revenue: {self.revenue:z.4g} a round {_OVER[self.horizon]} ({how})"]
        lines.append(f"Share:   {share}")
        note = self.note.removeprefix(_EXACT_LONG_RUN).strip()
        lines += textwrap.wrap(note, 88, initial_indent="Note:    ", subsequent_indent=" " * 9)
        return "\n".join(lines)


@meter.oracle("evaluate")
def evaluate(
    env: Any,
    policy: Any,
    *,
    method: str = "auto",
    horizon: str | None = None,
    runs: int | None = None,
    rounds: int | None = None,
    seed: int = 0,
    discount: float | None = None,
    deterministic: bool = True,
) -> Evaluation:
    """Score a policy: what it earns at the market, through the env's wrappers and its model's own.

    The score is exact if the market is finite and stationary, and the action that reaches it, or
    its stated distribution, depends on the market's observation alone. Otherwise it is simulated.
    The env and the policy are left as they were, or else `note` says what was not. If the policy's
    calls will take over ten seconds, a line on stderr says so early.

    Args:
        env: An env, single or vector and with any wrappers, or an id, or a dict of options.
        policy: Anything with SB3's `predict`, a torch module, or a function of observations.
        method: `"auto"`, `"simulate"` to simulate in any case, or `"exact"` to raise instead.
        horizon: `"long-run"` or `"episode"`. The default is the long run where the market has one.
        runs: How many runs a simulation averages. The default depends on the policy's speed.
            With `runs`, the policy is asked about at most ten times `runs` × `rounds` observations,
            or 1,000. A score whose exactness takes more to check is simulated.
        rounds: The length of a run. In the long run, it follows a warm-up. Over an episode, it
            replaces the episode's length.
        seed: For a simulation's customers. A policy's own randomness is its own to seed.
        discount: From 0 to below 1. Each round then weighs this much of the one before, in a run
            that never ends. It takes the place of `horizon` and `rounds`.
        deterministic: What a model's `predict` is given. False scores its sampled actions.

    Returns:
        An `Evaluation`, with the revenue, its standard error and the optimum.

    Raises:
        NoExactResult: If `method` is `"exact"`, and no exact score can be had.
        ValueError: If an argument is not allowed, or the policy does not fit the env.

    Example:
        >>> env = gym.make("conf_gym/ReviewPricing-v0")
        >>> score = conf_gym.evaluate(env, lambda ratings: ratings / 2 - 5 / 8)
        >>> round(score.fraction_of_optimum, 6), score.exact
        (1.0, True)
    """
    checks.word("method", method, ["auto", "exact", "simulate"])
    runs, rounds, seed = check_size(runs, rounds, seed)
    if (discount := check_discount(discount)) is not None and rounds:
        raise checks.refusal("discount", discount, "left out if rounds are given")
    horizon = check_horizon(scored_market(market_of(env)), horizon, discount)
    size = None if method == "exact" else given_size(env, runs, rounds, horizon, discount)
    with player_of(env, policy, checks.flag("deterministic", deterministic), size) as player:
        horizon = horizon or _default_horizon(player, method)
        score, reason = None, "Simulation was asked for."
        if method != "simulate":
            try:
                score = _exact_score(player, horizon, rounds, discount, runs)
            except NoExactResult as obstacle:
                if method == "exact":
                    raise
                reason = str(obstacle)
        if score is None:
            score = score_by_simulation(player, horizon, runs, rounds, seed, reason, discount)
            if horizon == LONG_RUN:
                score = _noting_no_sales(score, player, may_play_more=size is None)
        return _evaluation(score, horizon, [note for note in player.notes if note != reason])


def given_size(
    env: Any, runs: int | None, rounds: int | None, horizon: Any, discount: float | None = None
) -> SimulationSize | None:
    """Give the size that limits a policy's calls, which the user sets by giving `runs`."""
    if runs is None:
        return None
    if rounds is not None:
        return SimulationSize(runs, rounds, is_length_given=True)
    market = scored_market(market_of(env))
    if discount is not None:
        rounds = rounds_that_count(discount, WEIGHT_LEFT_OUT)
    elif (horizon or market.default_horizon) == EPISODE:
        rounds = episode_rounds(env)
    else:
        rounds = market.warm_up_rounds + LONG_RUN_ROUNDS
    return SimulationSize(runs, rounds, is_length_given=False)


def check_size(runs: Any, rounds: Any, seed: Any) -> tuple[int | None, int | None, int]:
    return (
        None if runs is None else checks.integer("runs", runs, 1, MAX_RUNS),
        None if rounds is None else checks.integer("rounds", rounds, 1, MAX_ROUNDS),
        checks.seed("seed", seed),
    )


def check_discount(discount: Any) -> float | None:
    if discount is not None and checks.probability("discount", discount) == 1:
        raise checks.refusal(
            "discount", discount, "below 1, or left out for the undiscounted score"
        )
    return None if discount is None else float(discount)


def check_horizon(market: ScoredMarket, horizon: Any, discount: float | None) -> str | None:
    """Give the horizon that the arguments set, or `None` if they leave it to the market."""
    if horizon is None:
        return None if discount is None else DISCOUNTED
    if (
        checks.word("horizon", horizon, list(HORIZONS), "None") == LONG_RUN
        and market.without_long_run
    ):
        raise checks.refusal("horizon", horizon, f"'episode' for {market.without_long_run}")
    if discount is not None:
        raise checks.refusal("discount", discount, "left out if a horizon is given")
    return horizon


def default_horizon(env: Any) -> str:
    return scored_market(market_of(env)).default_horizon


def known_optimum(env: Any, horizon: str | None = None) -> tuple[float | None, bool]:
    """Give the optimum, or `None` if it is not known, and whether it can be attained."""
    market = scored_market(market_of(env))
    is_episode = (horizon or market.default_horizon) == EPISODE
    best = market.known_optimum(episode_rounds(env) if is_episode else None)
    return (best.revenue, best.attainable) if best else (None, False)


def profile(env: Any, policy: Any) -> Profile:
    """Find where the policy spends its rounds, and at what prices. It is played as for a score."""
    with player_of(env, policy) as player:
        market = player.market
        with suppress(NoExactResult):
            return market.table_profile(lambda: player.table(LONG_RUN, None))
        most, rounds = market.figure_size(player.episodes.longest)
        runs = player.runs(RolloutSpec(rounds), player.affordable_runs(rounds, most))
        return market.profile(record.log for _, records in runs.passes() for record in records)


def _default_horizon(player: Player, method: str) -> str:
    """One of our own tables ignores an observed time, so it has a long run where the market has."""
    has_long_run = player.own_table is not None and not player.market.without_long_run
    return LONG_RUN if has_long_run and method != "simulate" else player.market.default_horizon


def _exact_score(
    player: Player, horizon: str, rounds: int | None, discount: float | None, runs: int | None
) -> Score:
    market, longest, table = player.market, player.episodes.longest, player.table(horizon, rounds)
    if discount is not None:
        averages = discounted_averages(market, table, discount)
        note = f"Exact averages, with a discount of {discount}."
        return Score(averages, None, player.optimum(None, discount), note)
    if horizon == LONG_RUN:
        rounds, note = None, _EXACT_LONG_RUN
    else:
        rounds = rounds or longest
        note = f"Exact averages over an episode of {rounds:,} rounds."
    averages, stuck = market.value(table, rounds, longest)
    if stuck:
        note += f" {stuck} {_episode_note(player, table, runs)}"
    return Score(averages, None, player.optimum(rounds), note)


def _noting_no_sales(score: Score, player: Player, may_play_more: bool) -> Score:
    """Tell of a stuck market, which in a simulated long run shows only by its lack of sales."""
    rounds = player.episodes.longest
    if score.averages.purchase_rate * max(rounds, STUCK_ROUNDS) >= 1:
        return score
    episode = 'Try horizon="episode".'
    if may_play_more and rounds <= LONGEST_EPISODE:
        episode = _episode_note(player, None, None)
    return score._replace(
        note=f"{score.note} Next to nothing sells: the market is stuck. {episode}"
    )


def _episode_note(player: Player, table: Any, runs: int | None) -> str:
    """Say what an episode earns in a stuck market, since resets free it in the user's own loop."""
    rounds, averages = player.episodes.longest, None
    if table is not None:
        with suppress(NoExactResult):
            averages = player.market.value(table, rounds, rounds).averages
    runs = runs or player.affordable_runs(rounds, STUCK_RUNS)
    averages = averages or score_by_simulation(player, EPISODE, runs, rounds, 0, "", None).averages
    earned, best = averages.revenue, player.optimum(rounds)
    share = f", {earned / best.revenue:.1%} of its optimum" if best and best.revenue > 0 else ""
    why = "" if table is None else " conf_gym.diagnose shows where it loses."
    return (
        f'Over an episode of {rounds:,} rounds (horizon="episode"), the policy earns {earned:.4g} '
        f"a round{share}.{why}"
    )


def _evaluation(score: Score, horizon: str, notes: list[str]) -> Evaluation:
    averages, best = score.averages, score.optimum
    if np.isnan(averages.customer_surplus or 0):
        averages = averages._replace(customer_surplus=None)
    # A policy that earns the optimum has shown that it is within reach.
    surely = averages.revenue - 3 * (score.stderr or 0)
    if best and not (best.may_be_out_of_reach and agree(surely, best.revenue)):
        notes = [*notes, *best.note]
        best = replace(best, attainable=best.attainable and not best.may_be_out_of_reach)
    if best and not best.attainable:
        notes = [*notes, "The share is of an upper bound, which no policy may be able to reach."]
    return Evaluation(
        **averages._asdict(),
        stderr=0.0 if score.stderr is None else score.stderr,
        exact=score.stderr is None,
        optimum=best.revenue if best else None,
        attainable=best.attainable if best else False,
        fraction_of_optimum=averages.revenue / best.revenue if best and best.revenue > 0 else None,
        note=" ".join([score.note, *notes]),
        horizon=horizon,
    )
