"""A storefront's speed, as ratios to peers that are measured in the same run.

python benchmarks/storefront.py
"""

import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from speed import ENVS, Job, best_rates, random_actions, vector, verdict

import conf_gym
from baselines.cli import terminal

REGULARS, CATALOGUE = "conf_gym/Regulars-v0", "conf_gym/Catalogue-v0"
# A step of the Catalogue writes megabytes, so fewer make a fair try.
LARGE_STEPS = 50


def catalogue_times(factor: int) -> dict[str, Any]:
    """Options for a Catalogue with more products, spread over the same prices and qualities."""
    options = conf_gym.STOREFRONTS[CATALOGUE]
    rng, count = np.random.default_rng(0), factor * len(options["prices"])
    prices, qualities = (
        rng.uniform(min(options[name]), max(options[name]), count)
        for name in ("prices", "qualities")
    )
    levels = np.array(options["appeal"][0]) - options["prices"][0]
    return {"prices": prices, "qualities": qualities, "appeal": prices[:, None] + levels}


def large_job(envs: Any, step: Callable[[np.ndarray], Any]) -> Job:
    actions = random_actions(envs)[:LARGE_STEPS]

    def job() -> int:
        for action in actions:
            _held = step(action)  # until the next one is made, as in a learner's loop
        return len(actions) * ENVS

    return job


def stepping_and_copying(name: str, **options: Any) -> dict[str, Job]:
    """The copy is the peer, since every step must return new observations."""
    envs = gym.make_vec(CATALOGUE, ENVS, **options)
    observations, _ = envs.reset(seed=0)
    return {
        name: large_job(envs, envs.step),
        f"{name} copy": large_job(envs, lambda _: observations.copy()),
    }


def solving_seconds(**options: Any) -> float:
    """Pass a new storefront each time: `solve` may remember one that it has met."""
    env = gym.make(CATALOGUE, **options)
    started = time.perf_counter()
    conf_gym.solve(env)
    return time.perf_counter() - started


def at_most(value: float, must: float, aim: float, unit: str) -> tuple[str, str]:
    verdicts = (
        f"{name} at most {goal}{unit} {'met' if value <= goal else 'MISSED'}"
        for name, goal in (("must", must), ("aim", aim))
    )
    return f"{value:.1f}{unit}", ", ".join(verdicts)


def step_rows() -> list[tuple[str, ...]]:
    small = best_rates({"CartPole": vector("CartPole-v1"), "Regulars": vector(REGULARS)})
    large = best_rates(
        stepping_and_copying("usual") | stepping_and_copying("tenfold", **catalogue_times(10))
    )
    to_cartpole = small["Regulars"] / small["CartPole"]
    to_copy = large["usual"] / large["usual copy"]
    growth, copy_growth = (large[f"usual{job}"] / large[f"tenfold{job}"] for job in ("", " copy"))
    return [
        ("Regulars' speed, beside CartPole's", f"{to_cartpole:.1f}x", verdict(to_cartpole, 2, 5)),
        ("Catalogue's speed, beside a copy's", f"{to_copy:.2f}x", verdict(to_copy, 0.5, 0.8)),
        ("A step's time, at ten times the products", *at_most(growth, 15, 10, "x")),
        ("A copy's time, at ten times the products", f"{copy_growth:.1f}x", ""),
    ]


def solve_rows() -> list[tuple[str, ...]]:
    solving_seconds(**catalogue_times(1))  # compiles
    usual, tenfold = solving_seconds(), solving_seconds(**catalogue_times(10))
    return [
        ("solve's time on Catalogue", *at_most(usual, 10, 2, " s")),
        ("solve's time, at ten times the products", *at_most(tenfold / usual, 15, 10, "x")),
    ]


def main() -> None:
    title = f"Steps are the best of several tries, at {ENVS:,} envs"
    terminal.table(title, ("work", "result", "goal"), step_rows() + solve_rows())


if __name__ == "__main__":
    main()
