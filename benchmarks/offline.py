"""What each trick of the offline methods buys, on tuning seeds.

python benchmarks/offline.py [SUITE ...]
"""

import sys
from pathlib import Path

from tables import print_table

import baselines

FIRST_SEED, SEEDS = 1000, 4
FOLDER = Path("runs/offline-ablation")
# Each method as it is, and then with one setting changed.
TRIALS = {
    "ope-v2": {"smoothed-model": [{"bandwidth": 0.01}, {"groups": 1}]},
    "ope": {
        "table": [{"stays_in_logs": False}],
        "fqe": [{"centring": False}],
        "demand-model": [{"effects": False}],
    },
    "offline": {
        "pessimistic-table": [{"penalty": 0}],
        "cql": [{"penalty": 0}],
        "demand-model": [{"effects": False}],
    },
}


def main(suites: list[str]) -> None:
    for suite in suites:
        rows = []
        for agent, changes in TRIALS[suite].items():
            for settings in ({}, *changes):
                name = " ".join([agent, *(f"{key}={it}".lower() for key, it in settings.items())])
                runs = baselines.run_sweep(
                    agent,
                    suite,
                    FOLDER / suite / name,
                    settings=settings,
                    seeds=SEEDS,
                    first_seed=FIRST_SEED,
                )
                means = runs.groupby("env", sort=False).score.mean()
                rows.append([f"`{name}`", *(f"{100 * it:.1f}" for it in (*means, means.mean()))])
        print_table(f"Mean scores in {suite}, in percent", ("Method", *means.index, "mean"), rows)


if __name__ == "__main__":
    main(sys.argv[1:] or list(TRIALS))
