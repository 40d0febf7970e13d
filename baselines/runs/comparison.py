"""What a learner is compared with, and how its prices fall across review states."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np

import conf_gym
from baselines.policies import reference
from baselines.runs.scores import Comparison, Curve, Profile, RandomOrdering, Score, Yardstick
from conf_gym.api import evaluation
from conf_gym.api.evaluation import default_horizon, known_optimum
from conf_gym.compat.envs.stack import episode_rounds, market_of
from conf_gym.core.limits import NoExactResult
from conf_gym.core.scored import EPISODE
from conf_gym.kinds import scored_market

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

# A run that ends with less than this share of the optimum is told why.
DIAGNOSED_BELOW = 0.95


def score(env: Any, policy: Any, horizon: str | None = None) -> Score:
    """Evaluate a policy, and note the window that it plays under."""
    scored = conf_gym.evaluate(env, policy, horizon=horizon or default_horizon(env))
    return Score(**asdict(scored), window=reference.references_of(env).window_of(policy))


def diagnosis(env: Any, policy: Any, scored: Score) -> str | None:
    """The states that lose most, in words, where a score is poor and that can be told."""
    if scored.exact and scored.optimum and scored.revenue < DIAGNOSED_BELOW * scored.optimum:
        with suppress(NoExactResult):
            return str(conf_gym.diagnose(env, policy, horizon=scored.horizon))
    return None


def compare(env: Any, horizon: str | None = None) -> Comparison:
    """Find the optimum, and score every reference policy and any Random-ordering benchmark."""
    optimum, attainable = known_optimum(env, horizon)
    references, built, left_out = reference.references_of(env), {}, {}
    for name in references.compared:
        try:
            built[name] = REFERENCES[name](env)
        except NoExactResult as reason:
            left_out[name] = str(reason)
    scores = {
        name: replace(score(env, policy, horizon), price=getattr(policy, "price", None))
        for name, policy in built.items()
    }
    others = (name for name in scores if name != "optimal")
    best = max(others, key=lambda name: scores[name].revenue, default="optimal")
    yardstick = "optimal" if "optimal" in built else best
    shuffled = references.under_random_ordering()
    return Comparison(
        optimum=optimum,
        attainable=attainable,
        policies=scores,
        left_out=left_out,
        best_baseline=best,
        random_ordering=shuffled and _random_ordering(env, shuffled, horizon),
        yardstick=Yardstick(name=yardstick, **asdict(profile(env, built[yardstick]))),
    )


def _random_ordering(env: Any, shuffled: Any, horizon: str | None) -> RandomOrdering:
    horizon = horizon or default_horizon(env)
    rounds = episode_rounds(env) if horizon == EPISODE else None
    scored = conf_gym.evaluate(shuffled, reference.Myopic(shuffled), horizon=horizon, rounds=rounds)
    return RandomOrdering(scored.revenue, scored.stderr, scored.exact, shuffled.windows[0])


def learning_curve(env: Any, policy: Any, horizon: str | None = None) -> Curve:
    """The revenue of a policy's `checkpoints`. For figures only: nothing is picked by it."""
    runs = min(scored_market(market_of(env)).figure_size(episode_rounds(env))[0], CURVE_RUNS)
    return [
        (int(steps), conf_gym.evaluate(env, checkpoint, horizon=horizon, runs=runs).revenue)
        for steps, checkpoint in getattr(policy, "checkpoints", ())
    ]


def profile(env: Any, policy: Any) -> Profile:
    """A policy's mean price and its share of the rounds, for each mean displayed rating."""
    rating, price, time, shown = evaluation.profile(env, policy)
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
        shown=None if shown is None else shown.round(6).tolist(),
    )
