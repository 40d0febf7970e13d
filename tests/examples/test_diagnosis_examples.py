"""The examples of docs/diagnosis.md run at a small size, and find what theory says."""

import re
import runpy
import sys
from importlib.util import find_spec

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from support import ROOT, assert_near, mean_and_stderr, run

EXAMPLES = ROOT / "examples/exact_model"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Runs an example in this process, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    ids = set(gym.registry)

    def variables_of(name, *flags):
        monkeypatch.setattr(sys, "argv", [name, *flags])
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        assert (tmp_path / f"{name}.png").exists()
        return variables

    yield variables_of
    pyplot.close("all")
    for env_id in set(gym.registry) - ids:
        del gym.registry[env_id]


def test_ppo_sits_on_the_widest_peak_or_where_nothing_sells(example):
    found = example("why_ppo_fails")
    # After 2 good reviews of 5, a segment pays this plus its taste: -0.3, 0, 0.5 or 2.
    estimate = 2.25 / 5.5
    assert found["best_price"] == pytest.approx(estimate, abs=found["spacing"])
    assert 0.5 < found["best_noisy_price"] - estimate < 2
    # After 2 bad reviews, nobody in Curator pays more than this.
    is_too_high = found["prices"] > 0.05 / 2.1 + 0.1
    assert found["advantage"][is_too_high] == pytest.approx(0, abs=1e-9)
    assert (found["advantage"][~is_too_high] > 0).all()


@pytest.mark.slow
def test_rare_reviews_leave_the_optimum_and_raise_the_cost_of_a_discount(example):
    found = example("rare_reviews", "--quick")
    assert found["optima"] == pytest.approx([0.25, 0.25])
    assert np.multiply(found["perfect"], 0.25) == pytest.approx([0.24998, 0.22689], abs=1e-5)
    assert np.shape(found["learned"]) == (2, 1)


def test_the_exact_gradient_is_the_revenues_slope_and_the_mean_of_sampled_ones(example):
    found = example("policy_gradient", "--quick")
    exact, logits = found["exact"], found["path"][5]
    gradient = exact(logits)[1]
    nudges = 1e-5 * np.eye(logits.size).reshape(-1, *logits.shape)
    slopes = [(exact(logits + each)[0] - exact(logits - each)[0]) / 2e-5 for each in nudges]
    assert gradient.ravel() == pytest.approx(slopes, abs=1e-9)
    for estimates in found["sampled"](logits).values():
        assert_near(*mean_and_stderr(estimates), gradient)
    assert 0.99 < found["shares"][-1] < 1


def test_the_what_ifs_agree_with_theory(example):
    found = example("what_ifs")
    optima = [0.090683, 0.149277, 0.25, 0.301653, 0.376550, 0.488410]
    assert found["by_ordering"]["seller"].tolist() == pytest.approx(optima, abs=1e-6)
    # Review offsetting meets the demand 1 - cost - margin, whatever the display.
    halves = (1 - found["costs"]) / 2
    assert found["by_cost"]["newest", "seller"].tolist() == pytest.approx(halves**2, abs=1e-6)
    assert found["by_cost"]["newest", "customers"].tolist() == pytest.approx(
        halves**2 / 2, abs=1e-6
    )
    # Random earns E (h + 1/2)² / 4 against Newest's 1/4, and h is 1/2 ± (1 - weight) 5/11.
    ratios = 1 + ((1 - found["weights"]) * 5 / 11) ** 2
    assert found["ratios"]["a price by review"].tolist() == pytest.approx(ratios)
    assert found["ratios"]["one price"][[0, 1]].tolist() == pytest.approx(
        [0.264463 / 0.118257, 1], abs=1e-4
    )


@pytest.mark.skipif(not find_spec("jax"), reason="jax is not installed")
@pytest.mark.slow
def test_the_env_in_jax_earns_the_exact_revenue(tmp_path):
    # In a process of its own, since JAX's threads make later forks unsafe.
    output = run(sys.executable, EXAMPLES / "jax_env.py", "--quick", cwd=tmp_path)
    scores = re.findall(r"earn (\S+) ± (\S+) in JAX, and (\S+) exactly", output)
    assert len(scores) == 2 and (tmp_path / "jax_env.png").exists()
    assert_near(*np.array(scores, float).T, rounding=1e-5)


def test_the_manual_shows_what_the_command_prints(cli):
    page = (ROOT / "docs/diagnosis.md").read_text(encoding="utf-8")
    assert re.search(r"```text\n(.*?)```", page, re.S)[1] == cli.text(
        "diagnose", "--env", "Segments"
    )
