"""The wait for a first `gym.make` and step with nothing compiled, beside version 0.1's.

python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from training import OLD_COMMIT, ROOT, checkout

from baselines.cli import terminal

MARKETS = "WeakPrior", "RisingQuality"
REPEATS = 2
FIRST_STEP = """
import gymnasium
env = gymnasium.make("conf_gym:conf_gym/{}-v0")
env.reset()
env.step(env.action_space.sample())
"""


def seconds(tree: Path, name: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": cache}
        started = time.perf_counter()
        command = [sys.executable, "-c", FIRST_STEP.format(name)]
        subprocess.run(command, env=variables, cwd=cache, check=True)
        return time.perf_counter() - started


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        trees = checkout(Path(folder)), ROOT
        for name in MARKETS:
            tries = [[seconds(tree, name) for tree in trees] for _ in range(REPEATS)]
            old, new = map(min, zip(*tries, strict=True))
            rows.append((name, f"{old:.1f}", f"{new:.1f}", f"{new / old:.0%}"))
    terminal.table("Seconds to the first step", ("env", OLD_COMMIT, "now", "ratio"), rows)


if __name__ == "__main__":
    main()
