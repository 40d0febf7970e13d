"""What a learner is compared with, and how its prices fall across review states."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

import conf_gym
from baselines.policies import reference
from baselines.runs import displays
from baselines.runs.scores import Comparison, Curve, Profile, RandomOrdering, Score, Yardstick
from conf_gym.exact.limits import NoExactResult
from conf_gym.market import Market
from conf_gym.scoring.evaluation import EPISODE, default_horizon, known_optimum
from conf_gym.scoring.price_profile import prices_asked
from conf_gym.scoring.source import episode_rounds, market_of
from conf_gym.storefront import Storefront

REFERENCES: dict[str, Any] = {
    "optimal": reference.Optimal,
    "bayesian": reference.Bayesian,
    "review_offsetting": reference.ReviewOffsetting,
    "myopic": reference.Myopic,
    "best_static": reference.BestStatic,
    "fixed_price": reference.FixedPrice,
    "uniform_random": reference.UniformRandom,
}
CURVE_RUNS = 64
MOST_RATING_GROUPS = 21


def score(env: Any, policy: Any, horizon: str | None = None) -> Score:
    """An evaluation, with the window that the policy plays under."""
    market = market_of(env)
    scored = conf_gym.evaluate(env, policy, horizon=horizon or default_horizon(market))
    if isinstance(market, Storefront):
        return Score(**asdict(scored))
    window = getattr(policy, "window", "adaptive" if market.window_choices else market.windows[0])
    return Score(**asdict(scored), window=window)


def compare(env: Any, horizon: str | None = None) -> Comparison:
    """The optimum, every reference policy, and for one product the Random-ordering benchmark."""
    optimum, attainable = known_optimum(env, horizon)
    market, built, left_out = market_of(env), {}, {}
    for name in _references_for(market):
        try:
            built[name] = REFERENCES[name](env)
        except NoExactResult as reason:
            left_out[name] = str(reason)
    scores = {name: score(env, policy, horizon) for name, policy in built.items()}
    random_ordering = None
    if not isinstance(market, Storefront):
        for name in ("best_static", "fixed_price"):
            scores[name] = replace(scores[name], price=built[name].price)
        random_ordering = _random_ordering(env, horizon or default_horizon(market))
    best = max((name for name in scores if name != "optimal"), key=lambda n: scores[n].revenue)
    yardstick = "optimal" if "optimal" in built else best
    return Comparison(
        optimum=optimum,
        attainable=attainable,
        policies=scores,
        left_out=left_out,
        best_baseline=best,
        random_ordering=random_ordering,
        yardstick=Yardstick(name=yardstick, **asdict(profile(env, built[yardstick]))),
    )


def _references_for(market: Market | Storefront) -> list[str]:
    if isinstance(market, Storefront):
        return [name for name in REFERENCES if name not in ("bayesian", "fixed_price")]
    has_posterior = market.hides in ("the quality", "the parameters")
    return [name for name in REFERENCES if name != "bayesian" or has_posterior]


def _random_ordering(env: Any, horizon: str) -> RandomOrdering:
    """Myopic prices in the same market, had it shown random reviews, and all to the agent."""
    market = market_of(env)
    shuffled = market.replace(
        # Self-selected reviews exist only once bought, so they are drawn from the pool.
        ordering="pool" if market.self_selection else "random",
        cold_start=market.cold_start or market.self_selection,
        window_choices=None,
        observe=[extra for extra in market.observe if extra != "pool"],
        seen=None,
    )
    rounds = episode_rounds(env) if horizon == EPISODE else None
    scored = conf_gym.evaluate(shuffled, reference.Myopic(shuffled), horizon=horizon, rounds=rounds)
    return RandomOrdering(scored.revenue, scored.stderr, scored.exact, shuffled.windows[0])


def learning_curve(env: Any, policy: Any, horizon: str | None = None) -> Curve:
    """The revenue of a policy's `checkpoints`. For figures only: nothing is picked by it."""
    is_storefront = isinstance(market_of(env), Storefront)
    runs = displays.runs_for(episode_rounds(env)) if is_storefront else CURVE_RUNS
    return [
        (int(steps), conf_gym.evaluate(env, checkpoint, horizon=horizon, runs=runs).revenue)
        for steps, checkpoint in getattr(policy, "checkpoints", ())
    ]


def profile(env: Any, policy: Any) -> Profile:
    """By the mean displayed rating: the mean price, and the share of rounds."""
    if isinstance(market_of(env), Storefront):
        return displays.profile(env, policy)
    rating, price, time = prices_asked(env, policy)
    values, group = np.unique(rating.round(6), return_inverse=True)
    if len(values) > MOST_RATING_GROUPS:
        ends = np.quantile(rating, (0.002, 0.998), weights=time, method="inverted_cdf")
        bins = np.digitize(rating, np.linspace(ends[0], ends[1], MOST_RATING_GROUPS - 1))
        _, group = np.unique(bins, return_inverse=True)
    share = np.bincount(group, time)
    return Profile(
        rating=(np.bincount(group, time * rating) / share).tolist(),
        price=(np.bincount(group, time * price) / share).tolist(),
        time=share.tolist(),
    )
