"""Fits the tuned floors of `ope` and `ope-v2`, and writes them to `baselines/offline/floors.json`.

python benchmarks/offline_floors.py
"""

import json

import numpy as np
from scipy import optimize

import conf_gym
from baselines.offline.floors import TUNED, CandidatesOnly, Constant
from conf_gym.offline.task_families import FAMILIES

SEEDS = range(1000, 1100)
FLOORS = Constant, CandidatesOnly


def least_absolute_error(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Median regression. Its coefficients are the multipliers of the dual linear programme."""
    zeros = np.zeros(features.shape[1])
    return -optimize.linprog(-targets, A_eq=features.T, b_eq=zeros, bounds=(-1, 1)).eqlin.marginals


def main() -> None:
    tuned: dict[str, dict[str, list[float]]] = {floor.__name__: {} for floor in FLOORS}
    for version in (1, 2):
        for family in FAMILIES:
            # The suites' error is a share of the optimum, so each task's rows are divided by it.
            rows: dict[str, list[np.ndarray]] = {name: [] for name in tuned}
            shares = []
            for seed in SEEDS:
                task = conf_gym.draw_task(family, seed, version, episodes=1)
                width = task.logs.observation_space.shape[0]
                shares.extend(task.true_values / task.optimum)
                for floor in FLOORS:
                    features = floor(family, version).features(task.candidates, width)
                    rows[floor.__name__].extend(features / task.optimum)
            for name, features in rows.items():
                fitted = least_absolute_error(np.array(features), np.array(shares))
                tuned[name][f"{family} {version}"] = fitted.round(4).tolist()
                error = np.abs(features @ fitted - shares).mean()
                print(f"{name} on {family}, version {version}: {error:.1%} off", flush=True)
    TUNED.write_text(json.dumps(tuned).replace('], "', '],\n "') + "\n", "utf-8")


if __name__ == "__main__":
    main()
