"""Speed and memory on each of version 0.1's scenarios, as ratios to that version's.

python benchmarks/regression.py
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from training import OLD_COMMIT, ROOT, checkout

from baselines.benchmark.protocol.suites import CLASSIC
from baselines.cli import terminal
from conf_gym.scenarios import short_name

REPEATS = 15
# Runs under either version, and answers each id with two speeds and a peak of memory.
MEASURE = """
import sys, time, tracemalloc
import gymnasium as gym
import conf_gym

def speed(env, steps):
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(10)] * (steps // 10)
    started = time.process_time()
    for action in actions:
        env.step(action)
    return 1 / (time.process_time() - started)

for env_id in map(str.strip, sys.stdin):
    speeds = speed(gym.make(env_id), 990), speed(gym.make_vec(env_id, 4096), 200)
    tracemalloc.start()
    speed(gym.make_vec(env_id, 4096), 200)
    print(*speeds, tracemalloc.get_traced_memory()[1], flush=True)
    tracemalloc.stop()
"""


def start(tree: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", MEASURE],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def measure(version: subprocess.Popen[str], env_id: str) -> list[float]:
    assert version.stdin and version.stdout
    print(env_id, file=version.stdin, flush=True)
    return [*map(float, version.stdout.readline().split())]


def main() -> None:
    # Virtual cores differ in speed from moment to moment, so both versions take turns on one.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    rows = []
    with (
        tempfile.TemporaryDirectory() as folder,
        start(checkout(Path(folder))) as old,
        start(ROOT) as new,
    ):
        for env_id in CLASSIC.budgets:
            tries = np.array(
                [[measure(version, env_id) for version in (old, new)] for _ in range(REPEATS)]
            )
            ratios = np.median(tries[:, 1] / tries[:, 0], axis=0)
            rows.append((short_name(env_id), *(f"{ratio:.2f}x" for ratio in ratios)))
    columns = "env", "gym.make, speed", "make_vec, speed", "make_vec, peak memory"
    terminal.table(f"Now, as ratios to {OLD_COMMIT}", columns, rows)


if __name__ == "__main__":
    main()
