"""Give each `sb3-` agent the same try on the frugal suite, and keep its best setting.

python benchmarks/tune_sb3.py

Each algorithm gets three settings, and each setting the same three runs, on seeds that no suite
uses. The outcome goes into the package and the manual. It takes about 25 CPU minutes.
"""

from statistics import mean
from typing import Any

import joblib

import conf_gym
from baselines.benchmark import publishing
from baselines.benchmark.suites import FRUGAL
from baselines.common import storage
from baselines.learners.sb3 import TUNING_FILE, TUNING_FORMAT
from baselines.learners.table import learner_named
from conf_gym.scenarios import scenario_id

SEEDS = {"WeakPrior": 100, "FiveStars": 103, "ChooseWindow": 104}

# A bad review lingers for a few rounds, so every setting looks about ten rounds ahead.
NEAR = {"gamma": 0.9}
SMALL = NEAR | {"policy_kwargs": {"net_arch": [64, 64]}}
NARROW = NEAR | {"policy_kwargs": {"log_std_init": -1}}
CANDIDATES: dict[str, list[dict[str, Any]]] = {
    "ppo": [
        NEAR | {"n_steps": 256},
        NARROW | {"n_steps": 128, "learning_rate": 1e-3},
        NARROW | {"n_steps": 256, "learning_rate": 3e-3, "gae_lambda": 0.8},
    ],
    "a2c": [
        NEAR,
        NARROW | {"n_steps": 16, "gae_lambda": 0.8},
        NARROW | {"n_steps": 32, "learning_rate": 2e-3, "normalize_advantage": True},
    ],
    "sac": [
        SMALL | {"learning_rate": 1e-3},
        SMALL | {"learning_rate": 1e-3, "ent_coef": 0.01, "learning_starts": 500},
        SMALL | {"learning_rate": 3e-3, "ent_coef": "auto_0.1", "tau": 0.02},
    ],
    "td3": [
        SMALL | {"action_noise": 0.1},
        SMALL | {"action_noise": 0.2, "learning_starts": 1000, "target_policy_noise": 0.05},
        SMALL | {"action_noise": 0.1, "learning_starts": 500, "learning_rate": 3e-4, "tau": 0.02},
    ],
}


def share(algorithm: str, settings: dict[str, Any], name: str) -> float:
    env_id = scenario_id(name)
    learner = type(learner_named(f"sb3-{algorithm}"))(arguments=settings)
    agent = learner.learn(env_id, SEEDS[name], FRUGAL.budgets[env_id])
    return conf_gym.evaluate(env_id, agent, horizon=FRUGAL.horizon).fraction_of_optimum


def main() -> None:
    algorithms = {}
    with joblib.Parallel(-1) as pool:
        for algorithm, candidates in CANDIDATES.items():
            trials = []
            for settings in candidates:
                shares = pool(joblib.delayed(share)(algorithm, settings, name) for name in SEEDS)
                print(f"{algorithm} {mean(shares):.2%} {settings}", flush=True)
                trials.append({"settings": settings, "shares": shares})
            algorithms[algorithm] = sorted(trials, key=lambda trial: -mean(trial["shares"]))
    found = {"format": TUNING_FORMAT, "seeds": SEEDS, "algorithms": algorithms}
    storage.write_json(TUNING_FILE, found)
    publishing.publish()


if __name__ == "__main__":
    main()
