"""How long a result takes: `python train.py` beside a release's, and our PPO beside plain SB3's.

python benchmarks/training.py [--old CHECKOUT] [--seeds 3] [--limit 30 | --ratio-only]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import gymnasium as gym
from regression import checkout
from tables import print_table, verdict

import conf_gym
from baselines.learners.interface import TrainingRequest
from baselines.learners.table import learner_named
from conf_gym.pricing.description import Market

ROOT = Path(__file__).parents[1]
OLD_COMMIT = "4285673"
ENV_ID = "conf_gym/WeakPrior-v0"
RATIO, SCORE = 0.8, 0.999
TARGETS = 0.99, 0.999

# Seconds of training, and the share of the optimum that the policy of that moment earns.
Curve = list[tuple[float, float]]


def whole_run(tree: Path, *arguments: str) -> tuple[float, float]:
    """Seconds from start to exit, and the share of the optimum."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, str(tree / "train.py"), "--json", "--out", out, *arguments]
        variables = os.environ | {"PYTHONPATH": str(tree)}
        started = time.perf_counter()
        done = subprocess.run(command, env=variables, capture_output=True, text=True)
        seconds = time.perf_counter() - started
    if done.returncode:
        sys.exit(done.stderr)
    return seconds, json.loads(done.stdout)["policies"]["ppo"]["fraction_of_optimum"]


def start_to_exit(old: Path, seeds: int) -> None:
    for tree in (old, ROOT):
        whole_run(tree, "--steps", "64")  # compiles and caches the round
    before, now = [], []
    for seed in range(seeds):
        # The two take turns to go first, so that a change in the machine's load meets both.
        turns = [(old, before), (ROOT, now)]
        for tree, runs in reversed(turns) if seed % 2 else turns:
            runs.append(whole_run(tree, "--seed", str(seed)))
    old_seconds, old_score = map(median, zip(*before, strict=True))
    seconds, score = map(median, zip(*now, strict=True))
    ratio = seconds / old_seconds
    rows = [
        ("this code", f"{seconds:.1f} s", f"{ratio:.2f}x", f"{score:.2%}"),
        ("the other checkout", f"{old_seconds:.1f} s", "1.00x", f"{old_score:.2%}"),
    ]
    columns = "`python train.py`", "Start to exit", "Ratio", "Score"
    print_table(f"Medians of {seeds} seeds", columns, rows)
    print(f"Start to exit: {ratio:.2f}x; {verdict(ratio, RATIO, at_most=True)}")
    print(f"Score: {score:.3%}; must {SCORE:.1%} {'met' if score >= SCORE else 'MISSED'}")


def share(policy: object) -> float:
    return conf_gym.evaluate(gym.make(ENV_ID), policy).fraction_of_optimum or 0.0


def our_curve(seed: int) -> Curve:
    import baselines.learners.ppo.training  # noqa: F401  # importing torch is not training

    moments: dict[int, float] = {}

    def watch(steps: int, reward: float) -> bool:
        moments[steps] = time.perf_counter() - started
        return True

    learner, market = learner_named("ppo"), Market.parse(conf_gym.SCENARIOS[ENV_ID])
    request = TrainingRequest(ENV_ID, market, seed, learner.default_steps(market), None, watch)
    started = time.perf_counter()
    agent = learner.train(request).policy
    total = time.perf_counter() - started
    # A checkpoint follows an update, so it is timed by the first step after that.
    return [
        (min((at for later, at in moments.items() if later > steps), default=total), share(policy))
        for steps, policy in agent.checkpoints
    ]


def plain_curve(limit: float) -> Curve:
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)  # as ours does: it is faster
    model = PPO("MlpPolicy", gym.make(ENV_ID), seed=0, device="cpu")
    seconds, curve = 0.0, Curve()
    while seconds < limit and not (curve and curve[-1][1] >= max(TARGETS)):
        started = time.perf_counter()
        model.learn(model.n_steps, reset_num_timesteps=False)
        seconds += time.perf_counter() - started
        curve.append((seconds, share(model)))
    return curve


def row(name: str, curves: list[Curve]) -> tuple[str, ...]:
    def first_reached(target: float) -> str:
        never = float("inf")
        seconds = median(min((at for at, got in c if got >= target), default=never) for c in curves)
        spent = median(curve[-1][0] for curve in curves)
        return f"not in {spent:.0f} s" if seconds == never else f"{seconds:.1f} s"

    best = median(max(got for _, got in curve) for curve in curves)
    return name, *map(first_reached, TARGETS), f"{best:.2%}"


def time_to_score(seeds: int, limit: float) -> None:
    rows = [
        row(f"ours, median of {seeds} seeds", [our_curve(seed) for seed in range(seeds)]),
        row("SB3's defaults, seed 0", [plain_curve(limit)]),
    ]
    columns = "PPO", *(f"To {100 * target:g}%" for target in TARGETS), "Best score"
    print_table("Training time to first reach a share of WeakPrior's optimum", columns, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--old", type=Path, help=f"a checkout; default: {OLD_COMMIT}, from Git")
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, 101), metavar="N")
    parser.add_argument("--limit", type=float, default=30, help="seconds that plain PPO gets")
    parser.add_argument("--ratio-only", action="store_true", help="time only `python train.py`")
    chosen = parser.parse_args()
    if chosen.limit <= 0:
        parser.error(f"--limit: got {chosen.limit}, but it must be above 0")
    with tempfile.TemporaryDirectory() as folder:
        start_to_exit((chosen.old or checkout(OLD_COMMIT, Path(folder))).resolve(), chosen.seeds)
    if not chosen.ratio_only:
        time_to_score(chosen.seeds, chosen.limit)


if __name__ == "__main__":
    main()
