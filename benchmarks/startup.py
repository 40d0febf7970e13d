"""The wait for a first `gym.make` and step in a new process, with and without compiled code.

python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import print_table

ROOT = Path(__file__).parents[1]
MARKETS = "WeakPrior", "RisingQuality"
REPEATS = 2
FIRST_STEP = """
import gymnasium
env = gymnasium.make("conf_gym:conf_gym/{}-v0")
env.reset()
env.step(env.action_space.sample())
"""


def seconds(name: str, cache: str) -> float:
    variables = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": cache}
    command = [sys.executable, "-c", FIRST_STEP.format(name)]
    started = time.perf_counter()
    subprocess.run(command, env=variables, cwd=cache, check=True)
    return time.perf_counter() - started


def first_and_second_run(name: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        return seconds(name, cache), seconds(name, cache)


def main() -> None:
    rows = []
    for name in MARKETS:
        tries = [first_and_second_run(name) for _ in range(REPEATS)]
        rows.append((name, *(f"{min(each):.1f} s" for each in zip(*tries, strict=True))))
    print_table("Time to the first step", ("Scenario", "Nothing cached", "Cached"), rows)


if __name__ == "__main__":
    main()
