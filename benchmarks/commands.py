"""The wait for each command, as a ratio to a start-up of the same checkout.

A start-up is a new process that makes an env and scores one policy, with compiled code cached.

python benchmarks/commands.py [CHECKOUT] [--repeats N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tables import print_table, verdict

FURTHER_RUNS = 8
IDLE = """
import numpy as np

def learn(env_id, seed, budget):
    return lambda observations: np.zeros((len(observations), 1), np.float32)
"""
START_UP = """
import gymnasium, conf_gym, idle
conf_gym.evaluate(gymnasium.make("conf_gym/WeakPrior-v0"), idle.learn("", 0, 0))
"""
TASK = "import sys, conf_gym; conf_gym.draw_task(sys.argv[1], 1000)"
SWEEP = "-m baselines benchmark --suite frugal --env WeakPrior --agent idle:learn --jobs 1"
COMMANDS = {
    "cold": "cold.py",
    "one": f"{SWEEP} --seeds 1 --out one",
    "more": f"{SWEEP} --seeds {1 + FURTHER_RUNS} --out more",
    "list": "-m baselines list",
    "compare": "-m baselines compare one",
    **{family: f"task.py {family}" for family in ("stars", "insider", "storefront")},
}


def seconds(checkout: Path) -> dict[str, float]:
    """Those of each command, once, in a new folder."""
    variables, taken = os.environ | {"PYTHONPATH": str(checkout)}, {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "idle.py").write_text(IDLE)
        Path(folder, "cold.py").write_text(START_UP)
        Path(folder, "task.py").write_text(TASK)
        for name, arguments in COMMANDS.items():
            command, started = [sys.executable, *arguments.split()], time.perf_counter()
            done = subprocess.run(
                command, env=variables, cwd=folder, capture_output=True, text=True
            )
            taken[name] = time.perf_counter() - started
            if done.returncode:
                sys.exit(f"python {arguments} failed:\n{done.stderr}")
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", nargs="?", type=Path, default=Path(__file__).parents[1])
    parser.add_argument("--repeats", type=int, default=3, help="The quickest of them counts.")
    arguments = parser.parse_args()
    if not (arguments.checkout / "baselines").is_dir():
        parser.error(f"{arguments.checkout} is no checkout: it has no baselines/.")

    # One try more, since the first may have to compile.
    tries = [seconds(arguments.checkout.resolve()) for _ in range(1 + arguments.repeats)]
    best = {name: min(each[name] for each in tries) for name in COMMANDS}
    further = (best["more"] - best["one"]) / FURTHER_RUNS
    measured = [
        ("A further run of a sweep, for a learner that does nothing", further, 0.25),
        ("A sweep of one such run", best["one"], 2),
        ("`conf-gym list`", best["list"], 0.5),
        ("`conf-gym compare` of one sweep", best["compare"], 2),
        ("A new process that draws a pricing task", max(best["stars"], best["insider"]), 1),
        ("The same for a storefront's task", best["storefront"], 3),
    ]
    cold = best["cold"]
    rows = [
        (name, f"{taken:.2f} s", f"{taken / cold:.2f}", verdict(taken / cold, most, at_most=True))
        for name, taken, most in measured
    ]
    print_table(f"A start-up takes {cold:.2f} s", ("", "Time", "Start-ups", "Goal"), rows)


if __name__ == "__main__":
    main()
