"""The speed of the games, each as a ratio to something that is measured in the same run.

python benchmarks/games.py [--collusion]

PettingZoo's `rps` needs pygame: pip install "pettingzoo[classic]"
"""

import argparse
import subprocess
import sys
import tempfile
import time
from functools import partial
from typing import Any

import numpy as np
import pettingzoo
from scaling import peak_bytes
from speed import ENVS, STEPS, Job, best_rates, vector
from tables import print_table, verdict

import conf_gym

START_UP = """
import gymnasium, conf_gym
conf_gym.evaluate(gymnasium.make("conf_gym/WeakPrior-v0"), lambda seen: 0 * seen)
"""


def stepping(game: Any, copies: int = 1, repeats: int = 1) -> Job:
    game.reset(seed=0)
    agents = game.possible_agents
    actions = [{each: game.action_space(each).sample() for each in agents} for _ in range(50)]

    def job() -> int:
        for action in actions * (repeats * STEPS // 50):
            game.step(action)
            if not game.agents:
                game.reset()
        return repeats * STEPS * copies

    return job


def from_scratch(copies: int) -> int:
    games = conf_gym.make_game("Duopoly", copies)
    games.reset(seed=0)
    actions = dict.fromkeys(games.agents, games.price_to_action(np.full(copies, 0.4)))
    for _ in range(STEPS):
        games.step(actions)
    return 1


def scoring() -> int:
    def matches(seen: np.ndarray) -> np.ndarray:
        return np.rint((seen[..., 1] + 1) * 7).astype(int)

    conf_gym.evaluate_game("Bertrand", [matches, lambda seen: np.maximum(matches(seen) - 1, 0)])
    return 1


def process(*arguments: str) -> int:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--collusion", action="store_true", help="Also time the 1,000 runs.")
    with_collusion = parser.parse_args().collusion
    rates = best_rates(
        {
            "rps": stepping(pettingzoo.make("parallel", "classic/rps-v2", max_cycles=STEPS), 1, 10),
            "game": stepping(conf_gym.make_game("Duopoly"), 1, 10),
            "CartPole": vector("CartPole-v1"),
            "copies": stepping(conf_gym.make_game("Duopoly", ENVS), ENVS),
            "usual": (usual := partial(from_scratch, ENVS)),
            "larger": (larger := partial(from_scratch, 10 * ENVS)),
            "score": scoring,
            "cold": partial(process, "-c", START_UP),
            "train": partial(process, "-m", "baselines", "train", "--env", "Duopoly"),
        },
        repeats=3,
    )
    floors = [
        ("A step of one game, beside `rps`", rates["game"] / rates["rps"], 1),
        (f"{ENVS:,} copies of Duopoly, beside CartPole", rates["copies"] / rates["CartPole"], 1.5),
    ]
    ceilings = [
        ("Time of ten times the copies", rates["usual"] / rates["larger"], 13),
        ("Their memory", peak_bytes(larger) / peak_bytes(usual), 11),
        ("`evaluate_game` on Bertrand, in start-ups", rates["cold"] / rates["score"], 0.2),
        ("`conf-gym train --env Duopoly`, in start-ups", rates["cold"] / rates["train"], 15),
    ]
    if with_collusion:
        started = time.perf_counter()
        process("-m", "baselines", "reproduce", "collusion")
        taken = (time.perf_counter() - started) * rates["cold"]
        ceilings.append(("`conf-gym reproduce collusion`, in start-ups", taken, 45))
    rows = [(name, f"{ratio:.2f}", verdict(ratio, goal)) for name, ratio, goal in floors]
    rows += [(name, f"{x:.2f}", verdict(x, goal, at_most=True)) for name, x, goal in ceilings]
    print_table(f"A start-up takes {1 / rates['cold']:.2f} s", ("", "Ratio", "Goal"), rows)


if __name__ == "__main__":
    main()
