"""What the sweep's test files share."""

import json
import re
from itertools import takewhile

import numpy as np
import pytest

from baselines.benchmark.protocols.roster import Roster
from baselines.benchmark.suites import SUITES
from conf_gym.scenarios import scenario_options, short_name

SWEEP = "benchmark --agent learners:by_seed --env ReviewPricing --seeds 3 --steps 99".split()


def revenue(price):
    """ReviewPricing at a fixed price: E[price] / E[1 / q]."""
    return price / np.mean(1 / np.minimum(1 + np.array([1 / 3, 2 / 3]) - price, 1))


REVENUES = [revenue(price) for price in (0.6, 0.7, 0.8)]


def use_learner(monkeypatch, learn):
    """Whatever a sweep's `--agent` names, this function learns."""
    monkeypatch.setattr(Roster, "load", lambda self, agent: learn)


def revenues(results):
    return [each["score"]["revenue"] for each in results["scenarios"][0]["runs"]]


def calls(home):
    return sorted((home / "calls").read_text().splitlines())


def assert_holds(new, old):
    """Every key of `old` is in `new`, at any depth, with the same value."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == pytest.approx(old)


def rows_under(heading, shown):
    """The cells of the printed table's rows, by the first of each."""
    lines = shown.split(heading)[1].split("─ \n")[1].splitlines()
    rows = (re.split(r"\s{3,}", line.strip()) for line in takewhile(str.strip, lines))
    return {first: rest for first, *rest in rows}


def made_up_sweep(folder, agent, share, suite="frugal", seeds=range(5), flags=()):
    """A stored sweep in which every optimum is 2, and a run earns `share(place, seed)` of it."""

    def write(name, content):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps({"format": 2, **content}))

    def score(fraction):
        return {
            "revenue": 2 * fraction,
            "stderr": 0,
            "exact": True,
            "optimum": 2,
            "attainable": True,
            "fraction_of_optimum": fraction,
            **dict.fromkeys(("purchase_rate", "mean_rating", "belief_error"), 0.5),
            "note": "",
            "window": 1,
        }

    profile = {"rating": [0], "price": [1], "time": [1]}
    budgets = SUITES[suite].budgets
    markets = {
        key: {"options": scenario_options(key), "budget": steps} for key, steps in budgets.items()
    }
    write("settings.json", {"agent": agent, "suite": suite, "steps": None, "markets": markets})
    for place, (env_id, steps) in enumerate(budgets.items()):
        policies = {"best_static": score(0.25), "optimal": score(0.96) | {"label": "sees all"}}
        known = {
            "optimum": 2.0,
            "attainable": True,
            "policies": policies,
            "best_baseline": "best_static",
            "random_ordering": None if suite == "storefront" else score(1),
            "yardstick": profile | {"name": "optimal"},
        }
        write(f"references/{short_name(env_id)}.json", known)
        for seed in seeds:
            record = {
                "seed": seed,
                "error": None,
                "seconds": 7,
                "versions": {"conf-gym": "9.9"},
                "steps_used": steps,
                "regret": 1 - share(place, seed),
                "flags": flags,
                "score": score(share(place, seed)),
                "long_run": score(share(place, seed) / 2),
                "curve": [[steps // cut, 2 * share(place, seed) / cut] for cut in (10, 2, 1)],
                "profile": profile,
            }
            write(f"runs/{short_name(env_id)}-seed{seed}.json", record)
    return folder
