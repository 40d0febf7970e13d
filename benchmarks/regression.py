"""Speed and memory of every scenario's step, as ratios to those of another commit.

python benchmarks/regression.py [COMMIT or FOLDER] [--env NAME ...]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from tables import print_goals, print_table

import conf_gym
from conf_gym.scenarios import scenario_id, short_name

ROOT = Path(__file__).parents[1]
LAST_RELEASE = "04e695a"
REPEATS = 31
MUST, AIM = 1.0, 1.3
# Runs under either version. It answers each line, a measure and an id, with one number.
MEASURE = """
import functools, sys, time, tracemalloc
import gymnasium as gym
import conf_gym

def with_actions(env, steps):
    env.action_space.seed(0)
    return env, [env.action_space.sample() for _ in range(10)] * (steps // 10)

def speed(env, actions):
    env.reset(seed=0)
    started = time.process_time()
    for action in actions:
        env.step(action)
    return 1 / (time.process_time() - started)

@functools.lru_cache(2)
def prepared(measure, env_id):
    if measure == "single":
        return with_actions(gym.make(env_id), 2000)
    return with_actions(gym.make_vec(env_id, 4096), 150)

def memory(env_id):
    tracemalloc.start()
    speed(*with_actions(gym.make_vec(env_id, 4096), 150))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak

for measure, env_id in map(str.split, sys.stdin):
    if env_id not in gym.registry:
        print("nan", flush=True)
    else:
        result = memory(env_id) if measure == "memory" else speed(*prepared(measure, env_id))
        print(result, flush=True)
"""

Version = subprocess.Popen[str]


def checkout(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"{commit} is neither a commit that Git finds here nor a folder with conf_gym/.")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def start(tree: Path) -> Version:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", MEASURE],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(version: Version, measure: str, env_id: str) -> None:
    print(measure, env_id, file=version.stdin, flush=True)


def answer(version: Version) -> float:
    assert version.stdout
    return float(version.stdout.readline())


def compile_all(versions: tuple[Version, ...], env_ids: list[str]) -> None:
    """Both versions at once, since nothing is timed yet."""
    for version in versions:
        for env_id in env_ids:
            ask(version, "vector", env_id)
    for version in versions:
        for _ in env_ids:
            answer(version)


def ratio(versions: tuple[Version, ...], measure: str, env_id: str, repeats: int) -> float:
    """New to old: the median over pairs of tries."""

    def one_try(version: Version) -> float:
        ask(version, measure, env_id)
        return answer(version)

    pairs = [[*map(one_try, versions)] for _ in range(repeats)]
    return float(np.median([new / old for old, new in pairs]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", default=LAST_RELEASE, help="a commit, or a checkout")
    parser.add_argument("--env", nargs="+", type=scenario_id, default=[*conf_gym.SCENARIOS])
    options = parser.parse_args()
    is_checkout = Path(options.other, "conf_gym").is_dir()
    with (
        tempfile.TemporaryDirectory() as folder,
        start(Path(options.other) if is_checkout else checkout(options.other, Path(folder))) as old,
        start(ROOT) as new,
    ):
        versions = old, new
        compile_all(versions, options.env)
        # Virtual cores differ in speed from moment to moment, so both versions take turns on one.
        for version in versions if hasattr(os, "sched_setaffinity") else ():
            os.sched_setaffinity(version.pid, {min(os.sched_getaffinity(0))})
        tries = {"single": REPEATS, "vector": REPEATS, "memory": 1}
        ratios = {
            short_name(env_id): [ratio(versions, each, env_id, tries[each]) for each in tries]
            for env_id in options.env
        }
    columns = "`gym.make`, speed", "`make_vec`, speed", "`make_vec`, peak memory"

    def print_ratios(heading: str, rows: dict[str, Any]) -> None:
        cells = [(name, *(f"{each:.2f}x" for each in row)) for name, row in rows.items()]
        print_table(heading, ("Scenario", *columns), cells)

    print_ratios(f"As ratios to {options.other}. A scenario that it lacks shows nan", ratios)
    spread = np.nanquantile([*ratios.values()], [0, 0.5, 1], axis=0)
    print_ratios("In short", dict(zip(("lowest", "median", "highest"), spread, strict=True)))
    for column, lowest in zip(columns[:2], spread[0], strict=False):
        print_goals(f"{column}, at its lowest", lowest, must=MUST, aim=AIM)


if __name__ == "__main__":
    main()
