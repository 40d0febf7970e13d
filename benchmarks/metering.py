"""What the benchmark's meter adds to the time of an env's steps.

python benchmarks/metering.py
"""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import gymnasium as gym
import numpy as np
from tables import print_table, verdict

from baselines.benchmark.protocols.online import regret_rounds
from conf_gym import meter

ENV_ID = "conf_gym/WeakPrior-v0"
PAIRS = 101
MUST = 1.03
ONLINE_ROUNDS = 5000


def seconds(env: Any, steps: int, marks: Sequence[int] | None) -> float:
    """The CPU time of a reset and some steps. Without `marks` they are not metered."""
    action = env.action_space.sample() * 0
    with nullcontext() if marks is None else meter.metering(marks):
        started = time.process_time()
        env.reset(seed=0)
        for _ in range(steps):
            env.step(action)
        return time.process_time() - started


def ratio(env: Any, steps: int, marks: Sequence[int]) -> float:
    pairs = [(seconds(env, steps, marks), seconds(env, steps, None)) for _ in range(PAIRS)]
    return float(np.median([metered / plain for metered, plain in pairs]))


def main() -> None:
    envs = {"`gym.make`": (gym.make(ENV_ID), 1)}
    envs |= {f"`make_vec` of {size:,}": (gym.make_vec(ENV_ID, size), size) for size in (1, 8, 4096)}
    rows = []
    for name, (env, size) in envs.items():
        steps = 1100 if size > 8 else ONLINE_ROUNDS  # enough for an episode to end
        ratios = [ratio(env, steps, marks) for marks in ([], regret_rounds(ONLINE_ROUNDS))]
        rows.append((name, *(f"{each:.3f}x" for each in ratios)))
        print(f"{name}: {verdict(max(ratios), MUST, at_most=True)}", flush=True)
    columns = "Env", "Counting", "Also noting the online suite's regret curve"
    print_table("Time with the meter, as a ratio to the time without", columns, rows)


if __name__ == "__main__":
    main()
