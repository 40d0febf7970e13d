"""Helpers that several test files share."""

import json
import multiprocessing
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

import conf_gym

ROOT = Path(__file__).parents[1]
FIXTURES = Path(__file__).with_name("fixtures")
NAMES = [env_id.removeprefix("conf_gym/").removesuffix("-v0") for env_id in conf_gym.SCENARIOS]
COMMAND = [sys.executable, "-m", "baselines"]

SLOW_LIBRARIES = [
    *("numba", "scipy.stats", "scipy.ndimage", "matplotlib.pyplot"),
    *("stable_baselines3", "torch._dynamo", "numba.np.arrayobj"),
]


multiprocessing.set_forkserver_preload(SLOW_LIBRARIES)


def make(name="ReviewPricing", **options):
    return gym.make(f"conf_gym/{name}-v0", **options)


def make_vec(name="ReviewPricing", size=4, **options):
    return gym.make_vec(f"conf_gym/{name}-v0", size, **options)


def constant(env, price, window=None):
    """A user's function that always asks one price."""
    return lambda seen: env.unwrapped.price_to_action(np.full(len(seen), price), window)


def assert_near(estimate, stderr, truth, rounding=0.0):
    """Within four standard errors, which a correct estimate misses once in 16,000."""
    assert np.all(np.abs(estimate - truth) <= 4 * stderr + rounding), (estimate, stderr, truth)


def mean_and_stderr(samples):
    return np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


def run(*command, **settings):
    """The output of a command that must succeed."""
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def python(code, **settings):
    return run(sys.executable, "-c", code, **settings)


def script(code, folder):
    """What a file or some code prints, in a process that starts with the slow libraries imported.

    None of them imports ours, so a script that forgets to do so still fails.
    """
    path, output = code if isinstance(code, Path) else folder / "script.py", folder / "script.out"
    if path is not code:
        path.write_text(code, "utf-8")
    start = f"""
import os, runpy, sys
os.chdir({str(folder)!r})
sys.path.insert(0, {str(path.parent)!r})
sys.argv = [{str(path)!r}]
sys.stdout = open({str(output)!r}, "w", encoding="utf-8")
runpy.run_path({str(path)!r}, run_name="__main__")
"""
    process = multiprocessing.get_context("forkserver").Process(target=exec, args=(start, {}))
    process.start()
    process.join()
    assert process.exitcode == 0
    return output.read_text("utf-8")


def commands(*lines, **settings):
    """The outputs of commands that must succeed. One new process runs them all."""
    code = f"""
import os
from baselines.cli import main
for arguments in {[[*map(str, line)] for line in lines]!a}:
    try:
        main([os.fsdecode(each.encode()) for each in arguments])
    except SystemExit as stop:
        assert not stop.code, arguments
    print("\\f")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, **settings)
    assert done.returncode == 0 and b"Traceback" not in done.stderr, done.stderr[-3000:]
    return done.stdout.split(b"\f")[:-1]


def read_json(path):
    return json.loads(path.read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
