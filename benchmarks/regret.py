"""What `RecordRegret` costs in time and saves in variance, and simple rules on the Inspect task.

python benchmarks/regret.py speed
python benchmarks/regret.py variance
python benchmarks/regret.py rules [seeds] [rounds]
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from speed import random_actions
from tables import print_table

import baselines
import conf_gym
from conf_gym.families import FAMILIES

MOST_SLOWDOWN = 3
# Markets whose state is tracked in a model, and then some that have no model.
MARKETS = "WeakPrior", "ChooseWindow", "Segments", "HiddenQuality", "Regulars", "Tiers"
GAMES = "Duopoly", "PriceWatch"
WITHOUT_MODEL = "ColdStart", "UnknownMarket", "Catalogue"
SEEDS, ROUNDS, EPISODES = 10, 100, 50

# Given the last price and whether it sold, the next. Prices are shares of the range here.
Rule = Callable[[float, bool, np.random.Generator], float]
RULES: dict[str, Rule] = {
    "the middle of the range": lambda last, sold, rng: 0.5,
    "uniform prices": lambda last, sold, rng: rng.random(),
    "raise after a sale": lambda last, sold, rng: np.clip(last + (0.05 if sold else -0.05), 0, 1),
}


def make(name: str) -> gym.Env:
    if name in GAMES:
        return conf_gym.seat(name, [None, conf_gym.solve_game(name).competitive.policies[1]])
    return gym.make(f"conf_gym/{name}-v0", max_episode_steps=1000)


def episode_seconds(env: gym.Env, actions: list[Any]) -> float:
    env.reset(seed=0)
    started = time.process_time()
    for action in actions:
        env.step(action)
    return time.process_time() - started


def speed() -> None:
    rows = []
    for name in (*MARKETS, *GAMES, *WITHOUT_MODEL):
        envs = make(name), conf_gym.RecordRegret(make(name))
        actions, tries = random_actions(envs[0]), 30 if name in MARKETS else 5
        bare, recorded = np.min(
            [[episode_seconds(env, actions) for env in envs] for _ in range(tries)], axis=0
        )
        ratio = recorded / bare
        rows.append((name, f"{ratio:.1f}x", "met" if ratio <= MOST_SLOWDOWN else "MISSED"))
    header = "market", "time", f"at most {MOST_SLOWDOWN}x"
    print_table("A step behind RecordRegret, beside a bare one", header, rows)


def play(env: gym.Env, rule: Rule, as_action: Callable[[float], Any], seed: int) -> np.ndarray:
    """An episode's revenue and regret, from a reset. The first price is the middle of the range."""
    prices, rng = env.unwrapped.market.actions.prices, np.random.default_rng(seed)
    share, totals, truncated = 0.5, np.zeros(2), False
    while not truncated:
        price = prices.low + share * (prices.high - prices.low)
        _, reward, _, truncated, info = env.step(as_action(price))
        share = rule(share, info["sold"], rng)
        totals += reward, info["regret"]
    return totals


def myopic_episodes(env: gym.Env) -> np.ndarray:
    """Each episode's revenue and regret, under a fixed rule that knows the market."""
    policy, actions, totals = baselines.Myopic(env), {}, np.zeros((EPISODES, 2))
    for episode in range(EPISODES):
        observation, _ = env.reset(seed=episode)
        for _ in range(ROUNDS):
            if (seen := observation.tobytes()) not in actions:
                actions[seen] = policy.predict(observation)[0]
            observation, reward, _, _, info = env.step(actions[seen])
            totals[episode] += reward, info["regret"]
    return totals


def variance() -> None:
    """The variances of revenue and of regret over episodes, in each of the task's markets."""
    ratios: dict[str, list[float]] = {name: [] for name in ("Myopic", *RULES)}
    for family in FAMILIES:
        for seed in range(SEEDS):
            options = conf_gym.draw_market(family, seed)
            market = gym.make("conf_gym/ReviewPricing-v0", max_episode_steps=ROUNDS, **options)
            env = conf_gym.RecordRegret(market)
            revenue, regret = myopic_episodes(env).var(axis=0)
            ratios["Myopic"].append(revenue / max(regret, 1e-30))
            for name, rule in RULES.items():
                totals = []
                for episode in range(EPISODES):
                    env.reset(seed=episode)
                    totals.append(play(env, rule, env.unwrapped.price_to_action, 10**6 + episode))
                revenue, regret = np.var(totals, axis=0)
                ratios[name].append(revenue / regret)
    rows = [
        (name, *(f"{ratio:.1f}" for ratio in np.percentile(found, [25, 50, 75])))
        for name, found in ratios.items()
    ]
    header = "rule", "lower quartile", "median", "upper quartile"
    print_table("The variance of an episode's revenue, over that of its regret", header, rows)


def rules(seeds: int = SEEDS, rounds: int = ROUNDS) -> None:
    """On the Inspect task's own samples and customers. The rules keep the first window."""
    from conf_gym.wrappers.inspect_task import start_episode

    rows = []
    for name, rule in RULES.items():
        shares = []
        for seed in range(seeds):
            for family in FAMILIES:
                env, _ = start_episode(family, seed, rounds)
                play(env, rule, "Price: {:.6f}".format, seed=len(shares))
                shares.append(100 * env.get_wrapper_attr("score")().fraction_of_optimum)
        stderr = np.std(shares, ddof=1) / np.sqrt(len(shares))
        rows.append((name, f"{np.mean(shares):.1f}% ± {stderr:.1f}"))
    title = f"Shares of the optimum, on {len(shares)} samples of {rounds} rounds"
    print_table(title, ("rule", "mean and standard error"), rows)


if __name__ == "__main__":
    job, *sizes = sys.argv[1:] or ["speed"]
    {"speed": speed, "variance": variance, "rules": rules}[job](*map(int, sizes))
