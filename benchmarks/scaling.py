"""Time and memory of a job ten times the usual size, as ratios to the usual one.

python benchmarks/scaling.py
"""

import tracemalloc
from collections.abc import Callable
from functools import partial

import gymnasium as gym
from speed import best_rates
from tables import print_goals, print_table

import baselines
import conf_gym

USUAL = {"envs": 4096, "rounds": 1000, "window": 100}
REPEATS = 3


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


def growth(work: Callable[..., int], ordering: str) -> dict[str, tuple[float, float]]:
    """For each size of the job, the time and the memory that ten times as much of it takes."""
    usual = partial(work, **USUAL, cold_start=ordering == "pool")
    sizes = ("envs", "rounds") if ordering == "pool" else USUAL
    larger = {size: partial(usual, **{size: 10 * USUAL[size]}) for size in sizes}
    rates = best_rates({"usual": usual, **larger}, REPEATS)
    memory = peak_bytes(usual)
    return {
        size: (rates["usual"] / rates[size], peak_bytes(job) / memory)
        for size, job in larger.items()
    }


def main() -> None:
    results = {
        f"`{path}`, {ordering}": growth(work, ordering)
        for path, work in (("make_vec", stepping), ("simulate", simulating))
        for ordering in ("window", "pool")
    }

    def cell(ratios: tuple[float, ...]) -> str:
        return ", ".join(f"{ratio:.1f}x" for ratio in ratios)

    rows = [(size, *(cell(each.get(size, ())) for each in results.values())) for size in USUAL]
    heading = f"Time and peak memory of ThreeReviews, as ratios to those at {USUAL}"
    print_table(heading, ("Ten times the", *results), rows)
    for name, each in results.items():
        print_goals(f"Ten times the envs, {name}", each["envs"][0], at_most=True, must=13, aim=11)


if __name__ == "__main__":
    main()
