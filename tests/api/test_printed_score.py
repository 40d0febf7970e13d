"""`print(score)` reads as a few plain lines."""

from dataclasses import replace

import numpy as np
import pytest
from rollouts import offsetting
from support import make

import conf_gym


def test_a_score_prints_its_revenue_share_horizon_and_exactness():
    score = conf_gym.evaluate(make(), offsetting)
    assert str(score).splitlines() == [
        "Revenue: 0.5625 a round in the long run (exact)",
        "Share:   100.0% of the optimum, 0.5625",
    ]
    assert repr(score).startswith("Evaluation(revenue=")
    simulated = replace(score, exact=False, stderr=0.002, attainable=False, horizon="episode")
    assert all(fact in str(simulated) for fact in ("simulated", "0.002", "bound", "episode"))
    unsolved = replace(simulated, stderr=np.nan, optimum=None, fraction_of_optimum=None)
    assert "no optimum" in str(unsolved) and "nan" not in str(unsolved)


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_stuck_market_prints_what_an_episode_earns_too(method):
    # At the price of 1 all buy after a good review, and none after a bad one. Half the reviews are
    # bad, the first included, so an episode of 10 rounds sells 1/2 + 1/4 + ... times.
    taste = {"kind": "uniform", "low": 0.4, "high": 0.5}
    env = make(taste=taste, price_range=[0, 2], max_episode_steps=10)
    score = conf_gym.evaluate(env, np.zeros_like, method=method)
    text = " ".join(str(score).split())
    assert score.revenue == pytest.approx(0, abs=1e-9) and "stuck" in text
    earned = float(text.partition("the policy earns ")[2].split()[0])
    # The sales have a variance under 2, and a simulation has 256 runs.
    error = 1e-4 if score.exact else 4 * np.sqrt(2 / 256) / 10
    assert earned == pytest.approx((1 - 2**-10) / 10, abs=error)
    assert "% of its optimum" in text and ("diagnose" in text) == score.exact
