"""What a learner is compared with, and how its prices fall across review states."""

from dataclasses import asdict
from typing import Any

import gymnasium as gym
import numpy as np

import conf_gym
from baselines.policies import reference
from conf_gym.exact.states import NoExactResult, require_stationary
from conf_gym.market import Market
from conf_gym.scenarios import EPISODE_ROUNDS
from conf_gym.scoring.actor import Actor
from conf_gym.scoring.evaluation import exact_long_run, known_optimum
from conf_gym.scoring.probing import tabulate

REFERENCES: dict[str, Any] = {
    "optimal": reference.Optimal,
    "review_offsetting": reference.ReviewOffsetting,
    "myopic": reference.Myopic,
    "best_static": reference.BestStatic,
    "fixed_price": reference.FixedPrice,
    "uniform_random": reference.UniformRandom,
}
CURVE_RUNS = 256
PROFILE_RUNS = 256
MOST_RATING_GROUPS = 21


def title(name: str) -> str:
    return REFERENCES[name].__name__ if name in REFERENCES else name.upper()


def score(market: Market, policy: Any) -> dict[str, Any]:
    """An evaluation as JSON, with the window that the policy plays under."""
    window = getattr(policy, "window", "adaptive" if market.window_choices else market.windows[0])
    return asdict(conf_gym.evaluate(market, policy)) | {"window": window}


def compare(market: Market) -> dict[str, Any]:
    """The optimum, every reference policy, and the Random-ordering benchmark, as JSON."""
    optimum, attainable = known_optimum(market)
    built = {
        name: policy(market)
        for name, policy in REFERENCES.items()
        if optimum is not None or name != "optimal"
    }
    scores = {name: score(market, policy) for name, policy in built.items()}
    for name in ("best_static", "fixed_price"):
        scores[name]["price"] = built[name].price
    best = max((name for name in scores if name != "optimal"), key=lambda n: scores[n]["revenue"])
    yardstick = "optimal" if "optimal" in built else best
    return {
        "optimum": optimum,
        "attainable": attainable,
        "policies": scores,
        "best_baseline": best,
        "random_ordering": _random_ordering(market),
        "yardstick": {"name": yardstick, **profile(market, built[yardstick])},
    }


def _random_ordering(market: Market) -> dict[str, Any]:
    """Myopic prices in the same market, had it shown random reviews."""
    shuffled = market.replace(
        # Self-selected reviews exist only once bought, so they are drawn from the pool.
        ordering="pool" if market.self_selection else "random",
        cold_start=market.cold_start or market.self_selection,
        window_choices=None,
        observe=[extra for extra in market.observe if extra != "pool"],
    )
    scored = score(shuffled, reference.Myopic(shuffled))
    return {key: scored[key] for key in ("revenue", "stderr", "exact", "window")}


def learning_curve(market: Market, policy: Any) -> list[tuple[int, float]]:
    """The revenue of a policy's `checkpoints`. For figures only: nothing is picked by it."""
    return [
        (int(steps), conf_gym.evaluate(market, checkpoint, runs=CURVE_RUNS).revenue)
        for steps, checkpoint in getattr(policy, "checkpoints", ())
    ]


def profile(market: Market, policy: Any) -> dict[str, list[float]]:
    """By the mean displayed rating: the mean price, and the share of rounds."""
    actor = Actor(market, policy)
    try:
        require_stationary(market)
        exact = exact_long_run(tabulate(actor))
        by_display = market.quality.scale[exact.states.displays.codes()].mean(axis=1)
        rating, price = by_display[exact.states.display], exact.price
        time = exact.occupancy + 1e-300  # a state never visited still has its price
    except NoExactResult:
        rating, price = _sampled_rounds(actor)
        time = np.full(len(price), 1 / len(price))

    values, group = np.unique(rating.round(6), return_inverse=True)
    if len(values) > MOST_RATING_GROUPS:
        ends = np.quantile(rating, (0.002, 0.998), weights=time, method="inverted_cdf")
        bins = np.digitize(rating, np.linspace(ends[0], ends[1], MOST_RATING_GROUPS - 1))
        _, group = np.unique(bins, return_inverse=True)
    share = np.bincount(group, time)
    return {
        "rating": (np.bincount(group, time * rating) / share).tolist(),
        "price": (np.bincount(group, time * price) / share).tolist(),
        "time": share.tolist(),
    }


def _sampled_rounds(actor: Actor) -> tuple[np.ndarray, np.ndarray]:
    market = actor.market
    envs = gym.make_vec("conf_gym/ReviewPricing-v0", PROFILE_RUNS, **market.options)
    observations, _ = envs.reset(seed=0)
    actor.forget()
    shown, prices = [], []
    for _ in range(EPISODE_ROUNDS):
        shown.append(observations[:, : market.attention].mean(axis=1, dtype=np.float64))
        observations, _, _, _, infos = envs.step(actor(observations))
        prices.append(infos["price"])
    rating, scale = np.concatenate(shown), market.quality.scale
    if not market.self_selection:
        rating = scale[0] + np.ptp(scale) * rating
    return rating, np.concatenate(prices)
