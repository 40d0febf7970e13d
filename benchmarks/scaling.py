"""Time and memory of a job ten times the usual size, as ratios to the usual one.

python benchmarks/scaling.py
"""

import tracemalloc
from collections.abc import Callable
from functools import partial

import gymnasium as gym
from speed import best_rates

import baselines
import conf_gym
from baselines.cli import terminal

USUAL = {"envs": 4096, "rounds": 1000, "window": 100}


def options(window: int, cold_start: bool) -> dict[str, object]:
    """A cold start draws on the whole pool, which grows with the rounds."""
    return {"ordering": "pool", "cold_start": True} if cold_start else {"ordering": window}


def stepping(envs: int, rounds: int, window: int, cold_start: bool = False) -> int:
    env = gym.make_vec(
        "conf_gym/ThreeReviews-v0", envs, max_episode_steps=rounds, **options(window, cold_start)
    )
    env.reset(seed=0)
    actions = env.price_to_action([0.4] * envs)
    for _ in range(rounds):
        env.step(actions)
    return 1


def simulating(envs: int, rounds: int, window: int, cold_start: bool = False) -> int:
    env = gym.make("conf_gym/ThreeReviews-v0", **options(window, cold_start))
    conf_gym.simulate(env, baselines.FixedPrice(env, 0.4), runs=envs, rounds=rounds)
    return 1


def peak_bytes(job: Callable[[], int]) -> int:
    """NumPy reports its arrays to tracemalloc, and the compiled code allocates none."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    rows = []
    for path, work in (("make_vec", stepping), ("simulate", simulating)):
        for market, sizes in (("window", USUAL), ("pool", ("envs", "rounds"))):
            usual = partial(work, **USUAL, cold_start=market == "pool")
            larger = {size: partial(usual, **{size: 10 * USUAL[size]}) for size in sizes}
            rates = best_rates({"usual": usual, **larger}, repeats=3)
            memory = peak_bytes(usual)
            rows += [
                (
                    path,
                    market,
                    size,
                    f"{rates['usual'] / rates[size]:.1f}x",
                    f"{peak_bytes(job) / memory:.1f}x",
                )
                for size, job in larger.items()
            ]
    heading = f"ThreeReviews at ten times one of {USUAL}"
    terminal.table(heading, ("path", "ordering", "ten times the", "time", "peak memory"), rows)


if __name__ == "__main__":
    main()
